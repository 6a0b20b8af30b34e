"""The metrics of `networks`. There can be half a million, so only a scrape spells them out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from flowcount.daemon.config.settings import Counting, Settings, is_glob
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.sketch.counts import BOTH, DIRECTIONS
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.networks import Networks
from flowcount.sketch.sample import Sampling
from flowcount.sketch.table import Table
from flowcount.sketch.who import Question

_SERIES_EACH = 3  # an estimate, and the ends of its interval
_indexed = lru_cache(1)(Networks)


class NetworkCounts(NamedTuple):
    """Of one key in one window, for every network."""

    labels: tuple[str, ...]  # interface, direction, window and key
    names: Iterable[str]
    rows: dict[str, Sequence[int]]  # by side, and then in the order of the names
    table: Table  # emptied: it says only what a row stands for
    bounded: bool  # if not, the interval's lower end is 0

    @classmethod
    def of(
        cls, labels: tuple[str, ...], table: Table, settings: Settings, *, bounded: bool
    ) -> "NetworkCounts":
        either_way = KEY_TABLE[Question(labels[-1], ()).key].lower_end_first
        rows = _indexed(tuple(settings.networks.values())).rows_in(table, either_way=either_way)
        rows = {side: rows[side] for side in _sides(labels[-1])}
        return cls(labels, settings.networks, rows, replace(table, rows=b""), bounded)

    def estimates(self) -> Iterator[tuple[str, str, Estimate]]:
        """With the side and the network of each."""
        by_rows = {found: self.table.estimate(found) for found in set().union(*self.rows.values())}
        for side, rows in self.rows.items():
            for name, found in zip(self.names, rows, strict=True):
                yield side, name, by_rows[found]


def spelt_out(counts: Iterable[Reading | NetworkCounts]) -> Iterator[Reading]:
    for each in counts:
        if isinstance(each, Reading):
            yield each
            continue
        for side, name, estimate in each.estimates():
            labels = (*each.labels, side, name)
            yield Reading(metric.NETWORK, labels, estimate.value)
            yield Reading(metric.NETWORK_LOWER, labels, estimate.lower if each.bounded else 0)
            yield Reading(metric.NETWORK_UPPER, labels, estimate.upper)


def network_keys(settings: Settings, sampling: Sampling) -> list[str]:
    """What is counted for each network."""
    counts = [*sampling.keys, *(KEY_TABLE[key].leaves for key in sampling.answer_keys)]
    wanted = (settings.network_keys or counts) if settings.networks else ()
    return [count for count in counts if count in wanted]


def most_network_series(settings: Settings) -> int:
    """With as many links and exporters as the config allows."""

    def per_direction(counting: Counting) -> int:
        sampling = settings.sampling(counting)
        counts = network_keys(settings, sampling) if sampling else ()
        sides = sum(len(_sides(count)) for count in counts)
        return _SERIES_EACH * sides * len(settings.networks) * len(settings.windows)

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
