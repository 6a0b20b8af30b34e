"""The files of a history, as their names describe them. Nothing here touches the disk.

A *piece* is what the daemon writes: the counts of one 5-minute period, or of a part of it. Pieces
are merged into hours and days, and stay beside those for a while. So that no packet is counted
twice, the name of each file says which pieces are in it: all that have its tag, lie in its time,
and have a serial number in its range.

Serial numbers are also the history's own clock. They count seconds and only ever rise, so no step
of the wall clock can make two files share a name, or make a file old.
"""

import calendar
import re
import time
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from flowcount.units import DAY, HOUR, LAST_TIME, MINUTE, SECOND

PERIOD = 5 * MINUTE
LENGTHS = {"5m": PERIOD, "1h": HOUR, "1d": DAY}
LONGEST_GAP = 180 * DAY  # a leap beyond this is taken for a wrong clock, and ages nothing

_BLOCK, _NAME_BYTES = 4096, 128
_NAME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)T(\d\d)(\d\d)Z-(5m|1h|1d)-([0-9a-f]{8})-(\d{1,12})-(\d{1,12})"
    r"-(\d{1,9})(\.who)?\.sketch(\.damaged)?",
    re.ASCII,
)


class Entry(NamedTuple):
    start: int
    length: int
    tag: str  # files with the same tag were counted alike, and so can be merged
    first: int  # the serial number of its first piece
    last: int
    pieces: int = 1
    who: bool = False  # it may hold addresses
    damaged: bool = False
    size: int = 0

    @classmethod
    def named(cls, name: str) -> "Entry | None":
        """None for any name that flowcount does not give."""
        if not (found := _NAME.fullmatch(name)):
            return None
        *date, length, tag, first, last, pieces, who, damaged = found.groups()
        try:
            start = calendar.timegm((*map(int, date), 0)) * SECOND
        except ValueError:
            return None
        numbers = int(first), int(last), int(pieces)
        entry = cls(start, LENGTHS[length], tag, *numbers, bool(who), bool(damaged))
        is_ours = 0 <= start < LAST_TIME and not start % entry.length and entry.name == name
        return entry if is_ours else None

    @property
    def name(self) -> str:
        start = time.strftime("%Y-%m-%dT%H%MZ", time.gmtime(self.start // SECOND))
        length = next(name for name, each in LENGTHS.items() if each == self.length)
        suffix = ".who" * self.who + ".sketch" + ".damaged" * self.damaged
        return f"{start}-{length}-{self.tag}-{self.first}-{self.last}-{self.pieces}{suffix}"

    @property
    def end(self) -> int:
        return self.start + self.length

    @property
    def disk_bytes(self) -> int:
        return on_disk(self.size)

    def holds(self, other: "Entry") -> bool:
        """Whether every piece of the other, which has the same tag, is in this one too."""
        in_time = self.start <= other.start and other.end <= self.end
        return in_time and self.first <= other.first and other.last <= self.last


def on_disk(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK + _NAME_BYTES


def next_serial(entries: Iterable[Entry], start: int, last_end: Callable[[Entry], int]) -> int:
    """For a piece at `start`: as far past the file before it as the clock says, within reason.

    `last_end` says when the last piece of a merged file ends, which may be before the file does.
    """
    entries = list(entries)
    serial = max((each.last for each in entries), default=0) + 1
    if earlier := [each for each in entries if each.start <= start]:
        before = max(
            earlier, key=lambda each: (min(each.end, start + PERIOD), each.last, -each.length)
        )
        end = before.end if before.length == PERIOD else last_end(before)
        if 0 < (gap := start + PERIOD - end) <= LONGEST_GAP:
            return max(serial, before.last + gap // SECOND)
    return serial


class Node(NamedTuple):
    """A file, and the files that are left of those that were merged into it."""

    entry: Entry
    parts: list["Node"]

    @property
    def has_all_parts(self) -> bool:
        return sum(each.entry.pieces for each in self.parts) == self.entry.pieces

    def walk(self) -> Iterator["Node"]:
        """Its parts first, and itself last."""
        for part in self.parts:
            yield from part.walk()
        yield self


def arrange(entries: Iterable[Entry]) -> list[Node]:
    """The files that no other holds, by time. Together they have each piece exactly once."""

    def day(entry: Entry) -> tuple[int, str]:
        return entry.start // DAY, entry.tag

    def largest_first(entry: Entry) -> tuple[object, ...]:
        return day(entry), -entry.length, entry.start, -entry.pieces, entry.damaged, entry.who

    tops = []
    for _, alike in groupby(sorted(entries, key=largest_first), day):
        first, *others = alike
        tops += _nested((first, *others)) if others else [Node(first, [])]
    return sorted(tops, key=lambda each: each.entry)


@lru_cache(maxsize=32)
def _nested(largest_first: tuple[Entry, ...]) -> list[Node]:
    """It is cached, since from one period to the next only one day changes."""
    tops: list[Node] = []
    for entry in largest_first:
        level = tops
        while holder := next((each for each in level if each.entry.holds(entry)), None):
            level = holder.parts
        level.append(Node(entry, []))
    return tops


def cover(
    nodes: Iterable[Node], since: int, until: int, prefer_parts: Callable[[Node], bool]
) -> Iterator[Entry]:
    """The fewest files that have each piece of the span once, and as little else as can be.

    A damaged file is among them if some of its pieces are nowhere else.
    """
    for node in nodes:
        entry = node.entry
        if entry.end <= since or entry.start >= until:
            continue
        sticks_out = entry.start < since or entry.end > until
        by_parts = node.has_all_parts and (entry.damaged or sticks_out or prefer_parts(node))
        if by_parts or entry.damaged:
            yield from cover(node.parts, since, until, prefer_parts)
        if not by_parts:
            yield entry
