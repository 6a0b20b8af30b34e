"""The totals in Prometheus's text format, for node_exporter's textfile collector."""

from collections.abc import Iterator
from typing import TextIO

from prometheus_client import generate_latest

from flowcount.present import exposition, wording
from flowcount.present.exposition import Exposed, Reading
from flowcount.present.findings import Findings
from flowcount.version import VERSION

ALL = "all"  # as an interface, their union; as a window, the whole capture


def write(findings: Findings, out: TextIO) -> None:
    out.write(generate_latest(Exposed([*totals(findings), *provenance(findings)])).decode())


def totals(findings: Findings) -> Iterator[Reading]:
    census = findings.census
    named = {
        f"{name} (interface)" if name == ALL else name: counts
        for name, counts in sorted(census.interfaces.items())
    }
    for name, counts in {ALL: findings.total, **named}.items():
        yield Reading(exposition.REPLAY_PACKETS, (name, ALL), counts.packets)
        for key, estimate in counts.estimates().items():
            yield from exposition.estimate_readings((name, "both", key, ALL), estimate)


def provenance(findings: Findings) -> Iterator[Reading]:
    yield Reading(exposition.RELATIVE_ERROR, (ALL,), findings.total.shape.relative_error)
    yield Reading(exposition.REPLAY_COMPLETE, (), findings.census.complete)
    labels = (
        VERSION,
        "" if findings.seed is None else str(findings.seed),
        wording.command(findings),
    )
    yield Reading(exposition.REPLAY_INFO, labels, 1)
