"""From an interface's samples to the metrics that say who."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache, partial
from itertools import repeat
from operator import attrgetter

from flowcount.daemon.config.settings import Counting, Settings, Who, is_glob
from flowcount.daemon.feeds.feed import Interface
from flowcount.daemon.meter import Meter
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.present.handshakes import passes_only_syns
from flowcount.sketch.counts import BOTH, DIRECTIONS
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.networks import Networks
from flowcount.sketch.sample import Samples, Sampling
from flowcount.sketch.table import Table
from flowcount.sketch.who import HALF_OPEN, STANDARD_VIEWS, Question, fewest_listed

_NETWORK_FAMILIES = metric.NETWORK, metric.NETWORK_LOWER, metric.NETWORK_UPPER
# A step can have half a million readings, and this makes one without running any Python.
_reading = partial(tuple.__new__, Reading)
_indexed = lru_cache(1)(Networks)


def who_readings(
    name: str,
    interface: Interface,
    meter: Meter,
    who: Who,
    settings: Settings,
    windows: Mapping[str, int],
) -> Iterator[Reading]:
    if sampling := meter.layout.sampling:
        yield Reading(metric.SAMPLE_BYTES, (name,), settings.sample_cost(who)(sampling.shape))
    yield Reading(metric.LOST_KEYS, (name,), meter.lost_keys)
    for window, steps in windows.items() if who.top or settings.networks else ():
        for direction, samples in meter.samples_by_direction(steps).items():
            if samples:
                labels, filters = (name, direction, window), [interface.counting.filter or ""]
                # The alerts test the lower end, and without the ACKs half_open has none.
                misses_acks = interface.sampling_rate > 1 or passes_only_syns(filters, samples)
                unbounded = HALF_OPEN if misses_acks else None
                table_of = cache(partial(Table.of, samples))
                yield from _top(labels, samples, table_of, who, unbounded)
                for count in _network_counts(settings, samples.sampling):
                    table = table_of(count)
                    yield from _networks(labels, count, table, settings, count != unbounded)


def _top(
    labels: tuple[str, ...],
    samples: Samples,
    table_of: Callable[[str], Table],
    who: Who,
    unbounded: str | None,
) -> Iterator[Reading]:
    for question in STANDARD_VIEWS if who.top else ():
        if question.key not in samples.by_key or not samples.by_key[question.key].entries:
            continue
        table = table_of(question.count)
        for group in table.groups(question.by, who.top, fewest_listed(table))[0]:
            if (estimate := table.estimate(group.left)).lower >= who.at_least:
                (by,) = question.by
                row = (*labels, question.count, by.field, str(by.read(group.fields)))
                yield Reading(metric.TOP, row, estimate.value)
                yield Reading(
                    metric.TOP_LOWER, row, 0 if question.count == unbounded else estimate.lower
                )


def _network_counts(settings: Settings, sampling: Sampling) -> list[str]:
    """What is counted for each network."""
    counts = [*sampling.keys, *(KEY_TABLE[key].leaves for key in sampling.answer_keys)]
    wanted = (settings.network_keys or counts) if settings.networks else ()
    return [count for count in counts if count in wanted]


def most_network_series(settings: Settings) -> int:
    """With as many links and exporters as the config allows."""

    def per_direction(counting: Counting) -> int:
        sampling = settings.sampling(counting)
        counts = _network_counts(settings, sampling) if sampling else ()
        sides = sum(len(_sides(count)) for count in counts)
        return len(_NETWORK_FAMILIES) * sides * len(settings.networks) * len(settings.windows)

    ways, cap = len((*DIRECTIONS, BOTH)), settings.max_interfaces
    links = [
        ways * per_direction(counting)
        for name, counting in settings.interfaces.items()
        for _ in range(cap if is_glob(name) else 1)
    ]
    others = int(bool(settings.pcap))
    if collect := settings.collect:
        others += collect.max_exporters + ways * cap * collect.by_interface
    return sum(sorted(links)[-cap:]) + others * per_direction(settings.counting)


def _sides(count: str) -> list[str]:
    fields = KEY_TABLE[Question(count, ()).key].fields
    return [side for side in ("src", "dst") if f"{side}_ip" in fields]


def _networks(
    labels: tuple[str, ...], count: str, table: Table, settings: Settings, bounded: bool
) -> list[Reading]:
    either_way = KEY_TABLE[Question(count, ()).key].lower_end_first
    rows = _indexed(tuple(settings.networks.values())).rows_in(table, either_way=either_way)
    estimates = {found: table.estimate(found) for found in {*rows["src"], *rows["dst"]}}
    readings: list[Reading] = []
    for side in _sides(count):
        series = list(map((*labels, count, side).__add__, zip(settings.networks)))
        own = list(map(estimates.__getitem__, rows[side]))
        values, lowers, uppers = (map(attrgetter(end), own) for end in ("value", "lower", "upper"))
        columns = values, lowers if bounded else repeat(0), uppers
        for family, column in zip(_NETWORK_FAMILIES, columns, strict=True):
            readings += map(_reading, zip(repeat(family), series, column, repeat(None)))
    return readings
