"""What the sketches of one interface cost, so that a memory budget can be turned into a shape."""

from flowcount.native import _core
from flowcount.sketch.history import history_bytes
from flowcount.sketch.shape import Cost, Shape
from flowcount.units import MIB

REPLAY_MEMORY = 1 * MIB
RUN_MEMORY = 8 * MIB

# While windows are read: one for each direction, their union, and what it is compared with.
_WORKING_SKETCHES = 6


def replay_cost(keys: int) -> Cost:
    return lambda shape: keys * shape.nbytes


def kernel_shape(shape: Shape) -> Shape:
    """How the kernel stores a sketch: each bucket is padded to a cache line."""
    return Shape(max(shape.k, _core.KERNEL_MAX_K), shape.m)


def run_cost(keys: int, horizon: int, *, live: bool) -> Cost:
    """`horizon` is the longest window, in steps."""

    def cost(shape: Shape) -> int:
        if live:  # for each direction: the kernel's two buffers, and the step being closed
            directions, steps = 2, 2 * kernel_shape(shape).nbytes + shape.nbytes
        else:  # the step being read, two on their way, and the one being closed
            directions, steps = 1, 4 * shape.nbytes
        each = history_bytes(shape, horizon) + steps
        return keys * directions * each + _WORKING_SKETCHES * shape.nbytes

    return cost
