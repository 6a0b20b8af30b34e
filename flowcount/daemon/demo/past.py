"""The demo's history. Its events are what the real judge makes of the made-up packets."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain

from flowcount.daemon.demo import traffic
from flowcount.daemon.demo.traffic import CONNECTIONS, UPLINK, Attack
from flowcount.events.event import Event
from flowcount.events.judge import Judge, Moment, Rules
from flowcount.events.window import Sight
from flowcount.history.entries import PERIOD, Entry
from flowcount.history.folder import Folder
from flowcount.history.record import Journal, Record, tag_of
from flowcount.sketch.counts import Census, Layout
from flowcount.units import DAY, HOUR, MINUTE, SECOND

DAYS = 3


def write_past(path: str, layout: Layout, until: int, attacks: list[Attack]) -> None:
    """Only the last hours have 5-minute periods, since writing a day of them takes seconds."""
    folder, lately = Folder(path), until - until % HOUR - HOUR
    first = lately - DAYS * DAY
    events = [e for each in attacks if each.end < until for e in _judged(layout, each)]
    periods = [(start, HOUR) for start in range(first, lately, HOUR)]
    periods += [(start, PERIOD) for start in range(lately, until, PERIOD)]
    for start, length in periods:
        time = Counter(dict.fromkeys(CONNECTIONS, length))
        record = Record(Census(layout._replace(sampling=None)), Journal(time, time))
        for link in CONNECTIONS:
            minutes = range(start, start + length, MINUTE)
            some = chain.from_iterable(traffic.packets(link, m, MINUTE, attacks) for m in minutes)
            record.census.add(link, traffic.counted_together(layout, some))
        for event in (each for each in events if each.overlaps(start, start + length)):
            record.journal.note(event, start + length)
        serial = (start - first) // SECOND + 1
        entry = Entry(start, length, tag_of(layout, ()), serial, serial, who=True)
        folder.write(entry, b"".join(record.encode()))


def _judged(layout: Layout, attack: Attack) -> Iterator[Event]:
    judge = Judge()
    for start in range(attack.start - 10 * MINUTE, attack.end + 5 * MINUTE, MINUTE):
        counts = traffic.counted_together(layout, traffic.packets(UPLINK, start, MINUTE, [attack]))
        judge.observe(
            Moment(start + MINUTE, start + MINUTE, MINUTE), counts.samples, Sight(), Rules()
        )
    return (each._replace(interface=UPLINK) for each in judge.events())
