"""What an audit found. All formats are written from `overview` and `interval_rows`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from flowcount.capture.exports.heard import Heard
from flowcount.capture.files.inputs import Input
from flowcount.sketch.budget import replay_sampling_bytes
from flowcount.sketch.counts import Census
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.sample import DEFAULT_SAMPLES
from flowcount.sketch.selection import ALWAYS, NEVER, Selection, is_sampled, link_type_name
from flowcount.sketch.timeline import Timeline
from flowcount.units import format_duration, format_time
from flowcount.version import VERSION


class Findings(NamedTuple):
    census: Census
    inputs: list[Input]
    selection: Selection | None = None  # None for sketch files
    excluded: int = 0
    untimed: int = 0
    timeline: Timeline | None = None
    notes: tuple[str, ...] = ()  # why it may not be what the user wanted
    skipped_files: tuple[Input, ...] = ()  # plainly no captures; `problem` says what they are
    exports: Heard | None = None


def overview(findings: Findings) -> dict[str, Any]:
    census, total = findings.census, findings.census.total()
    first, last = map(format_time, census.span) if census.span else (None, None)
    return {
        "packets": total.packets,
        "complete": census.complete,
        "skipped": total.skipped,
        "excluded": findings.excluded,
        "untimed": findings.untimed,
        "first_packet": first,
        "last_packet": last,
        "sketch": {
            **total.shape._asdict(),
            "seed": census.layout.seed,
            "relative_error": total.shape.relative_error,
        },
        "distinct": distinct_fields(total.estimates()),
        "interfaces": [
            {"name": name, "packets": each.packets, "distinct": distinct_fields(each.estimates())}
            for name, each in sorted(census.interfaces.items())
        ],
        "inputs": [
            {
                "path": each.public_path,
                "bytes": each.size,
                "problem": each.problem,
                "offset": each.offset,
            }
            for each in findings.inputs
        ],
        "skipped_files": [
            {"path": each.name, "reason": each.problem} for each in findings.skipped_files
        ],
        "notes": list(findings.notes),
        "selections": sorted(census.selections),
        "parameters": _parameters(findings),
        "version": VERSION,
        **({"exports": _export_fields(findings.exports)} if findings.exports else {}),
    }


def _export_fields(heard: Heard) -> dict[str, Any]:
    return {
        "datagrams": heard.datagrams,
        "records": heard.records,
        "skipped": heard.skipped,
        "lost": heard.lost,
        "sampled": heard.sampling_rate > 1,
        "sampling_rate": heard.sampling_rate or 1,
    }


def standard_views(findings: Findings) -> dict[str, Any]:
    """The field `views`, if there are samples to answer from."""
    samples = findings.census.samples()
    if samples is None or not set(samples.by_key) & set(DEFAULT_SAMPLES):
        return {}
    from flowcount.present.who import view_fields
    from flowcount.sketch.who import answers, parse_query

    sampled = is_sampled(findings.census.selections)
    return {"views": [view_fields(view, sampled) for view in answers(samples, parse_query())]}


def interval_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    for start, packets, estimates in findings.timeline or ():
        yield {
            "start": format_time(start),
            "packets": packets,
            "distinct": distinct_fields(estimates),
        }


def estimate_fields(estimate: Estimate) -> dict[str, float | bool]:
    fields = estimate._asdict()
    return {"estimate": fields.pop("value"), **fields}


def distinct_fields(estimates: dict[str, Estimate]) -> dict[str, dict[str, float | bool]]:
    return {key: estimate_fields(estimate) for key, estimate in estimates.items()}


def _parameters(findings: Findings) -> dict[str, Any]:
    """The arguments of `replay` that give this report again; none for a merge."""
    layout, selection, timeline = findings.census.layout, findings.selection, findings.timeline
    if selection is None:
        return {}
    rare: dict[str, Any] = {}
    if layout.sampling:
        keys = layout.sampling.keys
        rare |= {
            "who": keys == DEFAULT_SAMPLES or list(keys),
            "who_memory": replay_sampling_bytes(layout.sampling),
        }
    if selection.exports:
        rare["exports"] = True
    if selection.tunnel_ports:
        rare["tunnel_port"] = list(selection.tunnel_ports)
    if selection.link_type is not None:
        rare["link_type"] = link_type_name(selection.link_type)
    return {
        **layout.shape._asdict(),
        "seed": layout.seed,
        "keys": list(layout.keys),
        "filter": selection.filter,
        "decapsulate": selection.decapsulate,
        "since": None if selection.since == ALWAYS else format_time(selection.since),
        "until": None if selection.until == NEVER else format_time(selection.until),
        "interval": None if timeline is None else format_duration(timeline.length),
        **rare,
    }
