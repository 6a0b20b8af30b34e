"""The demo's feed. It starts a while ago, so that there is a past, and catches up at once."""

import time
from collections.abc import Iterator

from flowcount.daemon.config.settings import Settings
from flowcount.daemon.demo import MADE_UP, traffic
from flowcount.daemon.feeds.feed import Counted, Feed, Interface, LayoutFor
from flowcount.daemon.feeds.played import FileClock
from flowcount.sketch.counts import DIRECTIONS, Step
from flowcount.units import SECOND


class MadeUpFeed(Feed):
    def __init__(
        self,
        start: int,
        attacks: list[traffic.Attack],
        settings: Settings,
        layout_for: LayoutFor,
        clock: FileClock,
    ) -> None:
        clock.origin = start
        self._clock, self._step, self._attacks = clock, settings.step, attacks
        self._interfaces = [
            Interface(name, name, own, layout_for(settings, own, name), DIRECTIONS, MADE_UP, True)
            for name, own in settings.interfaces.items()
        ]

    def interfaces(self) -> list[Interface]:
        return self._interfaces

    def timeout(self) -> float:
        step_end = self._clock.wall_at(self._clock.position + self._step)
        return max(step_end - time.time_ns(), 0) / SECOND

    def poll(self) -> list[Counted]:
        if not self.timeout():
            self._clock.position += self._step
        return []

    def take(self) -> Iterator[Counted]:
        start = self._clock.wall_at(self._clock.position - self._step)
        for each in self._interfaces:
            packets = traffic.packets(each.name, start, self._step, self._attacks)
            yield each, Step(traffic.counted_by_direction(each.layout, packets))

    def configure(self, settings: Settings) -> list[Counted]:
        return []

    def close(self) -> list[Counted]:
        return []
