"""Gathering events from daemons and history folders."""

from collections.abc import Iterable, Sequence
from functools import reduce

from flowcount.audit.history import Parameters, ask_of, events_in, folders_among
from flowcount.audit.who import with_route
from flowcount.client import Client
from flowcount.credentials import without_password
from flowcount.errors import FlowcountError
from flowcount.events.event import Event
from flowcount.history.coverage import Coverage
from flowcount.history.reading import in_folder
from flowcount.present.findings import EventLog
from flowcount.present.json import read_event_log
from flowcount.text import printable


def ask_daemon(url: str, scope: Parameters, client: Client, *, named: bool) -> EventLog:
    """If the user has `named` the daemon, its events' commands must name it too."""
    shown = without_password(url)
    try:
        log = read_event_log(client.get(with_route(url, "events", scope), "/events"))
    except FlowcountError as error:
        raise type(error)(f"{shown}: {error}") from None
    except ValueError:
        raise FlowcountError(f"{shown}: that is not flowcount's /events") from None
    source = (shown,) if named else ()
    events = [e._replace(source=(*source, "--interface", e.interface)) for e in log.events]
    return log._replace(events=events)


def gather(
    sources: Sequence[str], scope: Parameters, client: Client, *, named: bool, alone: bool = True
) -> list[EventLog]:
    """From daemons and history folders. One of several that fails makes the list incomplete."""
    folders = folders_among(sources)
    asks = {each: ask_of(scope + own) for each, (_, own) in folders.items()}
    logs, failures = [], []
    for source in sources:
        path = folders[source][0] if source in folders else None
        try:
            if path:
                logs.append(events_in(in_folder(path), asks[source], path))
            else:
                logs.append(ask_daemon(source, scope, client, named=named))
        except FlowcountError as error:
            failures.append(type(error)(f"{printable(path)}: {error}") if path else error)
    if failures and alone and not logs:
        raise failures[0]
    return logs + [EventLog([], [str(each)], complete=False) for each in failures]


def joined(logs: Iterable[EventLog]) -> EventLog:
    logs = list(logs)
    spans = [log.coverage for log in logs if log.coverage]
    return EventLog(
        sorted((event for log in logs for event in log.events), key=Event.order),
        list(dict.fromkeys(note for log in logs for note in log.notes)),
        all(log.complete for log in logs),
        reduce(Coverage.joined, spans) if spans else None,
    )
