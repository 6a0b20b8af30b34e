"""The geometry of a chart: estimates over time, and their 95% intervals as a band.

Both axes run from 0 to 100, so that the plot stretches to any screen and its text does not.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from flowcount.present import wording
from flowcount.sketch.estimators import Estimate
from flowcount.units import DAY, MINUTE

_MAX_COLUMNS = 440
_TIME_LABELS = 6

Points = Sequence[tuple[int, Estimate]]


class Column(NamedTuple):
    x: float
    when: str
    estimate: Estimate
    after_gap: bool  # a long silence was left out before it


class Chart(NamedTuple):
    columns: list[Column]
    width: float  # of a column
    line: str  # points, as SVG writes them
    band: str
    levels: list[tuple[float, str]]  # y, and its label
    times: list[tuple[float, str]]  # x, and its label

    @property
    def peak(self) -> Column:
        return max(self.columns, key=lambda column: column.estimate.value)


def of_times(points: Points, length: int) -> Chart:
    """For intervals of that length, which start at those times."""
    several_days = points[0][0] // DAY != points[-1][0] // DAY
    whole_minutes = all(start % MINUTE == 0 for start, _ in points)

    def label(start: int) -> str:
        return wording.readable_time(start)[
            5 if several_days else 11 : 16 if whole_minutes else None
        ]

    return _chart(points, length, wording.readable_time, label)


def of_steps(points: Points, when: Callable[[int], str]) -> Chart:
    return _chart(points, 1, when, when)


def _chart(
    points: Points, length: int, when: Callable[[int], str], label: Callable[[int], str]
) -> Chart:
    """Where points must share a column, it shows the largest."""
    share = -(-len(points) // _MAX_COLUMNS)
    firsts = range(0, len(points), share)
    width, columns = 100 / len(firsts), []
    for number, first in enumerate(firsts):
        start, estimate = max(points[first : first + share], key=lambda point: point[1].value)
        starts = [start for start, _ in points[max(first - 1, 0) : first + share]]
        after_gap = any(later - earlier != length for earlier, later in pairwise(starts))
        columns.append(Column(round(number * width, 2), when(start), estimate, after_gap))
    top, levels = scale(max(column.estimate.upper for column in columns))

    def y(value: float) -> float:
        return round(100 - 100 * value / top, 2)

    def stairs(field: str) -> list[str]:
        return [
            f"{column.x + edge:.2f},{y(getattr(column.estimate, field))}"
            for column in columns
            for edge in (0, width)
        ]

    labelled = range(0, len(columns), -(-len(columns) // _TIME_LABELS))
    return Chart(
        columns,
        round(width, 3),
        line=" ".join(stairs("value")),
        band=" ".join(stairs("upper") + stairs("lower")[::-1]),
        levels=levels,
        times=[(columns[n].x, label(points[firsts[n]][0])) for n in labelled],
    )


def scale(highest: float) -> tuple[int, list[tuple[float, str]]]:
    """The value at the top of a chart; and the y and the label of each grid line."""
    tick = _tick(highest)
    top = tick * max(1, math.ceil(highest / tick))
    return top, [(round(100 - 100 * n / top, 2), wording.brief(n)) for n in range(0, top + 1, tick)]


def sparkline(values: Sequence[float]) -> str:
    """Points, from zero up."""
    top, last = max(values) or 1, max(len(values) - 1, 1)
    return " ".join(f"{100 * n / last:.1f},{100 - 100 * v / top:.0f}" for n, v in enumerate(values))


def _tick(top: float) -> int:
    """A round step that gives at most four grid lines."""
    magnitude: int = 10 ** max(0, math.floor(math.log10(max(top, 1) / 4)))
    return next(n * magnitude for n in (1, 2, 5, 10) if n * magnitude * 4 >= top)
