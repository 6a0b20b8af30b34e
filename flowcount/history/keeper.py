"""Adding to a history, and keeping it within its limits.

Every change writes the new file whole before it removes an old one. So after a crash the folder
holds each piece at least once, and the names say which copies to pass over.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import reduce

from flowcount.errors import FlowcountError
from flowcount.history.entries import PERIOD, Entry, Node, arrange, cover, next_serial, on_disk
from flowcount.history.folder import DamagedError, Folder
from flowcount.history.limits import FOLDER_BYTES, PARTS_STAY, SPARE_FILES, Limits
from flowcount.history.record import Record
from flowcount.units import LAST_TIME, SECOND, format_size

log = logging.getLogger(__name__)


class Keeper:
    """For one thread. It raises OSError and FlowcountError, and may simply be called again."""

    def __init__(self, folder: Folder, limits: Limits) -> None:
        self.folder, self.limits = folder, limits
        self.entries: list[Entry] = []

    def open(self) -> None:
        self.folder.claim()
        self.entries = self.folder.entries()

    @property
    def used(self) -> int:
        return FOLDER_BYTES + sum(each.disk_bytes for each in self.entries)

    def add(self, start: int, tag: str, record: Record) -> None:
        """Write a piece. `tidy` comes next."""
        serial = next_serial(self.entries, start, self._last_end)
        record.census.note_times((start, start + PERIOD))
        if not self.limits.keep_addresses:
            record = record.without_addresses(lambda _: True)
        self._store(Entry(start, PERIOD, tag, serial, serial), record)

    def tidy(self, unwritten: int | None = None) -> None:
        """What must go goes first, since a full disk may refuse a merge.

        `unwritten` is the start of a period that could not be written. It ages the others too.
        """
        newest = max((each.last for each in self.entries), default=0)
        if unwritten is not None:
            newest = next_serial(self.entries, unwritten, self._last_end)
        for top in arrange(self.entries):
            if (newest - top.entry.last) * SECOND > self.limits.keep:
                self._remove_with_parts(top)
        for entry in [each for each in self.entries if each.who]:
            if (newest - entry.first) * SECOND >= self.limits.keep_addresses:
                self._strip(entry, lambda _: True)
        for length in PARTS_STAY:
            while nodes := self._unmerged(length, only_past=True):
                self._merge(nodes, length)
        while (node := self._least_needed_parts()) and self._staleness(node) >= 1:
            self._remove_parts(node)
        while self.used + SPARE_FILES * self._largest() > self.limits.disk and self._shrink():
            pass

    def remove_addresses(self, of: Callable[[str], bool]) -> None:
        """`of` chooses the interfaces."""
        for entry in [each for each in self.entries if each.who]:
            try:
                due = any(map(of, self.folder.header(entry).journal.watched))
            except DamagedError:
                due = of("")  # it may hold any interface's, so it goes when `who` is off everywhere
            if due:
                self._strip(entry, of)

    def set_aside(self, damage: DamagedError) -> Entry:
        entry, aside = damage.entry, damage.entry._replace(damaged=True)
        if entry in self.entries and not entry.damaged:
            self.folder.rename(entry, aside)
            self._replace(entry, aside)
            log.error("%s: %s; set aside as %s", self.folder.path, damage, aside.name)
        return aside

    def _last_end(self, entry: Entry) -> int:
        try:
            return self.folder.header(entry).last_end or entry.end
        except DamagedError:
            return entry.end

    def _age(self, serial: int) -> int:
        return (max(each.last for each in self.entries) - serial) * SECOND

    def _largest(self) -> int:
        return max((each.disk_bytes for each in self.entries), default=0)

    def _shrink(self) -> bool:
        """Give up detail while there is any, and only then the oldest."""
        if node := self._least_needed_parts():
            self._remove_parts(node)
            return True
        for length in PARTS_STAY:
            if nodes := self._unmerged(length, only_past=False):
                self._merge(nodes, length)
                return True
        return self._remove_oldest(spared=())

    def _remove_oldest(self, spared: Collection[Entry]) -> bool:
        """The newest period always stays."""
        newest = max((each.last for each in self.entries), default=0)
        others = [
            node
            for node in arrange(self.entries)
            if node.entry not in spared and (newest - node.entry.last) * SECOND >= PERIOD
        ]
        if others:
            self._remove_with_parts(min(others, key=lambda each: each.entry.last))
        return bool(others)

    def _least_needed_parts(self) -> Node | None:
        """The file whose parts should be the next to go."""
        nodes = (node for top in arrange(self.entries) for node in top.walk())
        newest = max((each.last for each in self.entries), default=0)
        holders = [each for each in nodes if each.parts and not each.entry.damaged]
        return max(holders, key=lambda each: self._staleness(each, newest), default=None)

    def _staleness(self, node: Node, newest: int | None = None) -> float:
        """1 or more if its parts have had their time."""
        if any(each.entry.length == node.entry.length for each in node.parts):
            return float("inf")  # it has replaced that one
        age = self._age(node.entry.last) if newest is None else (newest - node.entry.last) * SECOND
        return age / PARTS_STAY[node.entry.length]

    def _remove_parts(self, node: Node) -> None:
        replaced = [each for each in node.parts if each.entry.length == node.entry.length]
        for part in replaced or node.parts:
            self._remove(part.entry)

    def _unmerged(self, length: int, *, only_past: bool) -> list[Node]:
        """The oldest files that belong in one of that length."""
        groups = defaultdict(list)
        for node in arrange(self.entries):
            if node.entry.length <= length:
                groups[node.entry.start // length, node.entry.tag].append(node)
        newest = max(self.entries, key=lambda each: (each.last, -each.length), default=None)
        for (number, _), nodes in groups.items():
            is_open = newest and newest.start // length == number
            readable = (not each.entry.damaged for node in nodes for each in node.walk())
            if len(nodes) > 1 and not (only_past and is_open) and any(readable):
                return nodes
        return []

    def _merge(self, nodes: list[Node], length: int) -> None:
        total: Record | None = None
        inputs = list(cover(nodes, 0, LAST_TIME, lambda _: False))
        for entry in (each for each in inputs if not each.damaged):
            try:
                record = self.folder.record(entry)
            except DamagedError as damage:
                self.set_aside(damage)
                return  # the next try may find its parts
            if total:
                total.absorb(record)
            total = total or record
        assert total
        total.journal.lost += [each.name for each in inputs if each.damaged]
        total.census.complete &= not total.journal.lost
        members = [each.entry for each in nodes]
        merged = reduce(_joined, members)._replace(length=length, damaged=False)
        if self._age(merged.first) >= self.limits.keep_addresses:
            total = total.without_addresses(lambda _: True)
        self._store(merged._replace(start=merged.start - merged.start % length), total, members)

    def _strip(self, entry: Entry, of: Callable[[str], bool]) -> None:
        """It is not held up by a nearly full file system, since it frees more than it takes."""
        if entry in self.entries:
            self._make_room(entry.size, [entry])
        if entry not in self.entries:
            return  # it has gone to make room
        try:
            record = self.folder.record(entry)
        except DamagedError as damage:
            aside = self.set_aside(damage)
            self.folder.empty(aside)
            self.folder.rename(aside, bare := aside._replace(who=False, size=0))
            self._replace(aside, bare)
            return
        if any(map(of, record.named())):
            data = b"".join((record := record.without_addresses(of)).encode())
            bare = entry._replace(who=bool(record.named()), size=len(data))
            self.folder.write(entry, data, replacing=True)
            self.folder.rename(entry, bare)
            self._replace(entry, bare)
        elif not record.named():  # a crash came between the two steps above
            self.folder.rename(entry, bare := entry._replace(who=False))
            self._replace(entry, bare)

    def _store(self, entry: Entry, record: Record, spared: Collection[Entry] = ()) -> None:
        data = b"".join(record.encode())
        self.folder.require_space(len(data))
        self._make_room(len(data), spared)
        self.folder.write(entry := entry._replace(who=bool(record.named()), size=len(data)), data)
        self.entries = [*self.entries, entry]

    def _make_room(self, size: int, spared: Collection[Entry]) -> None:
        """`tidy` leaves room, so this acts only when files have grown."""
        too_small = FlowcountError(
            f"history.disk is too small for files of {format_size(size)}: "
            f"give it at least {format_size(4 * on_disk(size) + FOLDER_BYTES)}"
        )
        if spared and self.used > self.limits.disk:
            return  # the budget has been cut, and this rewrite is the way down to it
        if not spared and FOLDER_BYTES + (SPARE_FILES + 1) * on_disk(size) > self.limits.disk:
            raise too_small  # and the older, smaller files are not given up for nothing
        while self.used + on_disk(size) > self.limits.disk:
            if node := self._least_needed_parts():
                self._remove_parts(node)
            elif not self._remove_oldest(spared):
                raise too_small

    def _remove_with_parts(self, node: Node) -> None:
        for each in node.walk():
            self._remove(each.entry)

    def _remove(self, entry: Entry) -> None:
        self.folder.remove(entry)
        self._replace(entry)

    def _replace(self, old: Entry, *new: Entry) -> None:
        """A new list, since the step loop reads it for the metrics."""
        self.entries = [*(each for each in self.entries if each != old), *new]


def _joined(a: Entry, b: Entry) -> Entry:
    return a._replace(
        first=min(a.first, b.first), last=max(a.last, b.last), pieces=a.pieces + b.pieces
    )
