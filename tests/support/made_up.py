"""The daemon's meters and judges in this process, on one made-up link and a clock of our own."""

from flowcount.daemon.config.settings import Counting, Settings, Who
from flowcount.daemon.feeds.feed import Feed, Interface
from flowcount.daemon.feeds.played import FileClock
from flowcount.daemon.judges import Judges
from flowcount.daemon.meters import Meters
from flowcount.daemon.network_readings import spelt_out
from flowcount.daemon.readings import read_all
from flowcount.sketch.counts import DIRECTIONS, Step
from flowcount.sketch.tally import Tally
from tests.support.captures import SECOND, T0

COUNTING = Counting(who=Who())


class MadeUpDaemon(Feed):
    def __init__(self, **settings):
        self.settings = Settings(**{"interfaces": {"eth0": COUNTING}} | settings)
        counting, self.clock = self.settings.interfaces["eth0"], FileClock()
        self.clock.origin = T0 * SECOND
        self.meters = Meters(self.settings, 0, self.clock, {})
        layout = self.meters.layout_for(self.settings, counting, "eth0")
        self.plan, self._empty, self._counted = counting.plan(layout), layout.empty_counts(), []
        self._interface = Interface("eth0", "eth0", counting, layout, DIRECTIONS, "ebpf", True)
        self.meters.start(self)
        self.judges = Judges(self.meters, {})
        self.meters.listeners.append(self.judges.judge)

    def counted(self, frames):
        tally = Tally(self.plan.layout)
        for each in frames:
            tally.core.add_packet(each, 1)
        return tally.finish()

    def step(self, incoming=None):
        step = Step({"in": incoming or self._empty, "out": self._empty})
        self._counted = [(self._interface, step)]
        self.clock.position += self.settings.step
        self.meters.poll()

    def readings(self):
        meters = self.meters
        yield from spelt_out(read_all(self.settings, meters.interfaces, meters.by_name(), 0))
        yield from self.judges.readings()

    def interfaces(self):
        return [self._interface]

    def take(self):
        return self._counted

    def configure(self, settings):
        return []

    def close(self):
        return []
