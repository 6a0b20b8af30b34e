"""A judge for each interface that has the samples for one, and what the daemon says of events."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator

from flowcount.daemon.config.settings import Events, Settings
from flowcount.daemon.meters import ClosedStep, Meters
from flowcount.events.event import KINDS, Event
from flowcount.events.judge import Judge, Moment, Rules
from flowcount.events.thresholds import WINDOW
from flowcount.events.window import JUDGED, Sight
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.present.handshakes import passes_only_syns
from flowcount.sketch.sample import Sampling
from flowcount.units import SECOND, format_duration

log = logging.getLogger(__name__)


def can_judge(sampling: Sampling | None) -> bool:
    return bool(sampling and set(JUDGED.keys) <= set(sampling.keys))


def window_steps(settings: Settings) -> int:
    """The steps that are judged at a time: a minute's, if the windows reach that far."""
    return min(max(WINDOW // settings.step, 1), settings.horizon)


class Judges:
    def __init__(self, meters: Meters, saved: dict[str, Judge]) -> None:
        self.by_id = dict(saved)
        self.listeners: list[Callable[[Event], None]] = []  # of each that opens or ends
        self._meters = meters
        self._names: dict[str, str] = {}  # by id, as they were last listed
        self._judged_at = 0
        self.follow_meters()

    def follow_meters(self) -> None:
        """Where samples are no longer kept, nor is any address that a judge knows."""
        meters = self._meters
        self._names |= {each.id: name for name, each in meters.interfaces.items()}
        wanted = [id for id, meter in meters.by_id.items() if can_judge(meter.layout.sampling)]
        wanted = wanted if meters.settings.events else []
        for id in self.by_id.keys() - set(wanted):
            self._announce(id, self.by_id[id].finish())
        self.by_id = {id: self.by_id.get(id) or Judge() for id in wanted}
        self._names = {id: name for id, name in self._names.items() if id in meters.by_id}

    def judge(self, closed: ClosedStep) -> None:
        """At most once a second, however short the steps are."""
        settings = self._meters.settings
        since_last = max(settings.step, SECOND)
        if not closed.whole or closed.end - self._judged_at < since_last:
            return
        self.follow_meters()
        self._judged_at, steps = closed.end, window_steps(settings)
        moment = Moment(closed.end, closed.wall - closed.wall % SECOND, since_last)
        rules = Rules(*(settings.events or Events()))
        listed = {each.id: each for each in self._meters.interfaces.values()}
        for id, judge in self.by_id.items():
            meter, samples, sight = self._meters.by_id[id], None, judge.sight
            if (interface := listed.get(id)) and not meter.is_idle(steps):
                samples = meter.folded_samples(steps, JUDGED)
                only_syns = passes_only_syns([interface.counting.filter or ""], samples)
                sight = Sight(interface.sampling_rate > 1, interface.lacks_flags, only_syns)
            self._announce(id, judge.observe(moment, samples, sight, rules))

    def _announce(self, id: str, changed: list[Event]) -> None:
        for event in changed:
            name = self._names.get(id, id)
            if event.end is None:
                log.warning("%s: %s: %s", name, event.kind, event.summary)
            else:
                whose = f" ({event.who})" if event.who else ""
                lasted = format_duration(max(event.end - event.start, SECOND))
                log.info("%s: the %s%s has ended, after %s", name, event.kind, whose, lasted)
            for listener in self.listeners:
                listener(event._replace(interface=name))

    def _listed(self) -> Iterator[tuple[str, Judge]]:
        for name, interface in self._meters.interfaces.items():
            if judge := self.by_id.get(interface.id):
                yield name, judge

    def events(self) -> dict[str, list[Event]]:
        """By the name of each interface that is judged."""
        return {
            name: [each._replace(interface=name) for each in judge.events()]
            for name, judge in self._listed()
        }

    def open_events(self) -> list[Event]:
        return [
            each.event._replace(interface=name)
            for name, judge in self._listed()
            for each in judge.open
        ]

    def name_of(self, id: str) -> str:
        """Also of an interface that has just gone."""
        if id not in self._names:
            self._names |= {each.id: name for name, each in self._meters.interfaces.items()}
        return self._names.get(id, id)

    def usual_flows(self) -> dict[str, float]:
        usual = ((name, judge.past.usual_flows) for name, judge in self._listed())
        return {name: flows for name, flows in usual if flows is not None}

    def notes(self) -> dict[str, list[str]]:
        since = self._judged_at - self._meters.settings.windows[-1]
        return {name: list(judge.notes(since)) for name, judge in self._listed()}

    def readings(self) -> Iterator[Reading]:
        for name, judge in self._listed():
            who = self._meters.interfaces[name].counting.who
            sizes: Counter[tuple[str, str]] = Counter()
            for each in judge.open:
                named = (each.event.who or "") if who and who.top else ""
                sizes[each.event.kind, named] += round(each.size)
            for labels, size in sizes.items():
                yield Reading(metric.EVENT, (name, *labels), size)
            for kind in KINDS:
                yield Reading(metric.EVENTS, (name, kind), judge.opened[kind])
