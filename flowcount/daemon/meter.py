"""One interface's sliding windows and running totals. It knows steps, but no clock or socket."""

import threading
from collections import Counter
from collections.abc import Iterable
from functools import reduce
from itertools import product
from operator import add
from typing import Any, Self

from flowcount.daemon.ledger import Ledger
from flowcount.daemon.trend import Series, Totals, Trend
from flowcount.errors import FlowcountError, UsageError
from flowcount.sketch.container import Sections, json_section, whole_number
from flowcount.sketch.counts import BOTH, NO_PACKETS, Counts, Layout, Step
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.history import MAX_HORIZON, History, MappedHistory
from flowcount.sketch.keys import parse_keys
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples, Sampling, union_of
from flowcount.sketch.sample_history import SampleHistory
from flowcount.sketch.shape import exact_shape


class Meter:
    """The step loop alone changes it. Other threads may call `counts`, `samples` and `export`."""

    def __init__(
        self, layout: Layout, captured: tuple[str, ...], horizon: int, now: int, budget: int
    ) -> None:
        self.layout = layout
        self.horizon = horizon
        self.now = now  # the step closed last
        self.budget = budget
        # Since the daemon started:
        self.packets: Counter[str] = Counter()  # by direction
        self.skipped: Counter[str] = Counter()  # by reason
        self.new: dict[tuple[str, str], float] = {}  # by direction and key
        self.dropped = self.lost_inserts = self.lost_keys = self.coarsened = 0
        self.trend = Trend()
        self._captured = captured  # in and out; or, for a file, both
        self._histories: dict[tuple[str, str], History] = {
            (direction, key): MappedHistory(layout.shape, horizon, now)
            for direction in captured
            for key in layout.keys
        }
        self._samples: dict[str, SampleHistory] = {}  # by direction
        self._resample(layout.sampling, horizon)
        # By window: the step until which its estimates hold on an idle link, and those.
        self._measured: dict[int, tuple[int, dict[Series, Estimate]]] = {}
        self._ledger = Ledger(len(captured), horizon)
        self._lock = threading.RLock()

    @property
    def directions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self._captured, BOTH)))

    def _parts(self, direction: str) -> tuple[str, ...]:
        return self._captured if direction == BOTH else (direction,)

    def window(self, direction: str, key: str, steps: int) -> MinCount:
        shape, seed, *_ = self.layout
        parts = (self._histories[part, key].window(steps) for part in self._parts(direction))
        return reduce(
            MinCount.union, (MinCount.from_cells(cells, shape, seed, key) for cells in parts)
        )

    def measure(self, windows: Iterable[int]) -> dict[Series, Estimate]:
        """Every estimate for those windows, as of now. The trend remembers them."""
        estimates: dict[Series, Estimate] = {}
        for steps in windows:
            if steps not in self._measured or self._measured[steps][0] < self.now:
                self._measured[steps] = self._measure_window(steps)
            estimates |= self._measured[steps][1]
        totals = {
            direction: Totals(self.packets_seen(direction), self.new.get((direction, "flow"), 0))
            for direction in self.directions
        }
        self.trend.record(self.now, estimates, totals)
        return estimates

    def _measure_window(self, steps: int) -> tuple[int, dict[Series, Estimate]]:
        (shape, seed, keys, _), estimates, lasts = self.layout, {}, []
        for key in keys:
            sketches = {}
            for part in self._captured:
                cells, last = self._histories[part, key].lasting_window(steps)
                sketches[part] = MinCount.from_cells(cells, shape, seed, key)
                lasts.append(last)
            for direction, sketch in _with_union(sketches).items():
                estimates[direction, key, steps] = sketch.estimate()
        return min(lasts), estimates

    def packets_seen(self, direction: str) -> int:
        return self.packets.total() if direction == BOTH else self.packets[direction]

    def samples(self, direction: str, steps: int) -> Samples | None:
        with self._lock:
            if not self._samples:
                return None
            parts = [self._samples[part].window(steps) for part in self._parts(direction)]
        return union_of(parts)

    def samples_by_direction(self, steps: int) -> dict[str, Samples | None]:
        parts = {part: self.samples(part, steps) for part in self._captured}
        return parts | {BOTH: union_of(parts.values())}

    def coverage(self, steps: int) -> float:
        return self._ledger.coverage(steps)

    def was_watched(self, steps: int) -> bool:
        with self._lock:
            parts = range(len(self._captured))
            return bool(self.coverage(steps)) or any(
                any(self._ledger.verdicts(n, steps)) for n in parts
            )

    def counts(self, direction: str, keys: tuple[str, ...], steps: int) -> Counts:
        with self._lock:
            if not set(keys) <= set(self.layout.keys):
                raise UsageError("a reload has just changed the keys: ask again")
            verdicts = list(NO_PACKETS)
            for part in self._parts(direction):
                own = self._ledger.verdicts(self._captured.index(part), steps)
                verdicts = list(map(add, verdicts, own))
            return Counts({key: self.window(direction, key, steps) for key in keys}, verdicts)

    def idle_until(self, now: int, *, watched: bool = False) -> None:
        """Let steps without packets pass, up to and with `now`."""
        if now > self.now:
            with self._lock:
                self._ledger.advance(now - self.now, watched=watched)
                for history in self._histories.values():
                    history.advance(now)
                for samples in self._samples.values():
                    samples.advance(now)
                self.now = now

    def close_step(self, now: int, step: Step | None, watched: float, recent: int) -> None:
        """`watched` is a share of the step. A key is new if the `recent` steps before lack it."""
        now = max(now, self.now)
        self.idle_until(now - 1)
        counts = step.counts if step and any(c.packets for c in step.counts.values()) else {}
        if step:
            self._add_totals(step)
        if counts:
            self._measured.clear()
            self._add_new(counts, recent)
        with self._lock:
            self._ledger.advance(now - self.now)
            self._ledger.record(watched, [n for each in counts.values() for n in each.verdicts])
            for (direction, key), history in self._histories.items():
                cells = counts[direction].sketches[key].cells if counts else None
                self.coarsened += history.advance(now, cells)
            for direction, samples in self._samples.items():
                self.coarsened += samples.advance(
                    now, counts[direction].samples if counts else None
                )
            self.now = now

    def _add_totals(self, step: Step) -> None:
        self.dropped += step.dropped
        self.lost_inserts += step.lost_inserts
        self.lost_keys += step.lost_keys
        for direction, counts in step.counts.items():
            self.packets[direction] += counts.packets
            self.skipped.update(counts.skipped)

    def _add_new(self, counts: dict[str, Counts], recent: int) -> None:
        for key in self.layout.keys:
            seen = _with_union({part: each.sketches[key] for part, each in counts.items()})
            for direction, sketch in seen.items():
                new = sketch.difference(self.window(direction, key, recent)).value
                self.new[direction, key] = self.new.get((direction, key), 0) + new

    def reshape(self, layout: Layout, horizon: int, budget: int) -> None:
        """Fold to a shape no larger, and take another horizon. Keys that are new start empty."""
        shape, _, keys, sampling = layout
        with self._lock:
            held = self._histories
            self._measured.clear()
            self._histories = {
                name: held[name].resized(shape, horizon)
                if name in held
                else MappedHistory(shape, horizon, self.now)
                for name in product(self._captured, keys)
            }
            self._ledger.resize(horizon)
            self._resample(sampling, horizon)
            self.layout = layout
            self.horizon, self.budget = horizon, budget

    def _resample(self, sampling: Sampling | None, horizon: int) -> None:
        """Samples that cannot fold to that shape start empty."""
        held, self._samples = self._samples, {}
        if sampling is None:
            return
        for direction in self._captured:
            old = held.get(direction)
            if old and old.sampling.shape.common(sampling.shape) == sampling.shape:
                self._samples[direction] = old.resized(sampling, horizon)
            else:
                self._samples[direction] = SampleHistory(
                    sampling, self.layout.seed, horizon, self.now
                )

    def export(self, name: str) -> list[bytes]:
        """Its sections of the state file."""
        with self._lock:
            header = {
                **self.layout.shape._asdict(),
                "name": name,
                "keys": self.layout.keys,
                "directions": self._captured,
                "horizon": self.horizon,
                "now": self.now,
                "budget": self.budget,
            }
            if self.layout.sampling:
                header["samples"] = self.layout.sampling.fields()
            histories = [history.to_bytes() for history in self._histories.values()]
            samples = [section for each in self._samples.values() for section in each.sections()]
            return [json_section(header), self._ledger.to_bytes(), *histories, *samples]

    @classmethod
    def restore(cls, header: Any, sections: Sections, seed: int, captured: tuple[str, ...]) -> Self:
        """The reverse of `export`, whose first section is `header`."""
        horizon = whole_number(header["horizon"], MAX_HORIZON + 1)
        if tuple(header["directions"]) != captured or not horizon:
            raise FlowcountError("an interface makes no sense")
        sampling = Sampling.from_fields(header["samples"]) if "samples" in header else None
        layout = Layout(
            exact_shape(header["k"], header["m"]), seed, parse_keys(header["keys"]), sampling
        )
        now, budget = whole_number(header["now"]), whole_number(header["budget"])
        meter = cls(layout, captured, horizon, now, budget)
        meter._ledger.restore(sections.next_bytes())
        for history in meter._histories.values():
            history.restore(sections.next_bytes())
        for samples in meter._samples.values():
            samples.restore(sections)
        return meter


def _with_union(by_direction: dict[str, MinCount]) -> dict[str, MinCount]:
    return by_direction | {BOTH: reduce(MinCount.union, by_direction.values())}
