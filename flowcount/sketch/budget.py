"""What the sketches of one interface cost, so that a memory budget can be turned into a shape."""

from flowcount.sketch.history import history_bytes
from flowcount.sketch.shape import Cost
from flowcount.units import MIB

REPLAY_MEMORY = 1 * MIB
RUN_MEMORY = 8 * MIB

# Two buffers that the capture fills by turns, and the copy of the step being closed.
_STEP_BUFFERS = 3
# While windows are read: one for each direction, their union, and what it is compared with.
_WORKING_SKETCHES = 6


def replay_cost(keys: int) -> Cost:
    return lambda shape: keys * shape.nbytes


def run_cost(keys: int, directions: int, horizon: int) -> Cost:
    """`horizon` is the longest window, in steps."""
    return lambda shape: (
        keys * directions * (history_bytes(shape, horizon) + _STEP_BUFFERS * shape.nbytes)
        + _WORKING_SKETCHES * shape.nbytes
    )
