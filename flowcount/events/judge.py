"""The judge of one link: it puts each window to the rules, and follows what they find over time.

A finding goes to the open event of its kind whose host it overlaps, so one cause is one event.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_network
from typing import Any, NamedTuple

from flowcount.events import flood, scan, surge
from flowcount.events import thresholds as limit
from flowcount.events.event import FLOOD, SCAN, SURGE, Event, Finding, Network, contains, name_of
from flowcount.events.past import EVERY, Lesson, Load, Past, peaks_of
from flowcount.events.thresholds import WINDOW
from flowcount.events.window import IDLE_BYTES, JUDGED, Sight, Window, at
from flowcount.sketch.container import whole_number
from flowcount.sketch.sample import Samples
from flowcount.sketch.who import UNANSWERED

_ENDED_KEPT = 100


class Rules(NamedTuple):
    ignore: tuple[str, ...] = ()  # addresses and prefixes
    sensitivity: str = "normal"


class Moment(NamedTuple):
    """The end of a window."""

    now: int  # on a clock that never steps
    wall: int  # since 1970: only to date events
    step: int  # the time since the window before


@dataclass
class OpenEvent:
    event: Event
    who: Network | None
    size: float  # in the last window that showed it
    seen_at: int
    ends_at: int  # on the wall clock, if no later window shows it


class Judge:
    def __init__(self) -> None:
        self.open: list[OpenEvent] = []
        self.ended: deque[Event] = deque(maxlen=_ENDED_KEPT)
        self.opened: Counter[str] = Counter()  # by kind, since the start
        self.sight = Sight()
        self.past = Past()
        self._first: int | None = None  # when the first window began to fill
        self._learned_at = 0
        self._surging_since: Moment | None = None
        self._crowded_at: int | None = None

    def observe(
        self, moment: Moment, samples: Samples | None, sight: Sight, rules: Rules
    ) -> list[Event]:
        """Judge a window, whose samples may be None if it is idle. Returns what opened or ended."""
        if self._first is None:
            self._first = moment.now - moment.step
        filled = min((moment.now - self._first) / WINDOW, 1)
        self.sight = sight._replace(one_way=self.sight.one_way)
        window, worst = None, None
        changed = self._end([each for each in self.open if self._is_over(each, moment, rules)])
        if samples and any(len(samples.by_key[key].entries) >= IDLE_BYTES for key in JUDGED.keys):
            window = Window(samples, self.sight, rules.ignore, filled, self.past.usually_answered)
            self.sight = window.sight
            worst, found = self._apply_rules(moment, window, rules)
            changed += found
        else:
            self._surging_since = None
        if filled == 1 and moment.now - self._learned_at >= EVERY:
            self._learn(moment.now, window, worst)
        return changed

    def events(self) -> list[Event]:
        return [*self.ended, *(each.event for each in self.open)]

    def finish(self, now: int | None = None) -> list[Event]:
        """End the events that the window at `now` did not show; or, with none given, all."""
        return self._end([each for each in self.open if each.seen_at != now])

    def notes(self, since: int = 0) -> Iterator[str]:
        """Why it cannot judge well, or could not at some time since then."""
        if self.sight.sampled:
            yield "packets are sampled, so no scan is named, and sizes are of the sampled packets"
        if self.sight.only_syns:
            yield "the filter passes no ACK, so no scan is named, and a crowd may pass for a flood"
        if self.sight.one_way:
            yield "only one direction is seen, so only TCP scans are named, and fewer floods"
        if self.sight.lacks_flags:
            yield "there are no TCP flags, so a scan or a flood that draws replies is missed"
        if self.past.length < limit.SURGE_PAST:
            yield "there is little past to compare with, so only what is beyond doubt is named"
        if self._crowded_at is not None and self._crowded_at >= since:
            yield f"more went on at once than the {limit.MAX_OPEN} events of a kind that are named"

    def _named(self, *kinds: str) -> list[Network]:
        return [each.who for each in self.open if each.who and each.event.kind in kinds]

    def _apply_rules(
        self, moment: Moment, window: Window, rules: Rules
    ) -> tuple[tuple[float, Network] | None, list[Event]]:
        floors = limit.Floors().times(limit.SENSITIVITIES[rules.sensitivity])
        floods = flood.find(window, self.past, floors, self._named(FLOOD), list(rules.ignore))
        changed = self._follow(FLOOD, floods, moment)
        victims = [each.who for each in floods if each.who]
        scans = scan.find(window, self.past, floors, self._named(SCAN), victims)
        changed += self._follow(SCAN, scans.found, moment)

        known = [each for each in self.open if each.event.kind == SURGE]
        scanned = sum(each.size for each in self.open if each.event.kind == SCAN)
        if self._named(FLOOD) or not (
            surges := surge.find(window, self.past, floors, moment.now, bool(known), scanned)
        ):
            self._surging_since = None
        else:
            since = self._surging_since = self._surging_since or moment
            if known or moment.now - since.now + moment.step >= limit.SURGE_LASTS:
                changed += self._follow(SURGE, surges, moment, since.wall - since.step)
        return scans.worst, changed

    def _follow(
        self, kind: str, findings: list[Finding], moment: Moment, start: int | None = None
    ) -> list[Event]:
        changed, seen = [], set()
        for found in sorted(findings, key=lambda each: -each.size.value):
            alike = [each for each in self.open if each.event.kind == kind]
            same = [e for e in alike if kind == SURGE or _overlap(e.who, found.who)]
            if not same and len(alike) >= limit.MAX_OPEN:
                self._crowded_at = moment.now
                continue
            if not same:
                who = name_of(found.who) if found.who else None
                began = max(start or moment.wall - moment.step, 0)
                event = Event(kind, who, began, None, found.size, found.summary, found.evidence)
                event = event._replace(number=self.opened[kind])
                self.open.append(same_one := OpenEvent(event, found.who, 0, 0, 0))
                self.opened[kind] += 1
                changed.append(event)
                same = [same_one]
            if id(same[0]) not in seen:
                seen.add(id(same[0]))
                _update(same[0], found, moment)
                changed += self._end(same[1:])  # they have turned out to be parts of the first
        return changed

    def _is_over(self, each: OpenEvent, moment: Moment, rules: Rules) -> bool:
        ignored = each.who and any(contains(ip_network(n, False), each.who) for n in rules.ignore)
        return bool(ignored) or moment.now - each.seen_at >= limit.LINGER

    def _end(self, over: list[OpenEvent]) -> list[Event]:
        ended = [each.event._replace(end=each.ends_at) for each in over]
        self.open = [each for each in self.open if not any(each is other for other in over)]
        self.ended.extend(ended)
        return ended

    def _learn(self, now: int, window: Window | None, worst: tuple[float, Network] | None) -> None:
        lesson = Lesson(now, Load(), {})
        if window:
            scanners = at("src_ip", self._named(SCAN))  # or their targets would learn to expect it
            peaks = peaks_of(
                window.tries.without(scanners), window.count, scan.GROUPINGS + flood.GROUPINGS, now
            )
            peaks |= peaks_of(window.flows, "flow", surge.GROUPINGS, now)
            if not window.sees_answers:
                peaks |= peaks_of(
                    window.contacts.without(scanners), UNANSWERED, flood.GROUPINGS, now
                )
            size, scanner = worst or (0, None)
            load = Load(len(window.flows) * window.flows.scale, window.answered, size)
            lesson = Lesson(now, load, peaks, scanner)
        self._learned_at = now
        self.past.learn(
            lesson,
            self._named(SCAN, FLOOD, SURGE),
            attacked=bool(self._named(FLOOD)) or self._scans_fill(lesson.load.flows),
            calm=not self._surging_since and not any(e.event.kind == SURGE for e in self.open),
        )

    def _scans_fill(self, flows: float) -> bool:
        """A small scan that goes on for days must not keep the usual load from being learned."""
        return 10 * sum(each.size for each in self.open if each.event.kind == SCAN) > flows

    def fields(self) -> dict[str, Any]:
        """For the state file."""
        return {
            "open": [[e.event.fields(), e.size, e.seen_at, e.ends_at] for e in self.open],
            "ended": [each.fields() for each in self.ended],
            "one_way": self.sight.one_way,
            "past": self.past.fields(),
        }

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Judge":
        judge = cls()
        for stored, size, *times in fields["open"]:
            event, (seen_at, ends_at) = Event.from_fields(stored), map(whole_number, times)
            who = ip_network(event.who) if event.who else None
            judge.open.append(OpenEvent(event, who, float(size), seen_at, ends_at))
        judge.ended.extend(map(Event.from_fields, fields["ended"]))
        judge.sight = Sight(one_way=bool(fields["one_way"]))
        judge.past.restore(fields["past"])
        return judge


def _overlap(a: Network | None, b: Network | None) -> bool:
    return bool(a and b and a.version == b.version and a.overlaps(b))


def _update(held: OpenEvent, found: Finding, moment: Moment) -> None:
    """Its name changes only to a prefix around it, so that its alert does not flap."""
    event, wider = held.event, found.who and held.who and found.who.prefixlen < held.who.prefixlen
    if found.who and wider and event.kind != SURGE:
        held.who, event = found.who, event._replace(who=name_of(found.who))
    if found.who == held.who and (wider or found.size.value > event.peak.value):
        event = event._replace(summary=found.summary, evidence=found.evidence)
    if found.size.value > event.peak.value:
        event = event._replace(peak=found.size)
    # A cause stays in the window after it has stopped. So its end is put a window earlier.
    held.ends_at = max(held.ends_at or moment.wall, moment.wall - WINDOW + moment.step)
    held.event, held.size, held.seen_at = event, found.size.value, moment.now
