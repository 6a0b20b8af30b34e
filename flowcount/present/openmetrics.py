"""OpenMetrics with timestamps, for `promtool tsdb create-blocks-from openmetrics`.

An interval is stamped with its end, as the daemon's window of that length would be.
"""

import time
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TextIO

from prometheus_client.openmetrics.exposition import generate_latest

from flowcount.present import exposition
from flowcount.present.exposition import Exposed, Reading
from flowcount.present.findings import Findings
from flowcount.present.prometheus import ALL, provenance, totals
from flowcount.sketch.timeline import Timeline
from flowcount.units import MILLISECOND, format_duration

_READINGS_AT_ONCE = 4096


def write(findings: Findings, out: TextIO) -> None:
    timeline, span = findings.timeline, findings.census.span
    end = _seconds(span[1] if span else time.time_ns())
    fixed = list(provenance(findings)) if timeline else [*totals(findings), *provenance(findings)]
    readings: Iterable[Reading] = sorted(
        (reading._replace(seconds=end) for reading in fixed), key=lambda each: each.family.name
    )
    if timeline:
        readings = chain(_series(timeline, list(findings.census.layout.keys)), readings)

    # In slices, since the library renders in memory. A family's heading must stand only once.
    waiting, headings = iter(readings), {"# EOF\n"}
    while some := list(islice(waiting, _READINGS_AT_ONCE)):
        text = generate_latest(Exposed(some)).decode()  # type: ignore[no-untyped-call]
        for line in text.splitlines(keepends=True):
            if line not in headings:
                out.write(line)
            if line.startswith("#"):
                headings.add(line)
    out.write("# EOF\n")


def _seconds(nanoseconds: int) -> float:
    return nanoseconds // MILLISECOND / 1000


def _series(timeline: Timeline, keys: list[str]) -> Iterator[Reading]:
    """One whole series after another, as the format demands."""
    window = format_duration(timeline.length)
    for start, packets, _ in timeline:
        end = _seconds(start + timeline.length)
        yield Reading(exposition.REPLAY_PACKETS, (ALL, window), packets, end)
    for field, family in enumerate(exposition.ESTIMATE_FAMILIES):
        for key in keys:
            for start, estimate in timeline.series(key):
                end = _seconds(start + timeline.length)
                yield Reading(family, (ALL, "both", key, window), estimate[field], end)
