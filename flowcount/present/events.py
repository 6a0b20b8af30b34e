"""Events, in words and as CSV."""

import csv
import shlex
from collections.abc import Iterator
from typing import TextIO

from flowcount.events.event import Event
from flowcount.events.thresholds import WINDOW
from flowcount.present import wording
from flowcount.present.findings import EventLog
from flowcount.units import DAY, HOUR, MINUTE, SECOND, format_time

NONE = "No scan, flood or surge was found."


def span_of(event: Event) -> tuple[int, int | None]:
    """What holds its evidence: it may have begun as early as the window that first showed it."""
    return max(event.start - WINDOW, 0), event.end and event.end + WINDOW


def command(event: Event) -> str:
    (since, until), (count, by, where) = span_of(event), event.evidence
    words = ["flowcount", "who", *event.source, "--since", format_time(since)]
    words += ["--until", format_time(until)] if until else []
    words += ["--count", count, *(["--where", where] if where else []), "--by", by]
    return shlex.join(words)


def lasted(duration: int) -> str:
    for unit, name in ((DAY, "day"), (HOUR, "hour"), (MINUTE, "minute")):
        if duration >= 2 * unit:
            return wording.plural(round(duration / unit), name)
    return wording.plural(round(duration / SECOND), "second")


def when(event: Event) -> str:
    start = f"{wording.readable_time(event.start)} UTC"
    return f"{start}, for {lasted(event.end - event.start)}" if event.end else f"since {start}"


def lines(log: EventLog, *, with_interface: bool) -> Iterator[tuple[str, str]]:
    """Each with its style on a terminal."""
    for number, event in enumerate(log.events):
        where = f" on {event.interface}" if with_interface else ""
        heading = f"{event.kind.capitalize()}{where}, {when(event)}"
        yield "\n" * bool(number) + heading, "bold" if event.end else "bold red"
        yield f"  {event.summary}.", ""
        if event.names_hosts:
            yield f"  {command(event)}", "dim"
    if not log.events:
        yield NONE if log.complete else NONE.replace(".", " in the part that could be judged."), ""


def write_csv(log: EventLog, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    columns = ("kind", "who", "interface", "start", "end", "peak", "lower", "upper")
    writer.writerow([*columns, "summary", "command"])
    for event in log.events:
        times = format_time(event.start), format_time(event.end) if event.end else ""
        peak = event.peak.value, event.peak.lower, event.peak.upper
        row = event.kind, event.who, event.interface, *times, *peak, event.summary, command(event)
        writer.writerow(map(wording.spreadsheet_cell, row))
