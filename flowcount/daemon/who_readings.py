"""From an interface's samples to the metrics that say who."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial

from flowcount.daemon.config.settings import Settings, Who
from flowcount.daemon.feeds.feed import Interface
from flowcount.daemon.meter import Meter
from flowcount.daemon.network_readings import NetworkCounts, network_keys
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.present.handshakes import passes_only_syns
from flowcount.sketch.sample import Samples
from flowcount.sketch.table import Table
from flowcount.sketch.who import HALF_OPEN, STANDARD_VIEWS, fewest_listed


def who_readings(
    name: str,
    interface: Interface,
    meter: Meter,
    who: Who,
    settings: Settings,
    windows: Mapping[str, int],
) -> Iterator[Reading | NetworkCounts]:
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
                for key in network_keys(settings, samples.sampling):
                    yield NetworkCounts.of(
                        (*labels, key), table_of(key), settings, bounded=key != unbounded
                    )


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
