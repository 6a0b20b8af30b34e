"""The sketches of the last n steps, for every n, in one pool. See native/sketch/pool.h."""

import math
import mmap
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterator
from typing import Generic, Literal, Self, TypeVar, cast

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

Size = TypeVar("Size")
Contents = TypeVar("Contents")


def _entry_limit(shape: Shape, horizon: int) -> int:
    return int(shape.cells * min(horizon, math.log(horizon + _BURST) + 1.3))


def pool_bytes(shape: Shape, horizon: int) -> int:
    return (_entry_limit(shape, horizon) + shape.cells) * _ENTRY_BYTES + shape.m * _COUNT_BYTES


class Pool(ABC, Generic[Size, Contents]):
    """What the last steps saw. Windows reach back at most `horizon` steps."""

    def __init__(self, horizon: int, now: int) -> None:
        self.horizon = horizon
        self.now = now  # the step closed last

    def advance(self, now: int, step: Contents | None = None) -> bool:
        """Move on to step `now`, which saw `step`. True if old steps were joined to make room."""
        elapsed, self.now = min(now - self.now, self.horizon), now
        return (step is not None or elapsed > 0) and self._add(step, elapsed)

    @abstractmethod
    def _add(self, step: Contents | None, elapsed: int) -> bool: ...

    @abstractmethod
    def window(self, steps: int) -> Contents: ...

    @abstractmethod
    def resized(self, size: Size, horizon: int) -> Self:
        """This pool at another horizon and a size no larger. It uses this one up."""

    @abstractmethod
    def sections(self) -> Iterator[bytes]:
        """For the state file."""

    @abstractmethod
    def restore(self, next_section: Callable[[], bytes]) -> None:
        """Take what `sections` gave, at this size and horizon."""


class SketchPool(Pool[Shape, "array[int]"]):
    def __init__(self, shape: Shape, horizon: int, now: int = 0) -> None:
        super().__init__(horizon, now)
        self.shape = shape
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

    def _add(self, step: "array[int] | None", elapsed: int) -> bool:
        _core.pool_advance(self._pool, step, elapsed, self.horizon)
        return self.coarsen(0)

    def coarsen(self, level: int) -> bool:
        """Join old steps as ages.h does at that level, and further if the pool is too full."""
        return _core.pool_fit(self._pool, self._limit, self.now, level)

    def window(self, steps: int) -> "array[int]":
        return self.lasting_window(steps)[0]

    def lasting_window(self, steps: int) -> "tuple[array[int], int]":
        """And the last step at which it is still the same, if nothing is added."""
        cells = self.shape.empty_cells()
        oldest = _core.pool_window(self._pool, steps, cells)
        return cells, self.now + steps - 1 - oldest

    def resized(self, shape: Shape, horizon: int) -> Self:
        if (shape, horizon) == (self.shape, self.horizon):
            return self
        smaller = type(self)(shape, horizon, self.now)
        _core.pool_fold(self._pool, shape)
        self.shape, self._counts = shape, self._counts[: shape.m]
        _core.pool_advance(self._pool, None, 0, horizon)
        _core.pool_fit(self._pool, smaller._limit, self.now, 0)
        smaller.restore(self.sections().__next__)
        return smaller

    def sections(self) -> Iterator[bytes]:
        size = sum(self._counts)
        parts = (self._counts, self._values[:size], self._ages[:size])
        yield b"".join(map(to_little_endian, parts))

    def restore(self, next_section: Callable[[], bytes]) -> None:
        stored, values_at = next_section(), self.shape.m * _COUNT_BYTES
        size, spare = divmod(len(stored) - values_at, _ENTRY_BYTES)
        if spare or not 0 <= size <= self._limit:
            raise FlowcountError("a pool has the wrong size")
        ages_at = values_at + size * self._values.itemsize
        self._counts = from_little_endian("I", stored[:values_at])
        self._values[:size] = from_little_endian("I", stored[values_at:ages_at])
        self._ages[:size] = from_little_endian("H", stored[ages_at:])
        if sum(self._counts) != size or not _core.pool_is_sorted(self._pool):
            raise FlowcountError("a pool is out of order")


class MappedPool(SketchPool):
    """For the daemon: its pages cost nothing until they are used. It cannot be pickled."""

    @staticmethod
    def _zeros(typecode: str, count: int) -> "array[int]":
        try:
            pages = mmap.mmap(-1, count * array(typecode).itemsize, flags=mmap.MAP_PRIVATE)
        except OSError:
            raise MemoryError from None
        return cast("array[int]", memoryview(pages).cast(cast(Literal["I"], typecode)))
