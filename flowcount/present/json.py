"""JSON, which is made nowhere else for findings, answers, events, comparisons and the board."""

import json
from collections.abc import Iterator
from typing import Any, TextIO

from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.errors import FlowcountError
from flowcount.events.event import Event, Evidence
from flowcount.history.coverage import Coverage
from flowcount.present import events
from flowcount.present.board import Board
from flowcount.present.findings import Answer, Comparison, EventLog, Findings, Overlap
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.fields import parse_conditions, parse_groupings
from flowcount.sketch.who import COUNTS, Question, Row, View
from flowcount.text import printable
from flowcount.units import format_time, parse_time
from flowcount.version import VERSION

Fields = dict[str, Any]

_PROVENANCE = (
    *("packets", "complete", "sketch", "inputs", "selections", "parameters", "notes"),
    *("since", "until", "watched"),
)


def write(findings: Findings, out: TextIO) -> None:
    """Intervals are streamed, one on a line."""
    out.write(json.dumps(_all_but_intervals(findings), indent=2).removesuffix("\n}"))
    out.write(',\n  "intervals": [')
    for number, row in enumerate(_intervals(findings)):
        out.write(f"{',' if number else ''}\n    {json.dumps(row)}")
    out.write("]\n}\n")


def findings_fields(findings: Findings) -> Fields:
    return _all_but_intervals(findings) | {"intervals": list(_intervals(findings))}


def _all_but_intervals(findings: Findings) -> Fields:
    fields = _overview(findings) | _views(findings)
    if findings.events:
        log = event_log_fields(findings.events)
        fields |= {"events": log["events"], "event_notes": log["notes"]}
    return fields


def _overview(findings: Findings) -> Fields:
    census, total = findings.census, findings.total
    first, last = map(format_time, census.span) if census.span else (None, None)
    return {
        "packets": total.packets,
        "complete": census.complete,
        **_coverage_fields(findings.coverage),
        "skipped": total.skipped,
        "excluded": findings.excluded,
        "untimed": findings.untimed,
        "first_packet": first,
        "last_packet": last,
        "sketch": {
            **total.shape._asdict(),
            "seed": findings.seed,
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
        "parameters": findings.parameters(),
        "version": VERSION,
        **({"exports": _export_fields(findings.exports)} if findings.exports else {}),
    }


def _coverage_fields(coverage: Coverage | None) -> Fields:
    if not coverage:
        return {}
    since, until = format_time(coverage.since), format_time(coverage.until)
    by_interface = coverage.watched
    return {"since": since, "until": until, "watched": coverage.share, "watched_by": by_interface}


def _read_coverage(fields: Fields) -> Coverage | None:
    if "since" not in fields:
        return None
    span = {end: parse_time(fields[end]) for end in ("since", "until")}
    return Coverage.from_fields(span | {"watched": fields["watched_by"]})


def _export_fields(statistics: ExporterStatistics) -> Fields:
    return {
        "datagrams": statistics.datagrams,
        "records": statistics.records,
        "skipped": statistics.skipped,
        "lost": statistics.lost,
        "sampled": statistics.sampling_rate > 1,
        "sampling_rate": statistics.sampling_rate or 1,
    }


def _views(findings: Findings) -> Fields:
    views = answer_fields(findings.standard_answer())["views"]
    return {"views": views} if views else {}


def _intervals(findings: Findings) -> Iterator[Fields]:
    watched = findings.coverage and findings.coverage.intervals
    for start, packets, estimates in findings.timeline or ():
        yield {
            "start": format_time(start),
            **({"watched": watched[start]} if watched else {}),
            "packets": packets,
            "distinct": distinct_fields(estimates),
        }


def estimate_fields(estimate: Estimate) -> Fields:
    fields = estimate._asdict()
    return {"estimate": fields.pop("value"), **fields}


def distinct_fields(estimates: dict[str, Estimate]) -> Fields:
    return {key: estimate_fields(estimate) for key, estimate in estimates.items()}


def comparison_fields(comparison: Comparison) -> Fields:
    def compared(overlap: Overlap) -> Fields:
        parts = overlap._asdict()
        share = parts.pop("jaccard")
        ends = {"jaccard_lower": share.lower, "jaccard_upper": share.upper}
        return distinct_fields(parts) | {"jaccard": share.value} | ends

    a, b = _overview(comparison.a), _overview(comparison.b)
    return {
        "complete": a["complete"] and b["complete"],
        "distinct": {key: compared(each) for key, each in comparison.overlaps.items()},
        "a": {field: a[field] for field in _PROVENANCE if field in a},
        "b": {field: b[field] for field in _PROVENANCE if field in b},
        "version": VERSION,
    }


def answer_fields(answer: Answer) -> Fields:
    def counted(estimate: Estimate, view: View) -> Fields:
        if answer.is_unconfirmed(view):
            estimate = estimate._replace(lower=0, exact=False)
        return estimate_fields(estimate) | {"exact": estimate.exact and answer.watched >= 1}

    views = [
        {
            **({"sampled": True} if answer.sampled else {}),
            **({"watched": answer.watched} if answer.watched < 1 else {}),
            **({"unconfirmed": True} if answer.is_unconfirmed(view) else {}),
            "count": view.question.count,
            "by": list(map(str, view.question.by)),
            "where": list(map(str, view.question.where)),
            "total": counted(view.total, view),
            "floor": view.floor,
            "outstanding": view.outstanding,
            "groups": view.groups,
            "rows": [
                {**row.group, **counted(row.estimate, view), "share": row.share}
                for row in view.rows
            ],
        }
        for view in answer.views
    ]
    covers = _coverage_fields(answer.coverage)
    return {"complete": answer.complete, **covers, "views": views, "notes": answer.notes}


def board_fields(board: Board) -> Fields:
    """`distinct` is the past, as it was before /trends carried the present too."""
    interfaces = {
        link.name: {
            "per_second": link.rates,
            "distinct": link.past,
            "now": {way: distinct_fields(each) for way, each in link.distinct.items()},
            "packets": link.packets,
            "backend": link.backend,
            "up": link.up,
            "coverage": link.coverage,
            "dropped": link.dropped,
            "sampling_rate": link.sampling_rate,
            "new_keys": link.new_keys,
            "load": link.load,
        }
        for link in board.links
    }
    return {
        "step_seconds": board.step_seconds,
        "window": board.window,
        "windows": board.windows,
        "verdict": board.verdict and board.verdict._asdict(),
        "interfaces": interfaces,
    }


def event_log_fields(log: EventLog) -> Fields:
    listed = [
        {
            "kind": each.kind,
            "who": each.who,
            "interface": each.interface,
            "start": format_time(each.start),
            "end": each.end and format_time(each.end),
            "peak": estimate_fields(each.peak),
            "summary": each.summary,
            "command": events.command(each),
            "evidence": each.evidence._asdict(),
        }
        for each in log.events
    ]
    covers = _coverage_fields(log.coverage)
    return {"complete": log.complete, **covers, "notes": log.notes, "events": listed}


def read_event_log(body: bytes) -> EventLog:
    """A daemon's, with its text made safe to print. ValueError if it is none."""

    def event(fields: Fields) -> Event:
        start, end = (fields[name] and parse_time(fields[name]) for name in ("start", "end"))
        evidence = [fields["evidence"][name] for name in Evidence._fields]
        peak = read_estimate(fields["peak"])
        return Event.from_fields(
            fields | {"start": start, "end": end, "peak": peak, "evidence": evidence}
        )

    try:
        fields = json.loads(body)
        notes = list(map(printable, fields["notes"]))
        listed = list(map(event, fields["events"]))
        return EventLog(listed, notes, bool(fields["complete"]), _read_coverage(fields))
    except (LookupError, TypeError, AttributeError, RecursionError, FlowcountError):
        raise ValueError from None


def read_count(number: float) -> float:
    """From a network. NaN, text and the like raise ValueError or TypeError."""
    if not 0 <= number < 1 << 64:
        raise ValueError
    return number


def read_estimate(fields: Fields) -> Estimate:
    value, stderr, lower, upper = (
        read_count(fields[name]) for name in ("estimate", "stderr", "lower", "upper")
    )
    return Estimate(value, stderr, lower, upper, bool(fields["exact"]))


def read_answer(body: bytes) -> Answer:
    """A daemon's, with its text made safe to print. ValueError if it is none."""
    try:
        fields = json.loads(body)
        views = fields["views"]
        watched = min((read_count(each.get("watched", 1)) for each in views), default=1)
        return Answer(
            list(map(_read_view, views)),
            tuple(map(printable, fields["notes"])),
            all_read=bool(fields["complete"]) or watched < 1,
            sampled=any(each.get("sampled") for each in views),
            watched=watched,
            only_syns=any(each.get("unconfirmed") and not each.get("sampled") for each in views),
            coverage=_read_coverage(fields),
        )
    except (LookupError, TypeError, AttributeError, RecursionError, FlowcountError):
        raise ValueError from None


def _read_view(view: Fields) -> View:
    by, where = parse_groupings(view["by"]), parse_conditions(map(printable, view["where"]))
    if view["count"] not in COUNTS or not by:
        raise ValueError

    def row(fields: Fields) -> Row:
        group = {each.field: fields[each.field] for each in by}
        safe = {name: v if isinstance(v, int) else printable(v) for name, v in group.items()}
        return Row(safe, read_estimate(fields), read_count(fields["share"]))

    total, floor = read_estimate(view["total"]), int(read_count(view["floor"]))
    rows = list(map(row, view["rows"]))
    crowd = (
        int(read_count(n)) for n in (view.get("outstanding", len(rows)), view.get("groups", 0))
    )
    return View(Question(view["count"], by, where), total, floor, rows, *crowd)
