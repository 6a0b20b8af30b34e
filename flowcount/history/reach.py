"""How far back a budget of disk reaches, for busy links: 100,000 flows a minute or more."""

from collections.abc import Mapping
from typing import NamedTuple

from flowcount.history.entries import PERIOD, on_disk
from flowcount.history.limits import FOLDER_BYTES, PARTS_STAY, SPARE_FILES, Limits
from flowcount.sketch.counts import Layout
from flowcount.sketch.sample import ENTRY_HEAD_BYTES, key_sizes
from flowcount.units import DAY, HOUR, format_duration

# What is left of sketches and samples once they are packed, on the safe side of what
# benchmarks/history.py measures. A longer period has seen more flows, so its values are smaller.
_PACKED_SKETCHES = {PERIOD: 0.92, HOUR: 0.87, DAY: 0.82}
_PACKED_SAMPLES = 0.82


class FileSize(NamedTuple):
    whole: int
    bare: int  # once its addresses have gone


class Reach(NamedTuple):
    """How far back each length of period is kept."""

    five_minutes: int
    hours: int
    days: int


def file_sizes(layout: Layout, links: int) -> dict[int, FileSize]:
    """By the length of the period."""
    counts, samples = links * layout.shape.nbytes * len(layout.keys), 0
    if sampling := layout.sampling:
        entries = sum(ENTRY_HEAD_BYTES + key_sizes(key)[0] for key in sampling.keys)
        samples = links * (sampling.shape.cells * entries + sampling.answer_bytes)
    return {
        length: FileSize(round(packed * counts + _PACKED_SAMPLES * samples), round(packed * counts))
        for length, packed in _PACKED_SKETCHES.items()
    }


def reach(sizes: Mapping[int, FileSize], limits: Limits) -> Reach:
    """The least that the keeper holds at any time of day.

    Its rule is that both kinds of detail shrink alike, and only then the oldest days go.
    """

    def taken(length: int, time: float) -> float:
        named = min(time, limits.keep_addresses)
        whole, bare = map(on_disk, sizes[length])
        return (named * whole + (time - named) * bare) / length

    def fits(detail: float, days: float) -> bool:
        """Parts go an hour or a day at a time, so there is up to that much more of them."""
        periods = taken(PERIOD, min(detail * PARTS_STAY[HOUR], days) + HOUR) if detail else 0
        hours = taken(HOUR, min(detail * PARTS_STAY[DAY], days) + DAY) if detail else 0
        spare = taken(PERIOD, SPARE_FILES * PERIOD)
        return FOLDER_BYTES + spare + periods + hours + taken(DAY, days + DAY) <= limits.disk

    detail = next((n / 24 for n in range(24, 0, -1) if fits(n / 24, limits.keep)), 0)
    candidates = (limits.keep, *range(limits.keep // DAY * DAY, 0, -DAY))
    days = next((each for each in candidates if fits(detail, each)), 0)
    five_minutes, hours = (round(detail * each / HOUR) * HOUR for each in PARTS_STAY.values())
    return Reach(min(five_minutes, days), min(hours, days), days)


def in_words(kept: Reach) -> str:
    names = ("5-minute periods", "hours", "days")
    parts = [f"{name} for {format_duration(n)}" for name, n in zip(names, kept, strict=True) if n]
    return ", ".join(parts) or "nothing, since it is too small"
