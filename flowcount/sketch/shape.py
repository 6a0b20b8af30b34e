"""The size of a sketch: m buckets of k cells."""

import math
from array import array
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flowcount.errors import FlowcountError, UsageError
from flowcount.native import _core
from flowcount.sketch.container import from_little_endian
from flowcount.units import format_size, format_size_at_least, parse_ratio, parse_size

EMPTY = 0xFFFFFFFF
CELL_BYTES = 4
MAX_CELLS = 1 << 28
MAX_K = 1 << 16


class Shape(NamedTuple):
    k: int
    m: int

    @property
    def cells(self) -> int:
        return self.k * self.m

    @property
    def nbytes(self) -> int:
        return self.cells * CELL_BYTES

    @property
    def relative_error(self) -> float:
        return 1 / math.sqrt(self.cells - 2)

    def common(self, other: "Shape") -> "Shape":
        """The largest shape that both fold to."""
        return Shape(min(self.k, other.k), min(self.m, other.m))

    def folds_to(self, other: "Shape") -> bool:
        return self.common(other) == other

    def empty_cells(self) -> "array[int]":
        return array("I", [EMPTY]) * self.cells

    def fold(self, cells: "array[int]", held: "Shape") -> "array[int]":
        """A copy of a sketch of the shape `held`, as one of this smaller shape would hold it."""
        if held == self:
            return cells[:]
        folded = self.empty_cells()
        _core.merge(folded, self, cells, held)
        return folded

    def checked_cells(self, stored: bytes) -> "array[int]":
        if len(stored) != self.nbytes:
            raise FlowcountError("a sketch has the wrong size")
        cells = from_little_endian("I", stored)
        if not _core.is_sorted(cells, self):
            raise FlowcountError("a sketch is out of order")
        return cells


Cost = Callable[[Shape], int]

# Error depends on km alone. With m a power of two, this range of k comes within 1/9 of any km,
# and a bucket fits a cache line.
_PLANNED = [Shape(k, 1 << bits) for bits in range(_core.MAX_BUCKET_BITS + 1) for k in range(8, 16)]
SMALLEST = _PLANNED[0]


def exact_shape(k: int, m: int) -> Shape:
    if type(k) is not int or not 2 <= k <= MAX_K:
        raise UsageError(f"k must be a whole number from 2 to {MAX_K}, not {k!r}")
    if type(m) is not int or m < 1 or m & (m - 1) or m > 1 << _core.MAX_BUCKET_BITS:
        raise UsageError(f"m must be a power of two up to 2^{_core.MAX_BUCKET_BITS}, not {m!r}")
    if not 3 <= k * m <= MAX_CELLS:
        raise UsageError(f"k times m must be from 3 to {MAX_CELLS}, not {k * m}")
    return Shape(k, m)


def shape_for_memory(memory: int, cost: Cost, shapes: Sequence[Shape] = _PLANNED) -> Shape:
    """The last of `shapes` that fits."""
    fitting = next(
        (shape for shape in reversed(shapes) if shape.nbytes <= memory and cost(shape) <= memory),
        None,
    )
    if fitting is None:
        least = format_size_at_least(cost(shapes[0]))
        raise UsageError(f"a budget of {format_size(memory)} is too small: give at least {least}")
    return fitting


def fold_for_memory(held: Shape, memory: int, cost: Cost) -> Shape:
    """The largest shape within `memory` that `held` folds to. Some planned shape must fit."""
    folds = (held.common(shape) for shape in _PLANNED)
    return max((shape for shape in folds if cost(shape) <= memory), key=lambda shape: shape.cells)


def shape_for_error(error: float) -> Shape:
    least = _PLANNED[-1].relative_error
    if not least <= error < 1:
        raise UsageError(
            f"the error must be from {least:.4%} to under 100%, not {error * 100:g}%: 1% is 0.01"
        )
    return next(shape for shape in _PLANNED if shape.relative_error <= error)


def choose_shape(
    cost: Cost,
    default_memory: int,
    memory: int | str | None = None,
    k: int | None = None,
    m: int | None = None,
    error: float | str | None = None,
) -> Shape:
    """The shape from whichever one way of sizing was given."""
    if (k is None) != (m is None):
        raise UsageError("k and m go together: give both")
    given = [
        name for name, v in (("memory", memory), ("k and m", k), ("error", error)) if v is not None
    ]
    if len(given) > 1:
        raise UsageError(f"give either {given[0]} or {given[1]}, not both")
    if k is not None and m is not None:
        return exact_shape(k, m)
    if error is not None:
        return shape_for_error(parse_ratio(error) if isinstance(error, str) else error)
    return shape_for_memory(default_memory if memory is None else parse_size(memory), cost)
