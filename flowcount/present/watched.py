"""What `flowcount top` has read from a daemon, none of which is trusted."""

import json
import re
import time
from collections import defaultdict
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from flowcount.errors import FlowcountError
from flowcount.present import exposition as metric
from flowcount.present.exposition import Family
from flowcount.text import printable

Labels = tuple[str, ...]
Values = dict[Family, dict[Labels, float]]

_SHOWN = (
    *(metric.DISTINCT, metric.LOWER, metric.UPPER),
    *(metric.CAPTURE_UP, metric.COVERAGE, metric.PACKETS, metric.DROPPED, metric.SAMPLING_RATE),
)
_FAMILIES = {family.name: family for family in _SHOWN}
# The parser takes minutes over a large page, so it gets only short lines that are wanted.
_SHOWN_LINE = re.compile(rf"\n((?:{'|'.join(_FAMILIES)})\{{.{{,2000}})(?=\n|\Z)".encode())
_FOREIGN = "that is not flowcount's /metrics"
_LONGEST_TREND = 200


class Trends(NamedTuple):
    seconds: float  # between two values
    values: dict[Labels, list[float]]  # by interface and key
    rates: dict[Labels, float]  # by interface, direction, and "packets" or "new_flows"

    def extended(self, latest: dict[Labels, float]) -> "Trends":
        values = {
            labels: [*self.values.get(labels, ()), value][-_LONGEST_TREND:]
            for labels, value in latest.items()
        }
        return self._replace(values=values, rates={})


def _is_count(value: float) -> bool:
    """NaN and the like are as good as missing."""
    return 0 <= value < 1 << 64


def read_metrics(exposition: bytes, deadline: float) -> Values:
    """It gives up once `time.monotonic()` is past the deadline."""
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


def read_trends(body: bytes) -> Trends:
    try:
        document = json.loads(body)
        trends = Trends(next(filter(_is_count, [document["step_seconds"]]), 0), {}, {})
        for name, each in document["interfaces"].items():
            for key, values in each["distinct"].items():
                trends.values[printable(name), key] = list(
                    filter(_is_count, values[-_LONGEST_TREND:])
                )
            for direction, rates in each["per_second"].items():
                trends.rates.update(
                    ((printable(name), direction, what), rate)
                    for what, rate in rates.items()
                    if _is_count(rate)
                )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise FlowcountError("that is not flowcount's /trends") from None
    return trends
