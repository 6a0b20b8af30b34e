"""For each of the last steps: how much of it was watched, and how many packets it saw."""

from array import array
from collections.abc import Sequence

from flowcount.errors import FlowcountError
from flowcount.sketch.container import from_little_endian, to_little_endian
from flowcount.sketch.keys import VERDICTS

WHOLE_STEP = 1_000_000


class Ledger:
    """A row for each step, newest first: the share watched, then each direction's verdicts."""

    def __init__(self, directions: int, horizon: int) -> None:
        self._width = 1 + directions * len(VERDICTS)
        self._rows = array("Q", [0]) * (self._width * horizon)

    def advance(self, steps: int, *, watched: bool = False) -> None:
        """Add that many steps without packets."""
        blank = array("Q", [WHOLE_STEP * watched] + [0] * (self._width - 1))
        fresh = blank * min(steps, len(self._rows) // self._width)
        self._rows = fresh + self._rows[: len(self._rows) - len(fresh)]

    def record(self, watched: float, verdicts: Sequence[int]) -> None:
        """Add to the newest step, which a restart may close twice."""
        self._rows[0] = min(self._rows[0] + round(watched * WHOLE_STEP), WHOLE_STEP)
        for column, packets in enumerate(verdicts, 1):
            self._rows[column] += packets

    def coverage(self, steps: int) -> float:
        return self._sum(0, steps) / (steps * WHOLE_STEP)

    def verdicts(self, direction: int, steps: int) -> list[int]:
        first = 1 + direction * len(VERDICTS)
        return [self._sum(column, steps) for column in range(first, first + len(VERDICTS))]

    def packets(self, steps: int) -> int:
        return sum(self._rows[: steps * self._width]) - self._sum(0, steps)

    def blank_steps(self) -> int:
        """How many of the newest steps were not watched and saw no packet."""
        first = next((place for place, word in enumerate(self._rows) if word), len(self._rows))
        return first // self._width

    def _sum(self, column: int, steps: int) -> int:
        return sum(self._rows[column : steps * self._width : self._width])

    def resize(self, horizon: int) -> None:
        size = self._width * horizon
        self._rows = (self._rows + array("Q", [0]) * size)[:size]

    def to_bytes(self) -> bytes:
        return to_little_endian(self._rows)

    def restore(self, stored: bytes) -> None:
        if len(stored) != len(self._rows) * self._rows.itemsize:
            raise FlowcountError("a ledger has the wrong size")
        self._rows = from_little_endian("Q", stored)
