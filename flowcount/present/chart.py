"""One key's timeline as an SVG chart: the estimate, and its 95% interval as a band."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from flowcount.present import wording
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.timeline import Timeline
from flowcount.units import DAY, MINUTE, format_time

_WIDTH, _HEIGHT = 960, 150
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 950, 8, 126
_MAX_COLUMNS = 440
_TIME_LABELS = 6


class Column(NamedTuple):
    start: int
    estimate: Estimate
    after_gap: bool  # a long silence was left out before it


def columns(timeline: Timeline, key: str) -> list[Column]:
    """Where intervals must share a column, it shows the largest."""
    share = -(-len(timeline) // _MAX_COLUMNS)
    found, expected = [], None
    for _, numbered in groupby(enumerate(timeline.series(key)), lambda each: each[0] // share):
        group = [point for _, point in numbered]
        begin = group[0][0] if expected is None else expected
        expected = group[-1][0] + timeline.length
        after_gap = expected - begin != len(group) * timeline.length
        found.append(Column(*max(group, key=lambda point: point[1].value), after_gap))
    return found


def chart(shown: list[Column], title: str) -> str:
    top = max(column.estimate.upper for column in shown)
    tick = _tick(top)
    ticks = max(1, math.ceil(top / tick))
    step = (_RIGHT - _LEFT) / len(shown)

    def y(value: float) -> float:
        return _BOTTOM - value / (tick * ticks) * (_BOTTOM - _TOP)

    def stairs(field: str) -> list[str]:
        return [
            f"{_LEFT + (n + edge) * step:.1f},{y(getattr(column.estimate, field)):.1f}"
            for n, column in enumerate(shown)
            for edge in (0, 1)
        ]

    parts = [
        f'<path class="grid" d="M{_LEFT} {y(value):.1f}H{_RIGHT}"/>'
        f'<text x="{_LEFT - 8}" y="{y(value) + 4:.1f}" text-anchor="end">{value:,}</text>'
        for value in range(0, tick * ticks + 1, tick)
    ]
    line, band = " ".join(stairs("value")), " ".join(stairs("upper") + stairs("lower")[::-1])
    parts += [
        f'<polygon class="area" points="{_LEFT},{_BOTTOM} {line} {_RIGHT},{_BOTTOM}"/>',
        f'<polygon class="band" points="{band}"/><polyline class="line" points="{line}"/>',
        *_time_labels(shown, step),
        *_hover_targets(shown, step),
    ]
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title} over time">'
        f"{''.join(parts)}</svg>"
    )


def _tick(top: float) -> int:
    """A round step that gives at most four grid lines."""
    magnitude: int = 10 ** max(0, math.floor(math.log10(max(top, 1) / 4)))
    return next(n * magnitude for n in (1, 2, 5, 10) if n * magnitude * 4 >= top)


def _time_labels(shown: list[Column], step: float) -> Iterator[str]:
    several_days = shown[0].start // DAY != shown[-1].start // DAY
    whole_minutes = all(column.start % MINUTE == 0 for column in shown)
    for n in range(0, len(shown), -(-len(shown) // _TIME_LABELS)):
        stamp = wording.readable_time(format_time(shown[n].start))
        label = stamp[0 if several_days else 11 : 16 if whole_minutes else None]
        x = _LEFT + n * step
        yield f'<path class="grid" d="M{x:.1f} {_BOTTOM}v5"/>'
        if x < _RIGHT - 7 * len(label):
            yield f'<text x="{x:.1f}" y="{_BOTTOM + 18}">{label}</text>'


def _hover_targets(shown: list[Column], step: float) -> Iterator[str]:
    for n, column in enumerate(shown):
        x = _LEFT + n * step
        if column.after_gap:
            yield f'<path class="gap" d="M{x:.1f} {_TOP}V{_BOTTOM}"/>'
        yield (
            f'<rect x="{x:.1f}" y="{_TOP}" width="{step:.1f}" height="{_BOTTOM - _TOP}"><title>'
            f"{wording.readable_time(format_time(column.start))}: {column.estimate}</title></rect>"
        )
