"""The sketches of the last n steps, for every n, in one pool. See native/sketch/history.h."""

import math
import mmap
from array import array
from typing import Literal, cast

from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.container import from_little_endian, to_little_endian
from flowcount.sketch.shape import Shape

MAX_HORIZON = _core.MAX_HORIZON
_ENTRY_BYTES = 6  # a value and an age
_COUNT_BYTES = 4

# Entries grow with the logarithm of how far the horizon's traffic exceeds the last step's. The
# pool has room for the aftermath of a burst this many times the usual step.
_BURST = 10_000


def _entry_limit(shape: Shape, horizon: int) -> int:
    return int(shape.cells * min(horizon, math.log(horizon + _BURST) + 1.3))


def history_bytes(shape: Shape, horizon: int) -> int:
    return (_entry_limit(shape, horizon) + shape.cells) * _ENTRY_BYTES + shape.m * _COUNT_BYTES


class History:
    """`now` numbers the step closed last; windows reach back at most `horizon` steps."""

    def __init__(self, shape: Shape, horizon: int, now: int = 0) -> None:
        self.shape = shape
        self.horizon = horizon
        self.now = now
        self._limit = _entry_limit(shape, horizon)
        self._values = self._zeros("I", self._limit + shape.cells)
        self._ages = self._zeros("H", len(self._values))
        self._counts = array("I", [0]) * shape.m

    @staticmethod
    def _zeros(typecode: str, count: int) -> "array[int]":
        return array(typecode, [0]) * count

    @property
    def _pool(self) -> "tuple[array[int], array[int], array[int], Shape]":
        return self._values, self._ages, self._counts, self.shape

    def advance(self, now: int, step: "array[int] | None" = None) -> bool:
        """Move on to step `now`, which saw `step`. True if old steps were joined to make room."""
        elapsed, self.now = min(now - self.now, self.horizon), now
        if step is None and not elapsed:
            return False
        _core.history_advance(self._pool, step, elapsed, self.horizon)
        return _core.history_fit(self._pool, self._limit, now)

    def window(self, steps: int) -> "array[int]":
        return self.lasting_window(steps)[0]

    def lasting_window(self, steps: int) -> "tuple[array[int], int]":
        """And the last step at which it is still the same, if nothing is added."""
        cells = self.shape.empty_cells()
        oldest = _core.history_window(self._pool, steps, cells)
        return cells, self.now + steps - 1 - oldest

    def resized(self, shape: Shape, horizon: int) -> "History":
        """This history at another horizon and a shape no larger. It uses this one up."""
        if (shape, horizon) == (self.shape, self.horizon):
            return self
        smaller = type(self)(shape, horizon, self.now)
        _core.history_fold(self._pool, shape)
        self.shape, self._counts = shape, self._counts[: shape.m]
        _core.history_advance(self._pool, None, 0, horizon)
        _core.history_fit(self._pool, smaller._limit, self.now)
        smaller.restore(self.to_bytes())
        return smaller

    def to_bytes(self) -> bytes:
        size = sum(self._counts)
        parts = (self._counts, self._values[:size], self._ages[:size])
        return b"".join(map(to_little_endian, parts))

    def restore(self, stored: bytes) -> None:
        """Take the entries that `to_bytes` gave, at this shape and horizon."""
        values_at = self.shape.m * _COUNT_BYTES
        size, spare = divmod(len(stored) - values_at, _ENTRY_BYTES)
        if spare or not 0 <= size <= self._limit:
            raise FlowcountError("a history has the wrong size")
        ages_at = values_at + size * self._values.itemsize
        self._counts = from_little_endian("I", stored[:values_at])
        self._values[:size] = from_little_endian("I", stored[values_at:ages_at])
        self._ages[:size] = from_little_endian("H", stored[ages_at:])
        if sum(self._counts) != size or not _core.history_is_sorted(self._pool):
            raise FlowcountError("a history is out of order")


class MappedHistory(History):
    """For the daemon: its pages cost nothing until they are used. It cannot be pickled."""

    @staticmethod
    def _zeros(typecode: str, count: int) -> "array[int]":
        try:
            pages = mmap.mmap(-1, count * array(typecode).itemsize, flags=mmap.MAP_PRIVATE)
        except OSError:
            raise MemoryError from None
        return cast("array[int]", memoryview(pages).cast(cast(Literal["I"], typecode)))
