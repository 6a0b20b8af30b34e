"""From the meters to the value of every metric."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

from flowcount.daemon.config.settings import Settings, matches
from flowcount.daemon.feeds.feed import Interface
from flowcount.daemon.meter import Meter
from flowcount.daemon.network_readings import NetworkCounts
from flowcount.daemon.who_readings import who_readings
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.sketch.counts import BOTH, DIRECTIONS
from flowcount.sketch.estimators import VALUE_RANGE
from flowcount.sketch.keys import KEYS, SKIP_REASONS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.shape import EMPTY, Shape
from flowcount.units import format_duration

Windows = dict[str, int]  # steps, by label


def read_all(
    settings: Settings, interfaces: Mapping[str, Interface], meters: dict[str, Meter], seed: int
) -> Iterator[Reading | NetworkCounts]:
    windows = {format_duration(each): each // settings.step for each in settings.windows}
    for name, interface in interfaces.items():
        yield from _estimates(name, meters[name], windows)
        yield from _health(name, interface, meters[name], settings)
        if who := interface.counting.who:
            yield from who_readings(name, interface, meters[name], who, settings, windows)
    for group, patterns in settings.groups.items():
        yield from _group(group, _members(meters, patterns), windows)
    for pair in settings.pairs:
        directed = {name: each for name, each in meters.items() if len(each.directions) > 1}
        sources, targets = (_members(directed, [end]) for end in pair)
        yield from _pair(pair, sources, targets, windows)
    if settings.bucket_minimum:
        yield Reading(metric.SEED_INFO, (fingerprint(seed, settings.buckets),), 1)
        for name, meter in meters.items():
            yield from _bucket_minima(name, meter, settings.buckets, min(windows.values()))


def fingerprint(seed: int, buckets: int) -> str:
    return hashlib.sha256(f"flowcount {seed} {buckets}".encode()).hexdigest()[:8]


def _estimates(name: str, meter: Meter, windows: Windows) -> Iterator[Reading]:
    for label, steps in windows.items():
        yield Reading(metric.COVERAGE, (name, label), meter.coverage(steps))
        for kind in ("sketch", "sample"):
            for key, seen in meter.partly_counted(steps, samples=kind == "sample").items():
                share = seen and meter.coverage(seen) * seen / steps
                yield Reading(metric.KEY_COVERAGE, (name, label, key, kind), share)
    labels = {steps: label for label, steps in windows.items()}
    for (direction, key, steps), estimate in meter.measure(labels).items():
        yield from metric.estimate_readings((name, direction, key, labels[steps]), estimate)


def _health(name: str, interface: Interface, meter: Meter, settings: Settings) -> Iterator[Reading]:
    shape = meter.layout.shape
    for family, value in (
        (metric.RELATIVE_ERROR, shape.relative_error),
        (metric.K, shape.k),
        (metric.M, shape.m),
        (metric.SKETCH_BYTES, settings.cost(interface.counting)(shape)),
        (metric.BUDGET_BYTES, meter.budget),
        (metric.DROPPED, meter.dropped),
        (metric.LOST_INSERTS, meter.lost_inserts),
        (metric.COARSENED, meter.coarsened),
    ):
        yield Reading(family, (name,), value)
    yield Reading(metric.CAPTURE_UP, (name, interface.backend), interface.up)
    for reason in SKIP_REASONS:
        yield Reading(metric.SKIPPED, (name, reason), meter.skipped[reason])
    for direction in meter.directions:
        yield Reading(metric.PACKETS, (name, direction), meter.packets_seen(direction))
        for key in meter.layout.keys:
            yield Reading(metric.NEW, (name, direction, key), meter.new.get((direction, key), 0))


def _members(meters: dict[str, Meter], patterns: Iterable[str]) -> list[Meter]:
    return [meter for name, meter in meters.items() if matches(name, patterns)]


def common_keys(meters: Iterable[Meter]) -> tuple[str, ...]:
    counted = [meter.layout.keys for meter in meters]
    return tuple(key for key in KEYS if counted and all(key in keys for keys in counted))


def _union(meters: list[Meter], direction: str, key: str, steps: int) -> MinCount:
    return reduce(MinCount.union, (meter.window(direction, key, steps) for meter in meters))


def _group(name: str, members: list[Meter], windows: Windows) -> Iterator[Reading]:
    directions = [way for way in (*DIRECTIONS, BOTH) if all(way in m.directions for m in members)]
    for key in common_keys(members):
        for label, steps in windows.items():
            for direction in directions:
                estimate = _union(members, direction, key, steps).estimate()
                labels = (name, direction, key, label)
                yield Reading(metric.GROUP, labels, estimate.value)
                yield Reading(metric.GROUP_STDERR, labels, estimate.stderr)


def _pair(
    names: tuple[str, str], sources: list[Meter], targets: list[Meter], windows: Windows
) -> Iterator[Reading]:
    for key in common_keys(sources + targets) if sources and targets else ():
        for label, steps in windows.items():
            shared = _union(sources, "in", key, steps) & _union(targets, "out", key, steps)
            yield Reading(metric.SHARED, (*names, key, label), shared.value)
            yield Reading(metric.SHARED_STDERR, (*names, key, label), shared.stderr)


def _bucket_minima(name: str, meter: Meter, buckets: int, steps: int) -> Iterator[Reading]:
    for key in meter.layout.keys:
        minima = Shape(1, buckets).fold(meter.window(BOTH, key, steps).cells, meter.layout.shape)
        for bucket, cell in enumerate(minima):
            value = 1 if cell == EMPTY else cell / VALUE_RANGE
            yield Reading(metric.BUCKET_MINIMUM, (name, key, str(bucket)), value)
