"""What one file of a history holds: a sketch file, whose header also has times and events."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from flowcount.events.event import Event, Identity
from flowcount.sketch import file as sketch_file
from flowcount.sketch.container import whole_number
from flowcount.sketch.counts import Census, Layout
from flowcount.text import printable

MAX_EVENTS = 500  # in a file, so that no traffic can make it grow
_MAX_LOST = 10


def tag_of(layout: Layout, selections: Iterable[str]) -> str:
    """Sizes are no part of it, since sketches of any two sizes merge."""
    sampled = layout.sampling.keys if layout.sampling else ()
    traits = json.dumps([layout.seed, layout.keys, sampled, sorted(selections)])
    return hashlib.sha256(traits.encode()).hexdigest()[:8]


@dataclass
class Journal:
    """All of a record but its sketches. It can be read without them."""

    watched: Counter[str] = field(default_factory=Counter)  # nanoseconds, by interface
    judged: Counter[str] = field(default_factory=Counter)  # how much of that for events too
    events: dict[Identity, tuple[int, Event]] = field(default_factory=dict)  # each as of a time
    unlisted: int = 0  # events that there was no room for
    lost: list[str] = field(default_factory=list)  # the damaged files that it should have held

    def note(self, event: Event, as_of: int) -> None:
        """An event is in each period that it lasted through. The latest word on it counts."""
        known = self.events.get(event.identity)
        if not known or (bool(known[1].end), known[0]) <= (bool(event.end), as_of):
            self.events[event.identity] = as_of, event

    def absorb(self, other: "Journal") -> None:
        self.watched.update(other.watched)
        self.judged.update(other.judged)
        for as_of, event in other.events.values():
            self.note(event, as_of)
        self.unlisted += other.unlisted
        self.lost += other.lost

    def fields(self) -> dict[str, Any]:
        events = sorted(self.events.values(), key=lambda each: -each[1].peak.value)
        return {
            "watched": self.watched,
            "judged": self.judged,
            "events": [{**event.fields(), "as_of": as_of} for as_of, event in events[:MAX_EVENTS]],
            "unlisted": self.unlisted + len(events[MAX_EVENTS:]),
            "lost": self.lost[:_MAX_LOST],
        }

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Journal":
        watched, judged = (
            Counter({printable(name): whole_number(n) for name, n in fields[each].items()})
            for each in ("watched", "judged")
        )
        lost = list(map(printable, fields["lost"]))
        journal = cls(watched, judged, {}, whole_number(fields["unlisted"]), lost)
        for each in fields["events"]:
            journal.note(Event.from_fields(each), whole_number(each["as_of"]))
        return journal


@dataclass
class Record:
    """Of the interfaces that are counted alike. An idle one is in the journal alone."""

    census: Census
    journal: Journal = field(default_factory=Journal)

    def absorb(self, other: "Record") -> None:
        self.census.absorb(other.census)
        self.journal.absorb(other.journal)

    def copy(self) -> "Record":
        """It shares the sketches, which nobody changes."""
        copy = Record(Census(self.census.layout))
        copy.absorb(self)
        return copy

    def named(self) -> set[str]:
        """The interfaces of which it holds addresses."""
        events = (event for _, event in self.journal.events.values())
        sampled = {name for name, counts in self.census.interfaces.items() if counts.samples}
        return sampled | {each.interface for each in events if each.names_hosts}

    def without_addresses(self, of: Callable[[str], bool]) -> "Record":
        """`of` chooses the interfaces."""
        bare = self.copy()
        for name in filter(of, self.census.interfaces):
            bare.census.interfaces[name] = self.census.interfaces[name]._replace(samples=None)
        events = {
            identity: (as_of, event.without_hosts() if of(event.interface) else event)
            for identity, (as_of, event) in self.journal.events.items()
        }
        return Record(bare.census, replace(bare.journal, events=events))

    def encode(self) -> Iterator[bytes]:
        return sketch_file.encode(self.census, planes=True, period=self.journal.fields())
