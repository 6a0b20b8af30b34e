"""One interface's sliding windows and running totals. It knows steps, but no clock or socket."""

import threading
from collections import Counter
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any, Self

from flowcount.daemon.ledger import Ledger
from flowcount.daemon.trend import Series, Totals, Trend
from flowcount.errors import FlowcountError, UsageError
from flowcount.sketch.container import Sections, json_section, whole_number
from flowcount.sketch.counts import BOTH, NO_PACKETS, Counts, Layout, Step
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import parse_key, parse_keys
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.pool import MAX_HORIZON, MappedPool, Pool
from flowcount.sketch.sample import Samples, Sampling, union_of
from flowcount.sketch.sample_pool import SamplePool
from flowcount.sketch.shape import exact_shape


class Meter:
    """The step loop alone changes it. Other threads may read it, and `export` it."""

    def __init__(
        self, layout: Layout, captured: tuple[str, ...], horizon: int, now: int, budget: int
    ) -> None:
        self.layout = layout
        self.horizon = horizon
        self.now = now  # the step closed last
        self.budget = budget
        self.afresh_at = 0  # if it replaced a meter that held packets: its first whole step
        # Since the daemon started:
        self.packets: Counter[str] = Counter()  # by direction
        self.skipped: Counter[str] = Counter()  # by reason
        self.new: dict[tuple[str, str], float] = {}  # by direction and key
        self.dropped = self.lost_inserts = self.lost_keys = self.coarsened = 0
        self.trend = Trend()
        self._captured = captured  # in and out; or, for a file, both
        self._sketches = {
            (direction, key): MappedPool(layout.shape, horizon, now)
            for direction in captured
            for key in layout.keys
        }
        self._samples: dict[str, SamplePool] = {}  # by direction
        self._resample(layout.sampling, horizon)
        # For each key that a reload added, its first whole step: of the sketches, and the samples.
        self._since: dict[str, dict[str, int]] = {"keys": {}, "samples": {}}
        self._open: Step | None = None  # what the open step has seen so far
        self._watched = 0.0  # and the share of it that has been watched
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
        parts = (self._sketches[part, key].window(steps) for part in self._parts(direction))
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
                cells, last = self._sketches[part, key].lasting_window(steps)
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

    def folded_samples(self, steps: int, sampling: Sampling) -> Samples:
        """`samples(BOTH, steps).folded(sampling)`, in a fraction of the time."""
        with self._lock:
            first, *others = self._samples.values()
            return first.joined_window(others[0] if others else None, steps, sampling)

    def samples_by_direction(self, steps: int) -> dict[str, Samples | None]:
        parts = {part: self.samples(part, steps) for part in self._captured}
        return parts | {BOTH: union_of(parts.values())}

    def is_idle(self, steps: int) -> bool:
        return not self._ledger.packets(steps)

    def coverage(self, steps: int) -> float:
        return self._ledger.coverage(steps)

    def was_watched(self, steps: int) -> bool:
        with self._lock:
            return self._ledger.blank_steps() < steps

    def unwatched_for(self) -> int:
        """In steps, up to the horizon."""
        return 0 if self._open or self._watched else self._ledger.blank_steps()

    def partly_counted(self, steps: int, *, samples: bool = False) -> dict[str, int]:
        """The keys that have missed packets of that window, with the steps that each has seen."""
        with self._lock:
            since = self._since["samples" if samples else "keys"]
            seen = {key: max(self.now + 1 - first, 0) for key, first in since.items()}
            packets = self._ledger.packets
            partial = {k: n for k, n in seen.items() if n < steps and packets(n) < packets(steps)}
            if self.afresh_at and (age := max(self.now + 1 - self.afresh_at, 0)) < steps:
                sampled = self.layout.sampling.keys if self.layout.sampling else ()
                return dict.fromkeys(sampled if samples else self.layout.keys, age) | partial
            return partial

    def counts(self, direction: str, keys: tuple[str, ...], steps: int) -> Counts:
        with self._lock:
            if not set(keys) <= set(self.layout.keys):
                raise UsageError("a reload has just changed the keys: ask again")
            verdicts = list(NO_PACKETS)
            for part in self._parts(direction):
                own = self._ledger.verdicts(self._captured.index(part), steps)
                verdicts = list(map(add, verdicts, own))
            return Counts({key: self.window(direction, key, steps) for key in keys}, verdicts)

    def _pools(self) -> list[Pool[Any, Any]]:
        """In the order of the state file."""
        return [*self._sketches.values(), *self._samples.values()]

    def add(self, step: Step) -> None:
        """To the open step."""
        self._open = self._open.joined(step) if self._open else step

    def watch(self, share: float) -> None:
        """Note that this much more of the open step has been watched."""
        self._watched += share

    def idle_until(self, now: int, *, watched: bool = False) -> None:
        """Let steps without packets pass, up to and with `now`."""
        if now > self.now:
            with self._lock:
                self._ledger.advance(now - self.now, watched=watched)
                for pool in self._pools():
                    pool.advance(now)
                self.now = now

    def close_step(self, now: int, recent: int) -> tuple[dict[str, Counts], float]:
        """The open step becomes step `now`. A key is new if the `recent` steps before lack it.

        Returns its counts by direction, or none if it was idle, and the share that was watched.
        """
        now = max(now, self.now)
        self.idle_until(now - 1)
        step, watched, self._open, self._watched = self._open, self._watched, None, 0
        counts = step.counts if step and step.packets else {}
        if step:
            self._add_totals(step)
        if counts:
            self._measured.clear()
            self._add_new(counts, recent)
        with self._lock:
            self._ledger.advance(now - self.now)
            self._ledger.record(watched, [n for each in counts.values() for n in each.verdicts])
            for (direction, key), pool in self._sketches.items():
                cells = counts[direction].sketches[key].cells if counts else None
                self.coarsened += pool.advance(now, cells)
            for direction, sample_pool in self._samples.items():
                samples = counts[direction].samples if counts else None
                self.coarsened += sample_pool.advance(now, samples)
            self.now = now
        return counts, watched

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

    def folds_to(self, layout: Layout) -> bool:
        return self.layout.shape.folds_to(layout.shape)

    def reshape(self, layout: Layout, horizon: int, budget: int) -> None:
        """Fold to a shape no larger, and take another horizon. Keys that are new start empty."""
        shape, _, keys, sampling = layout
        with self._lock:
            held = self._sketches
            self._measured.clear()
            self._sketches = {
                (direction, key): held[direction, key].resized(shape, horizon)
                if (direction, key) in held
                else MappedPool(shape, horizon, self.now)
                for direction in self._captured
                for key in keys
            }
            self._ledger.resize(horizon)
            self._note_new_keys("keys", keys, self.layout.keys)
            kept = self._resample(sampling, horizon)
            self._note_new_keys("samples", sampling.keys if sampling else (), kept)
            self._open = self._open and self._open.reshaped(layout)
            self.layout, self.horizon, self.budget = layout, horizon, budget

    def _note_new_keys(self, kind: str, keys: Iterable[str], kept: tuple[str, ...]) -> None:
        first = self.now + 1 + bool(self._open and self._open.packets)
        before = self._since[kind]
        self._since[kind] = {
            key: before[key] if key in kept else first
            for key in keys
            if key in before or key not in kept
        }

    def _resample(self, sampling: Sampling | None, horizon: int) -> tuple[str, ...]:
        """Returns the keys whose samples were kept: none, if they cannot fold to that shape."""
        held, self._samples, old = self._samples, {}, self.layout.sampling
        if sampling is None:
            return ()
        folds = held and old and old.shape.folds_to(sampling.shape)
        for direction in self._captured:
            self._samples[direction] = (
                held[direction].resized(sampling, horizon)
                if folds
                else SamplePool(sampling, self.layout.seed, horizon, self.now)
            )
        return old.keys if old and folds else ()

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
            if self.afresh_at:
                header["afresh_at"] = self.afresh_at
            if any(self._since.values()):
                header["since"] = self._since
            pools = [section for pool in self._pools() for section in pool.sections()]
            return [json_section(header), self._ledger.to_bytes(), *pools]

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
        for pool in meter._pools():
            pool.restore(sections.next_bytes)
        meter.afresh_at = whole_number(header.get("afresh_at", 0))
        for kind, since in header.get("since", {}).items():
            meter._since[kind] |= {parse_key(key): whole_number(n) for key, n in since.items()}
        return meter


def _with_union(by_direction: dict[str, MinCount]) -> dict[str, MinCount]:
    return by_direction | {BOTH: reduce(MinCount.union, by_direction.values())}
