"""From an interface's samples to the metrics that say who."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from flowcount.daemon.config.settings import Settings, Who
from flowcount.daemon.feeds.feed import Interface
from flowcount.daemon.meter import Meter
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.present.handshakes import passes_only_syns
from flowcount.sketch.fields import condition
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.sample import Samples
from flowcount.sketch.who import HALF_OPEN, STANDARD_VIEWS, Question, answer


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
                yield from _top(labels, samples, who, unbounded)
                yield from _networks(labels, samples, settings.networks, unbounded)


def _top(
    labels: tuple[str, ...], samples: Samples, who: Who, unbounded: str | None
) -> Iterator[Reading]:
    for question in STANDARD_VIEWS if who.top else ():
        if question.key not in samples.by_key or not samples.by_key[question.key].entries:
            continue
        for group, estimate, _ in answer(samples, question, who.top).rows:
            if estimate.lower >= who.at_least:
                ((field, value),) = group.items()
                row = (*labels, question.count, field, str(value))
                yield Reading(metric.TOP, row, estimate.value)
                yield Reading(
                    metric.TOP_LOWER, row, 0 if question.count == unbounded else estimate.lower
                )


def _networks(
    labels: tuple[str, ...],
    samples: Samples,
    networks: Mapping[str, tuple[str, ...]],
    unbounded: str | None,
) -> Iterator[Reading]:
    counts = [*samples.by_key, *(KEY_TABLE[key].leaves for key in samples.answers)]
    for network, prefixes in networks.items():
        for count in counts:
            for side, question in _questions(count, prefixes):
                total, row = answer(samples, question, 0).total, (*labels, count, side, network)
                yield Reading(metric.NETWORK, row, total.value)
                yield Reading(metric.NETWORK_LOWER, row, 0 if count == unbounded else total.lower)
                yield Reading(metric.NETWORK_UPPER, row, total.upper)


@lru_cache(1024)
def _questions(count: str, prefixes: tuple[str, ...]) -> list[tuple[str, Question]]:
    """For each side that the key has."""
    sides = {
        side: Question(count, (), tuple(condition(f"{side}_ip", each) for each in prefixes))
        for side in ("src", "dst")
    }
    return [(side, each) for side, each in sides.items() if not each.lacked(each.where)]
