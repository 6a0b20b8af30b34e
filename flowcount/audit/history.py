"""Histories as sources: a folder, with or without a span after a `?`, as in a daemon's URL."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from urllib.parse import parse_qsl, urlencode

from flowcount.capture.files.inputs import Input
from flowcount.errors import UsageError, unknown
from flowcount.events.event import Event
from flowcount.history import span
from flowcount.history.entries import Entry, arrange
from flowcount.history.events import read_events
from flowcount.history.folder import is_history
from flowcount.history.reading import Ask, History, in_folder
from flowcount.present.findings import EventLog, Findings
from flowcount.sketch.counts import BOTH
from flowcount.text import printable
from flowcount.units import parse_duration, parse_span

Parameters = list[tuple[str, str]]

_KNOWN = ("since", "until", "interface", "direction", "interval")


def folder_of(source: str) -> tuple[str, Parameters] | None:
    """None if the source is no history folder."""
    path, _, query = (source, "", "") if os.path.exists(source) else source.rpartition("?")
    return (path, parse_qsl(query.replace("+", "%2B"))) if path and is_history(path) else None


def folders_among(sources: Iterable[str]) -> dict[str, tuple[str, Parameters]]:
    folders = {each: found for each in sources if (found := folder_of(each))}
    named: dict[tuple[str, str], str] = {}
    for source, (path, parameters) in folders.items():
        if (first := named.setdefault((os.path.realpath(path), str(parameters)), source)) != source:
            raise UsageError(f"{printable(first)} and {printable(source)} are one folder: give one")
    return folders


def refuse_overlaps(files: Iterable[Input]) -> None:
    """A period stays for a while beside the hour and the day that it was merged into."""
    folders = defaultdict(list)
    for folder, name in (os.path.split(each.path) for each in files):
        if entry := Entry.named(name):
            folders[folder].append(entry)
    for folder, entries in folders.items():
        if any(node.parts for node in arrange(entries)):
            raise UsageError(
                "some of those files hold the same packets: "
                f"give the history folder itself, {printable(folder or '.')}"
            )


def with_parameters(source: str, parameters: Parameters) -> str:
    """The source's own win."""
    found = folder_of(source)
    if not found or not parameters:
        return source
    path, own = found
    given = [each for each in parameters if each[0] not in dict(own)] + own
    return f"{path}?{urlencode(given, safe=':*').replace('+', '%20')}"


def ask_of(parameters: Iterable[tuple[str, str]]) -> Ask:
    parameters = list(parameters)
    given = dict(parameters)
    if "window" in given:
        raise UsageError("a history has no windows: give since and until")
    for name in given.keys() - set(_KNOWN):
        raise unknown("parameter", name, _KNOWN)
    if given.get("direction", BOTH) != BOTH:
        raise UsageError(
            f"the history keeps both directions together, and not {given['direction']!r} alone: "
            "choose hosts with `where`, or ask a daemon for a recent window"
        )
    since, until = parse_span(given.get("since"), given.get("until"))
    text = given.get("interval", "")
    interval = span.AUTO if text.lower() == "auto" else parse_duration(text) if text else None
    names = [name for kind, text in parameters if kind == "interface" for name in text.split(",")]
    return Ask(since, until, names or ("*",), interval)


def findings_in(histories: Sequence[History], ask: Ask, paths: Sequence[str] = ()) -> Findings:
    """`paths` name the histories, but for a daemon's own."""
    found = span.read(histories, ask)
    lost = [Input(name, problem=why, named=False) for name, why in found.lost.items()]
    inputs = [*map(Input, paths), *lost]
    return Findings(
        found.census, inputs, timeline=found.timeline, notes=found.notes, coverage=found.coverage
    )


def read_folder(path: str, parameters: Parameters, *, samples: bool) -> Findings:
    return findings_in([in_folder(path)], ask_of(parameters)._replace(samples=samples), [path])


def events_in(
    history: History, ask: Ask, path: str = "", current: Iterable[Event] | None = None
) -> EventLog:
    events, coverage, notes, lost = read_events(history, ask, current)
    source = (path,) if path else ()
    events = [each._replace(source=(*source, "--interface", each.interface)) for each in events]
    notes += [f"{name}: {why}" for name, why in lost.items()]
    return EventLog(events, notes, not lost, coverage)
