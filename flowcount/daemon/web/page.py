"""What the live page shows. present/templates/live.html lays it out."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import urlencode

from flowcount.daemon.meter import Meter
from flowcount.daemon.trend import REMEMBERED_STEPS
from flowcount.daemon.web.snapshot import (
    Parameters,
    RefusalError,
    Scope,
    Snapshot,
    nothing_counted,
    scope_of,
)
from flowcount.daemon.web.trends import board_of
from flowcount.daemon.web.who import ask
from flowcount.errors import UsageError
from flowcount.present import chart
from flowcount.present.findings import Answer
from flowcount.present.plausible import bounded
from flowcount.sketch.counts import BOTH
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.fields import condition
from flowcount.sketch.who import HALF_OPEN, Query, parse_query
from flowcount.units import SECOND, format_duration

_TOP = 5
_REFRESH_SECONDS = (2, 10)  # once a step, within these


class _Drill(NamedTuple):
    title: str
    field: str  # that holds the host or the port
    count: str  # type: ignore[assignment]
    by: str


_DRILLS = {
    "host": (
        _Drill("Where its flows go", "src_ip", "flow", "dst_ip"),
        _Drill("Where flows to it come from", "dst_ip", "flow", "src_ip"),
        _Drill("The ports that it sends to", "src_ip", "flow", "dst_port"),
        _Drill("Its ports that others send to", "dst_ip", "flow", "dst_port"),
        _Drill("Its unanswered attempts, by target", "src_ip", HALF_OPEN, "dst_ip"),
        _Drill("Unanswered attempts on it, by source", "dst_ip", HALF_OPEN, "src_ip"),
    ),
    "port": (
        _Drill("Who tries it in vain", "dst_port", HALF_OPEN, "src_ip"),
        _Drill("Where it is tried in vain", "dst_port", HALF_OPEN, "dst_ip"),
        _Drill("Who sends to it", "dst_port", "flow", "src_ip"),
        _Drill("Where flows to it go", "dst_port", "flow", "dst_ip"),
    ),
}
PARAMETERS = tuple(_DRILLS)


def contents(snapshot: Snapshot, given: Parameters) -> dict[str, Any]:
    settings = snapshot.settings
    chosen = {name: values[-1] for name, values in given.items()}

    def link(**changes: str | None) -> str:
        return "?" + urlencode({name: each for name, each in (chosen | changes).items() if each})

    shortest, longest = _REFRESH_SECONDS
    page: dict[str, Any] = {
        "link": link,
        "refresh": min(max(settings.step // SECOND, shortest), longest),
    }
    if not snapshot.interfaces and "interface" not in given:
        return page | {"problem": nothing_counted(settings)}
    scope = scope_of(snapshot, given)
    everything = scope_of(snapshot, given | {"interface": ["*"], "direction": [BOTH]})
    only = next(iter(scope.meters)) if len(scope.meters) == 1 else None
    drill = next(((kind, chosen[kind]) for kind in _DRILLS if kind in chosen), None)
    detailed = [only] if only and not drill else []
    board = board_of(snapshot, everything, detailed)
    page |= {
        "board": board,
        "direction": scope.direction,
        "directions": sorted({way for each in scope.meters.values() for way in each.directions}),
        "chosen": only,
        "shown": ", ".join(given.get("interface", ["all links"])),
        "drill": drill,
    }
    for each in board.links:
        if each.name in detailed and each.distinct[scope.direction]:
            page |= {
                "detailed": each,
                "charts": _charts(scope.meters[each.name], scope, settings.step),
                "remembered": format_duration(REMEMBERED_STEPS * settings.step),
            }
    try:
        page["who"], page["headings"] = _drilled(scope, *drill) if drill else (_standard(scope), [])
    except RefusalError as error:
        page["no_who"] = str(error)
    return page


def _charts(meter: Meter, scope: Scope, step: int) -> dict[str, chart.Chart]:
    keys, now = meter.layout.keys, meter.now

    def ago(then: int) -> str:
        minutes, seconds = divmod(round((now - then) * step / SECOND), 60)
        span = (f"{minutes}m" if minutes else "") + (f"{seconds}s" if seconds else "")
        return f"{span} ago" if span else "now"

    past: dict[int, dict[str, Estimate]] = defaultdict(dict)
    for key in keys:
        for then, estimate in meter.trend.estimates((scope.direction, key, scope.steps)):
            past[then][key] = estimate

    def drawn(key: str) -> chart.Chart | None:
        points = [
            (then, bounded(each, math.inf)[key])
            for then, each in sorted(past.items())
            if key in each
        ]
        return chart.of_steps(points, ago) if len(points) > 1 else None

    return {key: each for key in keys if (each := drawn(key))}


def _standard(scope: Scope) -> Answer:
    try:
        return ask(scope, [parse_query(top=_TOP)])
    except UsageError as error:  # the samples are of other keys
        return Answer([], (str(error),))


def _drilled(scope: Scope, kind: str, value: str) -> tuple[Answer, list[str]]:
    """Also gives the heading of each view."""

    def asked() -> Iterator[tuple[str, Query]]:
        samplings = [each.layout.sampling for each in scope.meters.values()]
        for title, field, count, by in _DRILLS[kind]:
            query = parse_query(count, by, top=2 * _TOP)._replace(where=(condition(field, value),))
            assert query.question
            if all(query.question.key in each.keys for each in samplings if each):
                yield title, query

    queries = dict(asked())
    return ask(scope, queries.values()), list(queries)
