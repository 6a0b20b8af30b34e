"""The owner of the meters, through random steps, reloads and restarts, against exact sets."""

from collections import defaultdict
from io import BytesIO

from hypothesis import Phase
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from flowcount.daemon import state
from flowcount.daemon.clock import Clock, Stamp
from flowcount.daemon.config.settings import Counting, Settings, Who
from flowcount.daemon.feeds.feed import Feed, Interface
from flowcount.daemon.meters import Meters
from flowcount.sketch.counts import DIRECTIONS, Step
from flowcount.sketch.tally import Tally
from flowcount.sketch.who import answers, parse_query
from flowcount.units import KIB, SECOND
from tests.support.hosts import frame

NAMES = ("a", "b")
HORIZON = 6
SIZES = [(15, 64), (15, 32), (14, 32)]  # each folds to the next, and is exact for so few keys


class StillClock(Clock):
    def __init__(self, position):
        self.position = position

    def now(self):
        return self.position


class MadeUpLinks(Feed):
    def __init__(self, settings, layout_for):
        self._layout_for, self._tallies = layout_for, {}
        self.configure(settings)

    def send(self, name, direction, frames):
        for each in frames:
            self._tallies[name][1][direction].core.add_packet(each, 1)

    def interfaces(self):
        return [interface for interface, _ in self._tallies.values()]

    def take(self):
        return [
            (interface, Step({way: tally.take() for way, tally in tallies.items()}))
            for interface, tallies in self._tallies.values()
        ]

    close = take

    def configure(self, settings):
        counted, self._tallies = self.take(), {}
        for name, counting in settings.interfaces.items():
            layout = self._layout_for(settings, counting, name)
            interface = Interface(name, name, counting, layout, DIRECTIONS, "ring", True)
            self._tallies[name] = interface, {way: Tally(layout) for way in DIRECTIONS}
        return counted


countings = st.builds(
    lambda size, keys, who: Counting(k=size[0], m=size[1], keys=keys, who=who),
    st.sampled_from(SIZES),
    st.sampled_from([("flow",), ("flow", "src_ip")]),
    st.sampled_from(
        [None, Who(512 * KIB), Who(512 * KIB), Who(400 * KIB), Who(96 * KIB, ("flow",))]
    ),
)
configs = st.dictionaries(st.sampled_from(NAMES), countings, min_size=1).map(
    lambda own: Settings(interfaces=own, step=SECOND, windows=(SECOND, HORIZON * SECOND))
)


class Daemon(RuleBasedStateMachine):
    """Of each packet the model notes which sketches and samples must still hold it."""

    @initialize(settings=configs)
    def start(self, settings):
        self.clock, self.packets, self.shapes = StillClock(SECOND), defaultdict(list), {}
        self.open(settings, {})

    def open(self, settings, saved):
        self.meters = Meters(settings, 7, self.clock, saved)
        self.links = MadeUpLinks(settings, self.meters.layout_for)
        self.meters.start(self.links)
        self.follow(settings)

    @staticmethod
    def holders(counting):
        return {*counting.keys, *(["sample"] if counting.who else [])}

    def follow(self, settings):
        self.settings, discarded = settings, self.meters.take_discarded()
        for name in NAMES:
            counting, packets = settings.interfaces.get(name), self.packets[name]
            if not counting:
                for *_, holders in packets if not settings.has_who else ():
                    holders.discard("sample")
                continue
            shape = self.shapes.get(name)
            grows = bool(shape) and (counting.k > shape[0] or counting.m > shape[1])
            assert name not in discarded or grows
            self.shapes[name] = counting.k, counting.m
            if grows:
                packets.clear()
            for *_, holders in packets:
                holders &= self.holders(counting)

    @rule(
        name=st.sampled_from(NAMES),
        direction=st.sampled_from(DIRECTIONS),
        flows=st.lists(st.tuples(st.integers(1, 4), st.integers(1, 5)), min_size=1, max_size=5),
    )
    def send(self, name, direction, flows):
        if counting := self.settings.interfaces.get(name):
            frames = [frame(f"10.0.0.{host}", "10.0.1.1", port, 80) for host, port in flows]
            self.links.send(name, direction, frames)
            step = self.clock.position // SECOND
            self.packets[name] += [(step, direction, f, self.holders(counting)) for f in flows]

    @rule(milliseconds=st.sampled_from([300, 1000, 1000, 1000, 4000]))
    def wait(self, milliseconds):
        self.clock.position += milliseconds * 10**6
        self.meters.poll()

    @rule(settings=configs)
    def reload(self, settings):
        self.meters.configure(settings)
        self.follow(settings)

    @rule(settings=configs, downtime=st.sampled_from([0, 0, 1, 3]))
    def restart(self, settings, downtime):
        self.meters.close()
        saved = state.State(7, SECOND, Stamp(0, "", 0, 0), self.meters.by_id)
        self.clock.position += downtime * SECOND
        self.open(settings, state.decode(BytesIO(b"".join(state.encode(saved)))).meters)
        self.wait(1000)  # a step that was closed early may yet get more packets

    @invariant()
    def every_window_is_exact_or_says_that_it_is_not(self):
        assert list(self.meters.interfaces) == list(self.settings.interfaces)
        for name, meter in self.meters.by_name().items():
            assert meter.now == self.clock.position // SECOND - 1
            for steps in (1, 3, HORIZON):
                seen = [p for p in self.packets[name] if meter.now - steps < p[0] <= meter.now]
                for direction in ("in", "both"):
                    self.check(meter, direction, steps, seen)

    def check(self, meter, direction, steps, seen):
        own = [each for each in seen if direction in (each[1], "both")]
        counts = meter.counts(direction, meter.layout.keys, steps)
        assert counts.packets == len(own)
        found = counts.estimates()
        partial = set(meter.partly_counted(steps))
        if samples := meter.samples(direction, steps):
            found["sample"] = answers(samples, parse_query("flow"))[0].total
            partial |= {"sample"} if "flow" in meter.partly_counted(steps, samples=True) else set()
        for holder, estimate in found.items():
            held = [flow for _, _, flow, holders in own if holder in holders]
            assert estimate == len({f[0] if holder == "src_ip" else f for f in held})
            missed = [step for step, _, _, holders in seen if holder not in holders]
            assert holder in partial or not missed


TestDaemon = Daemon.TestCase
TestDaemon.settings = hypothesis_settings(
    max_examples=30, stateful_step_count=25, phases=[Phase.generate]
)  # shrinking takes minutes
