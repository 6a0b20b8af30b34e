"""Questions that the daemon answers from its history."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from io import StringIO
from typing import Any

from flowcount import present
from flowcount.audit.history import ask_of, events_in, findings_in
from flowcount.audit.who import answer_from, asking_the_past
from flowcount.capture.files.inputs import problems
from flowcount.daemon.config.values import parse_switch
from flowcount.daemon.web.snapshot import Parameters, RefusalError, Snapshot
from flowcount.errors import FlowcountError, UsageError, unknown
from flowcount.history.reading import Ask, History, NothingRecordedError
from flowcount.present.findings import Answer, EventLog, Findings
from flowcount.present.json import findings_fields
from flowcount.sketch import file as sketch_file
from flowcount.sketch.who import Query
from flowcount.units import format_time, parse_time

HISTORY_IS_OFF = "this daemon keeps no history: set `history: true` in its config, and reload"
_SCOPE = ("since", "until", "interface", "direction", "window", "interval")


def looks_back(snapshot: Snapshot, given: Parameters) -> bool:
    return bool(snapshot.history and {"since", "until"} & given.keys())


@contextmanager
def _history_of(snapshot: Snapshot) -> Iterator[History]:
    if not snapshot.history:
        raise RefusalError(HTTPStatus.NOT_FOUND, HISTORY_IS_OFF)
    try:
        yield snapshot.history
    except (UsageError, RefusalError):
        raise
    except NothingRecordedError as error:
        raise RefusalError(HTTPStatus.NOT_FOUND, str(error)) from None
    except FlowcountError as error:
        raise RefusalError(HTTPStatus.CONFLICT, str(error)) from None


def asked(given: Parameters) -> Ask:
    return ask_of((name, each) for name in _SCOPE for each in given.get(name, ()))


def findings_of(snapshot: Snapshot, ask: Ask) -> Findings:
    with _history_of(snapshot) as history:
        findings = findings_in([history], ask)
    findings.secret_seed = not snapshot.settings.serve_sketches
    return findings


def events_of(snapshot: Snapshot, ask: Ask) -> EventLog:
    current = [event for each in snapshot.events.values() for event in each]
    with _history_of(snapshot) as history:
        return events_in(history, ask, current=current)


def who(snapshot: Snapshot, given: Parameters, queries: Iterable[Query]) -> Answer:
    ask, before = asked(given)._replace(samples=True), None
    now = findings_of(snapshot, ask)
    if "new_since" in given:
        assert now.coverage
        earliest = parse_time(given["new_since"][-1])
        if earliest >= (start := now.coverage.since):
            raise UsageError(
                f"--new-since must be before {format_time(start)}, where the span begins"
            )
        with asking_the_past():
            before = findings_of(snapshot, ask._replace(since=earliest, until=start))
    with _history_of(snapshot):
        first, *others = (answer_from([now], before, each) for each in queries)
    lost = [line for each in (now, before) if each for line in problems(each.inputs)]
    views = [view for each in (first, *others) for view in each.views]
    return first._replace(views=views, remarks=(*first.remarks, *lost))


def sketches(snapshot: Snapshot, given: Parameters, *, samples: bool) -> bytes:
    found = findings_of(snapshot, asked(given)._replace(samples=samples))
    assert found.coverage
    notes = [*found.notes, *problems(found.inputs)]
    return b"".join(sketch_file.encode(found.census, covers=found.coverage.fields(), notes=notes))


def report(snapshot: Snapshot, given: Parameters) -> dict[str, Any]:
    """The JSON of `flowcount history`. The parameter `report` adds one of its formats, as text."""
    format = given.get("report", [None])[-1]
    if format and format not in present.FORMATS:
        raise unknown("report", format, present.FORMATS)
    ask = asked(given)._replace(samples=parse_switch(given.get("who", ["false"])[-1]))
    findings = findings_of(snapshot, ask)
    if ask.samples:
        findings.events = events_of(snapshot, ask)
    if format:
        present.write(findings, format, text := StringIO())
    return findings_fields(findings) | ({"report": text.getvalue()} if format else {})
