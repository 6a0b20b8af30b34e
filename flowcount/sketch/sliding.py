"""MinCount over sliding windows, for the library."""

from collections.abc import Iterable

from flowcount.errors import UsageError
from flowcount.sketch.keys import parse_key, parse_seed
from flowcount.sketch.mincount import Item, MinCount
from flowcount.sketch.pool import MAX_HORIZON, SketchPool, pool_bytes
from flowcount.sketch.shape import Shape, choose_shape
from flowcount.units import MIB


class SlidingMinCount:
    """Counts distinct items in the last n steps, for any n up to `horizon`.

    It has no clock: `advance` closes a step. Size it as a MinCount; `memory` (by default 1MiB)
    covers all windows.
    """

    def __init__(
        self,
        horizon: int,
        memory: int | str | None = None,
        *,
        error: float | str | None = None,
        k: int | None = None,
        m: int | None = None,
        seed: int = 0,
        key: str = "flow",
    ) -> None:
        if not 1 <= horizon <= MAX_HORIZON:
            raise UsageError(f"the horizon must be from 1 to {MAX_HORIZON} steps, not {horizon}")

        def cost(shape: Shape) -> int:
            return pool_bytes(shape, horizon) + shape.nbytes

        shape = choose_shape(cost, MIB, memory, k, m, error)
        self._pool = SketchPool(shape, horizon)
        self._open = MinCount.from_cells(
            shape.empty_cells(), shape, parse_seed(seed), parse_key(key)
        )
        self.nbytes = cost(shape)
        self.coarsened = 0
        """How often the pool filled and old steps were joined. While 0, windows are precise."""

    def add(self, item: Item) -> None:
        """Count an item in the open step."""
        self._open.add(item)

    def update(self, items: Iterable[Item]) -> None:
        self._open.update(items)

    def update_flows(self, table: object) -> None:
        self._open.update_flows(table)

    def advance(self, steps: int = 1) -> None:
        """Close the open step, and let `steps` - 1 empty ones follow it."""
        if steps < 1:
            raise UsageError(f"time moves on by at least 1 step, not {steps}")
        pool, cells = self._pool, self._open.cells
        self.coarsened += pool.advance(pool.now + 1, cells)
        pool.advance(pool.now + steps - 1)
        cells[:] = pool.shape.empty_cells()

    def window(self, steps: int) -> MinCount:
        """The sketch of the last `steps` closed steps."""
        pool = self._pool
        if not 1 <= steps <= pool.horizon:
            raise UsageError(f"a window is from 1 to {pool.horizon} steps, not {steps}")
        return MinCount.from_cells(pool.window(steps), pool.shape, self._open.seed, self._open.key)

    def __setstate__(self, state: dict[str, object]) -> None:
        """The first releases called the pool a history."""
        vars(self).update({name.replace("history", "pool"): each for name, each in state.items()})
