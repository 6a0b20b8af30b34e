"""The first thing that an operator reads: all is quiet, or what is going on."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flowcount.events.event import Event
from flowcount.present import wording

_MOST_NAMED = 3


class Verdict(NamedTuple):
    state: str  # quiet, alarm, or blind if nothing can be said
    sentences: list[str]  # for an alarm, one for each event
    limits: Sequence[str] = ()  # why it may be wrong


def open_among(events: Iterable[Event]) -> list[Event]:
    """Floods first, since those cannot wait."""
    going_on = (each for each in events if each.end is None)
    return sorted(going_on, key=lambda each: (each.kind != "flood", -each.peak.value))


def heading(event: Event, now: int) -> str:
    began = wording.clock_time(event.start, now)
    return f"{event.kind.capitalize()} on {event.interface} since {began} UTC"


def verdict_on(events: list[Event], watched: dict[str, bool], started: int, now: int) -> Verdict:
    """`watched` says of every link whether a scan or a flood on it would be noticed."""
    if going_on := open_among(events):
        return Verdict("alarm", [f"{heading(each, now)}: {each.summary}" for each in going_on])
    if not any(watched.values()):
        return Verdict("blind", ["No link is being watched for scans and floods"])
    since = max([started, *(each.end or 0 for each in events)])
    sentence = f"All quiet since {wording.clock_time(since, now)} UTC"
    if others := [name for name, is_watched in watched.items() if not is_watched]:
        sentence += f", but scans and floods on {links(others)} would not be noticed"
    return Verdict("quiet", [sentence])


def links(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} links"
