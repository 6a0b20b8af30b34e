"""The events that a request's parameters choose."""

from http import HTTPStatus

from flowcount.daemon.web import history
from flowcount.daemon.web.snapshot import (
    Parameters,
    RefusalError,
    Snapshot,
    nothing_counted,
    span_of,
)
from flowcount.errors import UsageError
from flowcount.events.event import Event
from flowcount.present.findings import EventLog
from flowcount.text import is_among

EVENTS_ARE_OFF = (
    "no link is judged: events need `who: true` with the default samples, and `events` not false"
)


def events_of(snapshot: Snapshot, given: Parameters) -> EventLog:
    if not history.looks_back(snapshot, given):
        return current_events(snapshot, given)
    log = history.events_of(snapshot, ask := history.asked(given))
    if ask.until >= snapshot.now:
        notes = (
            f"{n}: {e}" for n, own in snapshot.event_notes.items() if ask.wants(n) for e in own
        )
        log.notes.extend(notes)
    return log


def current_events(snapshot: Snapshot, given: Parameters) -> EventLog:
    """Those that the judges know: the open ones, and the latest that have ended."""
    (since, until), wanted = span_of(given), given.get("interface", ["*"])
    names = [name for name in snapshot.interfaces if is_among(name, wanted)]
    if not snapshot.interfaces:
        raise UsageError(nothing_counted(snapshot.settings))
    if not names:
        raise UsageError(f"no such interface: there are {', '.join(snapshot.interfaces)}")
    judged = [name for name in names if name in snapshot.events]
    if not judged:
        raise RefusalError(HTTPStatus.NOT_FOUND, EVENTS_ARE_OFF)
    events = [
        each._replace(source=("--interface", name))
        for name in judged
        for each in snapshot.events[name]
        if each.overlaps(since, until)
    ]
    by_note = snapshot.links_by_note(judged)
    if others := [name for name in names if name not in judged]:
        by_note["not judged, since `who` is off there or lacks a sample"] = others
    notes = [f"{', '.join(where)}: {note}" for note, where in by_note.items()]
    return EventLog(sorted(events, key=Event.order), notes)
