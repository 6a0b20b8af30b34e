"""The counts of a span of time, joined from one file after another."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from flowcount.errors import FlowcountError, UsageError
from flowcount.history.coverage import Coverage
from flowcount.history.entries import PERIOD, Entry, Node
from flowcount.history.reading import Ask, File, History, Reading, nothing_recorded
from flowcount.sketch.counts import Census, Counts
from flowcount.sketch.file import Wanted
from flowcount.sketch.keys import KEYS
from flowcount.sketch.sample import Samples, union_of
from flowcount.sketch.timeline import Timeline
from flowcount.units import DAY, HOUR, LAST_TIME, format_duration, format_time

AUTO = -1  # as an interval: whichever suits the span
_AUTO_INTERVALS = 300


@dataclass
class Span:
    census: Census
    coverage: Coverage
    timeline: Timeline | None = None
    notes: list[str] = field(default_factory=list)
    lost: dict[str, str] = field(default_factory=dict)  # damaged files, each with its trouble


def read(histories: Sequence[History], ask: Ask) -> Span:
    """Their union."""
    if ask.interval and ask.interval != AUTO and ask.interval % PERIOD:
        raise UsageError("a history's shortest period is 5m: give an interval that is a multiple")
    return Reading(histories, ask).run(_span)


def _span(reading: Reading) -> Span:
    ask, (oldest, newest) = reading.ask, reading.extent()
    since, until = max(ask.since - ask.since % PERIOD, oldest), min(_up(ask.until, PERIOD), newest)
    files, interval = _choose(reading, since, until) if since < until else ([], None)
    seeds, keys, names, chosen = set(), set(ask.keys), set[str](), []
    for file, header in reading.headers(files):
        names |= header.journal.watched.keys()
        if any(map(ask.wants, header.journal.watched)):
            seeds.add(header.seed)
            keys &= set(header.keys)
            chosen.append((file, set(header.keys) & set(ask.keys)))
    if not chosen:
        raise _nothing(reading, names, oldest, newest)
    if len(seeds) > 1:
        raise _mixed_seeds(reading, since, until)
    if not keys:
        raise FlowcountError("no key was counted on every interface all the time: ask for less")
    since = max(min(since, files[0].entry.start), oldest)
    until = min(max(until, *(each.entry.end for each in files)), newest)
    union = _Union(reading, tuple(key for key in KEYS if key in keys), since, until, interval)
    span = union.of([file for file, _ in chosen])
    if dropped := set().union(*(own for _, own in chosen)) - keys:
        cause = "since not counted on every interface all the time"
        span.notes.append(f"left out, {cause}: {', '.join(sorted(dropped))}")
    if ask.interval not in (None, AUTO, interval):
        assert interval
        span.notes.append(
            f"some of that span is kept only in longer periods, so the interval is "
            f"{format_duration(interval)}"
        )
    if 0 < ask.since < oldest:
        span.notes.append(f"the history begins at {format_time(oldest)}")
    return span


def _up(time: int, length: int) -> int:
    return -(-time // length) * length


def _choose(reading: Reading, since: int, until: int) -> tuple[list[File], int | None]:
    """The files, and the shortest interval from the one asked for that cuts through none."""
    ask, interval = reading.ask, reading.ask.interval
    if interval == AUTO:
        fits = (each for each in (PERIOD, HOUR) if until - since <= each * _AUTO_INTERVALS)
        interval = next(fits, DAY)

    def is_cut(entry: Entry) -> bool:
        return bool(interval and entry.start // interval != (entry.end - 1) // interval)

    def prefer_parts(node: Node) -> bool:
        hides_addresses = not node.entry.who and any(each.entry.who for each in node.walk())
        return is_cut(node.entry) or (ask.samples and hides_addresses)

    while True:
        files = reading.files(since, _up(until, PERIOD), prefer_parts)
        if not interval or not (cut := [each.entry.length for each in files if is_cut(each.entry)]):
            return files, interval
        interval = _up(interval, max(cut))


def _mixed_seeds(reading: Reading, since: int, until: int) -> FlowcountError:
    first_used: dict[int, int] = {}
    for file, header in reading.headers(reading.files(since, until, lambda _: True)):
        first_used.setdefault(header.seed, file.entry.start)
    return FlowcountError(
        f"another seed is used from {format_time(max(first_used.values()))} on, and counts "
        "with different seeds cannot be joined: ask for a span with one seed, and give "
        "daemons that should be joined the same `seed`"
    )


def _nothing(reading: Reading, names: set[str], oldest: int, newest: int) -> FlowcountError:
    if names:
        return UsageError(f"no such interface in that span: there are {', '.join(sorted(names))}")
    if reading.lost:
        return FlowcountError("; ".join(f"{name}: {why}" for name, why in reading.lost.items()))
    return nothing_recorded(oldest, newest)


class _Union:
    """It holds one file, one interval and the total, however long the span is."""

    def __init__(
        self, reading: Reading, keys: tuple[str, ...], since: int, until: int, interval: int | None
    ) -> None:
        self._reading, self._keys, self._since, self._until = reading, keys, since, until
        self._timeline = Timeline(interval, keys) if interval else None
        self._total: Census | None = None
        self._samples: dict[str, Samples | None] = {}  # by interface
        self._packets = self._sampled_packets = 0

    def of(self, files: list[File]) -> Span:
        length = self._timeline.length if self._timeline is not None else LAST_TIME
        watched: Counter[tuple[int, str]] = Counter()
        intervals = {}
        for number, within in groupby(files, lambda each: each.entry.start // length):
            census, own = self._read(within)
            start = number * length
            watched.update(own)
            if self._timeline is not None:
                total = census.total()
                self._timeline.append(start, total.packets, list(total.estimates().values()))
                intervals[start] = min(max(own.values(), default=0) / length, 1)
            self._total = self._total or Census(census.layout)
            self._total.absorb(census)
        assert self._total
        shares: dict[str, float] = {}
        for (_, name), time in watched.items():
            shares[name] = min(time / (self._until - self._since), shares.get(name, 1))
        for name in shares:
            counts = self._total.interfaces.get(name) or self._total.layout.empty_counts()
            self._total.interfaces[name] = counts._replace(samples=self._samples.get(name))
        self._total.complete &= not self._reading.lost
        self._total.span = self._since, self._until
        sampled = self._sampled_packets / self._packets if self._packets else 1
        coverage = Coverage(
            self._since, self._until, shares, sampled, intervals, self._reading.ask.interfaces
        )
        return Span(self._total, coverage, self._timeline, [], self._reading.lost)

    def _read(self, files: Iterable[File]) -> tuple[Census, Counter[tuple[int, str]]]:
        """Also gives the time watched, by history and interface."""
        reading, ask = self._reading, self._reading.ask
        joined: Census | None = None
        watched: Counter[tuple[int, str]] = Counter()
        for reading.current in files:
            record = reading.current.record(Wanted(ask.wants, self._keys, ask.samples))
            census = record.census
            joined = joined or Census(census.layout._replace(keys=self._keys, sampling=None))
            joined.selections |= census.selections
            joined.complete &= census.complete
            for name in filter(ask.wants, census.interfaces):
                counts = census.interfaces[name]
                joined.add(
                    name, Counts({k: counts.sketches[k] for k in self._keys}, counts.verdicts)
                )
                self._add_samples(name, counts)
            for name in filter(ask.wants, record.journal.watched):
                watched[id(reading.current.listing), name] += record.journal.watched[name]
        assert joined
        return joined, watched

    def _add_samples(self, name: str, counts: Counts) -> None:
        if not self._reading.ask.samples:
            return
        self._packets += counts.packets
        if counts.samples:
            self._sampled_packets += counts.packets
            known = [self._samples[name]] if name in self._samples else []
            self._samples[name] = union_of([*known, counts.samples])
