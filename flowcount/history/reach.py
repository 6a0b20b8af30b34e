"""How far back a budget of disk reaches, for links that are busy enough to fill their sketches."""

from typing import NamedTuple

from flowcount.history.entries import PERIOD, on_disk
from flowcount.history.limits import FOLDER_BYTES, PARTS_STAY, SPARE_FILES, Limits
from flowcount.sketch.counts import Layout
from flowcount.sketch.sample import ENTRY_HEAD_BYTES, key_sizes
from flowcount.units import DAY, HOUR, format_duration

# What is left of full sketches and samples once they are packed, on the safe side of what
# benchmarks/history.py measures. The more keys a sketch has seen, the smaller its values are.
_PACKED = 0.83


class Reach(NamedTuple):
    """How far back each length of period is kept."""

    five_minutes: int
    hours: int
    days: int


def reach(layout: Layout, links: int, limits: Limits) -> Reach:
    """By the keeper's rule: both kinds of detail shrink alike, and only then the oldest days go."""
    counts, samples = links * layout.shape.nbytes * len(layout.keys), 0
    if sampling := layout.sampling:
        entries = sum(ENTRY_HEAD_BYTES + key_sizes(key)[0] for key in sampling.keys)
        samples = links * (sampling.shape.cells * entries + sampling.answer_bytes)

    def taken(length: int, time: float) -> float:
        named = min(time, limits.keep_addresses)
        bare, whole = (on_disk(round(_PACKED * size)) for size in (counts, counts + samples))
        return (named * whole + (time - named) * bare) / length

    def fits(detail: float, days: float) -> bool:
        periods = taken(PERIOD, min(detail * PARTS_STAY[HOUR] + HOUR * bool(detail), days))
        hours = taken(HOUR, min(detail * PARTS_STAY[DAY] + DAY * bool(detail), days))
        spare = SPARE_FILES * on_disk(counts + samples)
        return FOLDER_BYTES + spare + periods + hours + taken(DAY, days) <= limits.disk

    detail = next((n / 24 for n in range(24, 0, -1) if fits(n / 24, limits.keep)), 0)
    candidates = (limits.keep, *range(limits.keep // DAY * DAY, 0, -DAY))
    days = next((each for each in candidates if fits(detail, each)), 0)
    five_minutes, hours = (round(detail * each / HOUR) * HOUR for each in PARTS_STAY.values())
    return Reach(min(five_minutes, days), min(hours, days), days)


def in_words(kept: Reach) -> str:
    names = ("5-minute periods", "hours", "days")
    parts = [f"{name} for {format_duration(n)}" for name, n in zip(names, kept, strict=True) if n]
    return ", ".join(parts) or "nothing, since it is too small"
