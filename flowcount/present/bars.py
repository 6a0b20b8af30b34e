"""The geometry of the history's chart: a bar for each interval, on an axis of clock times.

As in chart.py, both axes run from 0 to 100.
"""

from collections.abc import Iterable
from typing import NamedTuple

from flowcount.events.event import Event
from flowcount.present import chart, wording
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.timeline import Timeline
from flowcount.units import DAY, HOUR, MINUTE

_TICKS = (*(n * MINUTE for n in (5, 10, 30)), *(n * HOUR for n in (1, 2, 4, 12)), DAY, 2 * DAY)
_MOST_TICKS = 7
_THINNEST_MARK = 0.6


class Bar(NamedTuple):
    x: float
    width: float
    height: float
    since: int
    until: int
    estimate: Estimate


class Mark(NamedTuple):
    x: float
    width: float
    event: Event


class Bars(NamedTuple):
    bars: list[Bar]
    marks: list[Mark]
    levels: list[tuple[float, str]]  # y, and its label
    times: list[tuple[float, str]]  # x, and its label


def of(timeline: Timeline, key: str, since: int, until: int, events: Iterable[Event]) -> Bars:
    """Where nothing was recorded there is no bar."""
    length, points = timeline.length, list(timeline.series(key))
    since, until = since - since % length, until - until % -length
    top, levels = chart.scale(max(estimate.value for _, estimate in points))

    def x(time: int) -> float:
        return round(100 * (min(max(time, since), until) - since) / (until - since), 3)

    def mark(event: Event) -> Mark:
        start = min(x(event.start), 100 - _THINNEST_MARK)
        return Mark(start, round(max(x(event.end or until) - start, _THINNEST_MARK), 3), event)

    bars = [
        Bar(
            x(start),
            x(since + length),
            round(100 * each.value / top, 2),
            start,
            start + length,
            each,
        )
        for start, each in points
    ]
    in_days = -(-(until - since) // (_MOST_TICKS * DAY)) * DAY
    tick = next((each for each in _TICKS if until - since <= _MOST_TICKS * each), in_days)
    times = [
        (x(time), wording.clock_time(time, time) if time % DAY else wording.day(time))
        for time in range(since - since % -tick, until - tick // 3, tick)
    ]
    return Bars(bars, [mark(each) for each in events if each.overlaps(since, until)], levels, times)
