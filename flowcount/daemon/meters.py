"""The one owner of the daemon's clock and meters. Here alone a step closes.

Feeds say which interfaces there are, and bring what was counted on them. Each interface is given
the meter that has its id, reshaped if need be. A meter that no feed lists is retired: it stays out
of sight until its windows are empty, so that a slip in the config costs no window.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Collect, Counting, Settings
from flowcount.daemon.exporter import source_of
from flowcount.daemon.feeds.feed import Counted, Feed, Interface
from flowcount.daemon.fitting import fitted_layout, log_changes
from flowcount.daemon.meter import Meter
from flowcount.sketch.counts import Counts, Layout

_BUSY_SECONDS = 0.1  # a file may play at full speed, and the metrics must still be renewed

log = logging.getLogger(__name__)


class ClosedStep(NamedTuple):
    end: int  # on the daemon's clock
    wall: int  # the same moment, since 1970
    seen: dict[str, tuple[dict[str, Counts], float]]  # by id: its counts, and the share watched
    whole: bool  # false if the daemon is stopping, and so has closed it early


class Meters:
    def __init__(
        self, settings: Settings, seed: int, clock: Clock, saved: dict[str, Meter]
    ) -> None:
        self.settings, self.seed, self.clock = settings, seed, clock
        self.by_id = dict(saved)
        self.interfaces: dict[str, Interface] = {}  # by name
        self.feeds: Sequence[Feed] = ()
        self.listeners: list[Callable[[ClosedStep], None]] = []
        self._discarded: dict[str, Meter] = {}
        self._looked_at = clock.now()  # up to here, the meters know how long they were watched
        self._open_step = self._looked_at // settings.step
        for meter in saved.values():
            meter.idle_until(self._open_step - 1)

    def layout_for(self, settings: Settings, counting: Counting, id: str) -> Layout:
        """What a feed must count in, so that the windows with that id go on if they can."""
        return fitted_layout(self.by_id.get(id), settings, counting, self.seed)

    def start(self, *feeds: Feed) -> None:
        """A feed that may fail in `configure` comes first, so that no other has changed by then."""
        self.feeds = feeds
        self._note_watched()
        self._follow_feeds()
        self._discard_retired()

    def by_name(self) -> dict[str, Meter]:
        return {name: self.by_id[each.id] for name, each in self.interfaces.items()}

    def take_discarded(self) -> dict[str, Meter]:
        """The meters that were given up with counts in them, since the last call."""
        discarded, self._discarded = self._discarded, {}
        return discarded

    def timeout(self) -> float:
        step_end = self.clock.seconds_until((self._open_step + 1) * self.settings.step)
        return min(step_end, *(feed.timeout() for feed in self.feeds))

    def poll(self) -> bool:
        """Do what is due. True if the metrics have changed."""
        before, deadline = (self._open_step, self.interfaces), time.monotonic() + _BUSY_SECONDS
        while True:
            self._gather(lambda feed: feed.poll())
            self._follow_feeds()
            next_step = self.clock.now() // self.settings.step
            if next_step == self._open_step:
                break
            self._end_step(next_step)
            if time.monotonic() > deadline:
                break
        return (self._open_step, self.interfaces) != before

    def configure(self, settings: Settings) -> None:
        """All or nothing. The open step goes on."""
        for feed in self.feeds:
            feed.check(settings)
        self._try_memory(settings)
        self._gather(lambda feed: feed.configure(settings))
        self.settings = settings
        self._follow_feeds()
        self._discard_retired()

    def close(self) -> None:
        self._gather(lambda feed: feed.close())
        self._close_step(whole=False)

    def _gather(self, call: Callable[[Feed], Iterable[Counted]]) -> None:
        """An interface whose count the call has ended was not watched while the call lasted."""
        for feed in self.feeds:
            self._note_watched()
            self._note_watched(unwatched=self._add(call(feed)))

    def _add(self, counted: Iterable[Counted]) -> set[str]:
        ids = set()
        for interface, step in counted:
            self._meter_for(interface).add(step)
            ids.add(interface.id)
        return ids

    def _note_watched(self, unwatched: Iterable[str] = ()) -> None:
        step = self.settings.step
        until = min(self.clock.now(), (self._open_step + 1) * step)
        share, self._looked_at = max(until - self._looked_at, 0) / step, max(until, self._looked_at)
        for each in self.interfaces.values():
            if each.up and not each.blind and each.id not in unwatched:
                self.by_id[each.id].watch(share)

    def _end_step(self, next_step: int) -> None:
        """After a stall, all that the feeds hold goes to the step that was open when it began.

        The times of those packets are unknown, and this way none outstays a window.
        """
        for feed in self.feeds:
            self._add(feed.take())
        self._note_watched()
        self._follow_feeds()
        self._close_step(whole=True)
        self._open_step, self._looked_at = next_step, next_step * self.settings.step
        windows = [each // self.settings.step for each in self.settings.windows]
        for meter in self.by_id.values():
            meter.idle_until(next_step - 1, watched=self.clock.skips_only_silence)
        for meter in self.by_name().values():
            meter.measure(windows)
        self._forget_retired()

    def _close_step(self, *, whole: bool) -> None:
        number, step = self._open_step, self.settings.step
        recent, end = self.settings.windows[0] // step, (number + 1) * step
        seen = {id: meter.close_step(number, recent) for id, meter in self.by_id.items()}
        for listener in self.listeners:
            listener(ClosedStep(end, self.clock.wall_at(end), seen, whole))

    def _follow_feeds(self) -> None:
        listed = [each for feed in self.feeds for each in feed.interfaces()]
        self.interfaces = {}
        for each in sorted(listed, key=lambda each: bool(source_of(each.id))):
            name = f"{each.name} (exporter)" if each.name in self.interfaces else each.name
            self._meter_for(each)
            self.interfaces[name] = each

    def _meter_for(self, interface: Interface) -> Meter:
        settings, layout = self.settings, interface.layout
        size = layout, settings.horizon, settings.budget(interface.counting)
        held = self.by_id.get(interface.id)
        if held and (held.layout, held.horizon, held.budget) == size:
            return held
        if held:
            log_changes(interface.name, held, layout)
        if held and held.folds_to(layout):
            held.reshape(*size)
            return held
        meter = self.by_id[interface.id] = self._new_meter(settings, interface)
        if held:
            self._discard(interface.id, held)
            if held.afresh_at or not held.is_idle(held.horizon):
                meter.afresh_at = self._open_step + (not held.is_idle(1))
        return meter

    def _new_meter(self, settings: Settings, interface: Interface) -> Meter:
        budget, now = settings.budget(interface.counting), self._open_step - 1
        return Meter(interface.layout, interface.directions, settings.horizon, now, budget)

    def _try_memory(self, settings: Settings) -> None:
        """Make the meters that must start afresh, and drop them: MemoryError comes in time."""
        tried = []
        for each in self.interfaces.values():
            if counting := _counting_of(settings, each.id):
                layout = self.layout_for(settings, counting, each.id)
                if not self.by_id[each.id].folds_to(layout):
                    planned = each._replace(counting=counting, layout=layout)
                    tried.append(self._new_meter(settings, planned))

    def _discard(self, id: str, meter: Meter) -> None:
        meter.close_step(self._open_step, 1)
        self._discarded[id] = meter

    def _discard_retired(self) -> None:
        """When it is new settings that leave no room for a meter, the operator is told."""
        for id, meter in self._forget_retired().items():
            log.warning(
                "%s: its windows are dropped: it is over %s", id, _cap(self.settings, id)[0]
            )
            self._discard(id, meter)

    def _forget_retired(self) -> dict[str, Meter]:
        """Drop those that are empty, and those that have no room. Returns the latter."""
        listed = {each.id for each in self.interfaces.values()}
        used = Counter(_cap(self.settings, id) for id in listed)
        retired = {id: meter for id, meter in self.by_id.items() if id not in listed}
        drop_unwanted_samples(self.settings, retired)
        crowded = {}
        for id, meter in sorted(retired.items(), key=lambda each: each[1].unwatched_for()):
            used[cap := _cap(self.settings, id)] += 1
            if meter.unwatched_for() >= meter.horizon:
                del self.by_id[id]
            elif used[cap] > cap[1]:
                crowded[id] = self.by_id.pop(id)
        return crowded


def drop_unwanted_samples(settings: Settings, meters: dict[str, Meter]) -> bool:
    """Where `who` is off, no file that is written from now on may hold an address.

    True if any meter had samples to drop.
    """
    dropped = False
    for id, meter in meters.items():
        counting = _counting_of(settings, id)
        if meter.layout.sampling and not (counting.who if counting else settings.has_who):
            meter.reshape(meter.layout._replace(sampling=None), meter.horizon, meter.budget)
            dropped = True
    return dropped


def _counting_of(settings: Settings, id: str) -> Counting | None:
    if source_of(id):
        return settings.counting if settings.collect else None
    return settings.counting if settings.pcap else settings.counting_for(id)


def _cap(settings: Settings, id: str) -> tuple[str, int]:
    """What limits the number of meters like this one: in words, and its value."""
    if not (source := source_of(id)):
        return "max_interfaces", settings.max_interfaces
    if source.if_index:
        return "max_interfaces, for ifIndexes", settings.max_interfaces
    return "collect.max_exporters", (settings.collect or Collect()).max_exporters
