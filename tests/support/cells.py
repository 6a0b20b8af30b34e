"""A sketch's cells, for comparing with the reference."""


def cells_of(sketch):
    return sketch.cells


def folded_cells(sketch, shape):
    return shape.fold(sketch.cells, sketch.shape)
