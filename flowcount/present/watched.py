"""From a daemon's /trends or /metrics to the board. Nothing in them is trusted."""

import json
import math
import re
import time
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

from flowcount.errors import FlowcountError
from flowcount.present import exposition as metric
from flowcount.present.board import Board, Link
from flowcount.present.exposition import Family
from flowcount.present.json import Fields, read_count, read_estimate
from flowcount.present.plausible import Estimates, bounded
from flowcount.present.verdict import Verdict
from flowcount.sketch.counts import BOTH, DIRECTIONS
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import KEY_TABLE
from flowcount.text import printable

Values = dict[Family, dict[tuple[str, ...], float]]

_SHOWN = (
    *(metric.DISTINCT, metric.LOWER, metric.UPPER),
    *(metric.CAPTURE_UP, metric.COVERAGE, metric.PACKETS, metric.DROPPED, metric.SAMPLING_RATE),
)
_FAMILIES = {family.name: family for family in _SHOWN}
# The parser takes minutes over a large page, so it gets only short lines that are wanted.
_SHOWN_LINE = re.compile(rf"\n((?:{'|'.join(_FAMILIES)})\{{.{{,2000}})(?=\n|\Z)".encode())
_FOREIGN = "that is not flowcount's /metrics"
LONGEST_TREND = 200


def _is_count(value: float) -> bool:
    """NaN and the like are as good as missing."""
    return 0 <= value < 1 << 64


def read_metrics(exposition: bytes, window: str, deadline: float) -> Board:
    """For that window, or the first. It gives up once `time.monotonic()` is past the deadline.

    A proxy may have dropped any series, and then its part is left out.
    """
    values = _values(exposition, deadline)
    windows = list(dict.fromkeys(labels[-1] for labels in values[metric.DISTINCT]))
    window = window or next(iter(windows), "")
    found: dict[str, dict[str, Estimates]] = defaultdict(lambda: defaultdict(dict))
    for labels, value in values[metric.DISTINCT].items():
        name, direction, key, own_window = labels
        if own_window == window and key in KEY_TABLE:
            lower = values[metric.LOWER].get(labels, -math.inf)
            upper = values[metric.UPPER].get(labels, math.inf)
            found[name][direction][key] = Estimate(value, 0, lower, upper, lower == upper)
    captures = {
        name: (backend, up > 0) for (name, backend), up in values[metric.CAPTURE_UP].items()
    }
    packets = values[metric.PACKETS]
    links = [
        Link(
            name,
            {way: _plausible(each, distinct.get(BOTH, {})) for way, each in distinct.items()},
            {way: packets[name, way] for way in distinct if (name, way) in packets},
            {},
            {},
            *captures.get(name, ("", True)),
            values[metric.COVERAGE].get((name, window), 1),
            values[metric.DROPPED].get((name,), 0),
            values[metric.SAMPLING_RATE].get((name,), 1),
        )
        for name, distinct in found.items()
    ]
    return Board(links, window, windows, 0)


def _plausible(own: Estimates, whole: Estimates) -> Estimates:
    """Where a proxy has dropped an end of the interval, it is infinite."""
    if any(math.isinf(each.upper - each.lower) for each in own.values()):
        return own
    return bounded(own, math.inf, bounded(whole, math.inf) if whole.keys() == own.keys() else None)


def _values(exposition: bytes, deadline: float) -> Values:
    page = b"\n" + exposition
    if f"\n{metric.BUILD_INFO.name}{{".encode() not in page:
        raise FlowcountError(_FOREIGN)
    values: Values = defaultdict(dict)
    for line in _SHOWN_LINE.finditer(page):
        if time.monotonic() > deadline:
            raise FlowcountError("its answer is too long to read in time: raise --timeout")
        try:
            (parsed,) = text_string_to_metric_families(line[1].decode())
            (sample,) = parsed.samples
            family = _FAMILIES[sample.name]
            labels = tuple(printable(sample.labels[name]) for name in family.labels)
        except (ValueError, LookupError, OverflowError):
            raise FlowcountError(_FOREIGN) from None
        if _is_count(sample.value):
            values[family][labels] = sample.value
    return values


def read_trends(body: bytes) -> Board:
    """An older daemon sends only rates and the past, and then the board has no windows."""
    try:
        fields = json.loads(body)
        return Board(
            [_link(name, each) for name, each in fields["interfaces"].items()],
            printable(fields.get("window", "")),
            list(map(printable, fields.get("windows", ()))),
            read_count(fields["step_seconds"]),
            _verdict(fields["verdict"]) if fields.get("verdict") else None,
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise FlowcountError("that is not flowcount's /trends") from None


def _verdict(fields: Fields) -> Verdict:
    sentences, limits = fields["sentences"], fields.get("limits", ())
    return Verdict(
        printable(fields["state"]), [*map(printable, sentences)], [*map(printable, limits)]
    )


def _link(name: str, fields: Fields) -> Link:
    def counts(named: Fields) -> dict[str, float]:
        return {each: number for each, number in named.items() if _is_count(number)}

    distinct = {
        way: {key: read_estimate(each) for key, each in keys.items() if key in KEY_TABLE}
        for way, keys in fields.get("now", {}).items()
        if way in (*DIRECTIONS, BOTH)
    }
    past = fields["distinct"].items()
    return Link(
        printable(name),
        distinct,
        counts(fields.get("packets", {})),
        {way: counts(rates) for way, rates in fields["per_second"].items()},
        {key: list(filter(_is_count, values[-LONGEST_TREND:])) for key, values in past},
        printable(fields.get("backend", "")),
        bool(fields.get("up", True)),
        read_count(fields.get("coverage", 1)),
        read_count(fields.get("dropped", 0)),
        read_count(fields.get("sampling_rate", 1)),
        tuple(key for key in KEY_TABLE if key in fields.get("new_keys", ())),
        None if fields.get("load") is None else read_count(fields["load"]),
    )
