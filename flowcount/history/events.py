"""The events that histories remember. Only the headers of their files are read."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from flowcount.errors import UsageError
from flowcount.events.event import Event, Identity
from flowcount.history.coverage import Coverage
from flowcount.history.entries import PERIOD
from flowcount.history.reading import Ask, History, Reading, nothing_recorded
from flowcount.history.record import MAX_EVENTS, Journal
from flowcount.units import LAST_TIME, format_time


class Remembered(NamedTuple):
    events: list[Event]
    coverage: Coverage  # by the time that each interface was judged
    notes: list[str]
    lost: dict[str, str]  # damaged files, each with its trouble


def read_events(history: History, ask: Ask, current: Iterable[Event] | None = None) -> Remembered:
    """`current` has what a daemon's judges know now. Without it, the newest period stands in."""
    known = None if current is None else {each.identity: each for each in current}
    return Reading([history], ask).run(lambda reading: _events(reading, known))


def _events(reading: Reading, current: dict[Identity, Event] | None) -> Remembered:
    ask, (oldest, newest) = reading.ask, reading.extent()
    if ask.until <= oldest or (current is None and ask.since >= newest):
        raise nothing_recorded(oldest, newest)
    all_told, judged = _all_told(reading), Counter[str]()
    later_damage, reading.lost = reading.lost, {}
    files = reading.files(ask.since, ask.until, lambda _: False)
    for _, header in reading.headers(files):
        judged.update({name: n for name, n in header.journal.judged.items() if ask.wants(name)})
        all_told.unlisted += header.journal.unlisted
    since = max(min([ask.since, *(each.entry.start for each in files)]), oldest)
    until = min(max([ask.until, *(each.entry.end for each in files)]), newest)

    def as_it_is_now(as_of: int, event: Event) -> Event:
        """One that a crash or a stop left open ends where it was last seen."""
        goes_on = current is None and as_of > newest - PERIOD
        return event if event.end or goes_on else event._replace(end=as_of)

    events = {identity: as_it_is_now(*each) for identity, each in all_told.events.items()}
    listed = [
        each
        for each in (events | (current or {})).values()
        if ask.wants(each.interface) and each.overlaps(ask.since, ask.until)
    ]
    notes = [f"the history begins at {format_time(oldest)}"] if 0 < ask.since < oldest else []
    since = min(since, until - 1)
    coverage = Coverage(since, until, {n: min(t / (until - since), 1) for n, t in judged.items()})
    if not judged:
        notes.append("no link was judged in that span: events need `who: true`")
    if all_told.unlisted:
        notes.append(f"a period keeps its {MAX_EVENTS} largest events, and some had more")
    if later_damage.keys() - reading.lost.keys():
        notes.append("a later file is damaged, so an event may have lasted longer than is shown")
    return Remembered(sorted(listed, key=Event.order), coverage, notes, reading.lost)


def _all_told(reading: Reading) -> Journal:
    """Later files count too, since they say how an event ended."""
    ask, told = reading.ask, Journal()
    for _, header in reading.headers(reading.files(ask.since, LAST_TIME, lambda _: False)):
        told.watched.update(header.journal.watched)
        for as_of, event in header.journal.events.values():
            if ask.wants(event.interface) and event.start < ask.until:
                told.note(event, as_of)
    if told.watched and not any(map(ask.wants, told.watched)):
        raise UsageError(f"no such interface: there are {', '.join(sorted(told.watched))}")
    return told
