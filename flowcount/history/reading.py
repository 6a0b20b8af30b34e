"""Finding the files that answer a question, in histories that may change or be damaged."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from flowcount.errors import FlowcountError, reason
from flowcount.history.entries import PERIOD, Entry, Node, arrange, cover
from flowcount.history.folder import DamagedError, Folder, Header
from flowcount.history.record import Record
from flowcount.sketch.file import Wanted
from flowcount.sketch.keys import KEYS
from flowcount.text import is_among, printable
from flowcount.units import LAST_TIME, SECOND, format_time

NOTHING_RECORDED = "nothing was recorded in that span"
_TRIES = 5

_Result = TypeVar("_Result")


class NothingRecordedError(FlowcountError):
    """A history has nothing to say of a span, which is not the same as zero."""


class Ask(NamedTuple):
    since: int = 0
    until: int = LAST_TIME
    interfaces: Sequence[str] = ("*",)  # names or globs
    interval: int | None = None
    samples: bool = False
    keys: Sequence[str] = KEYS

    def wants(self, name: str) -> bool:
        return is_among(name, self.interfaces)


class Listing(NamedTuple):
    """A history at one moment."""

    folder: Folder
    entries: list[Entry]
    unwritten: Sequence[tuple[int, Record]] = ()  # a daemon's latest pieces, each with its start
    now: int = LAST_TIME  # where its open period has got to
    on_damage: Callable[[DamagedError], object] = id


History = Callable[[], Listing]


def in_folder(path: str) -> History:
    return lambda: Listing(folder := Folder(path), folder.entries())


class File(NamedTuple):
    entry: Entry
    listing: Listing
    held: Record | None = None  # if it is not on disk yet

    def header(self) -> Header:
        if self.held:
            return Header(
                self.held.census.layout.seed, self.held.census.layout.keys, self.held.journal
            )
        return self.listing.folder.header(self.entry)

    def record(self, wanted: Wanted) -> Record:
        return self.held or self.listing.folder.record(self.entry, wanted)


class Reading:
    """One question to some histories. It starts again if it meets a damaged or a vanished file."""

    def __init__(self, histories: Sequence[History], ask: Ask) -> None:
        self._histories, self.ask = histories, ask
        self._damage: dict[tuple[str, str], str] = {}  # by folder and name
        self.listings: list[Listing] = []
        self.lost: dict[str, str] = {}
        self.current: File | None = None  # the file that is being read

    def run(self, read: Callable[["Reading"], _Result]) -> _Result:
        tries = 0
        while True:
            try:
                self.listings, self.lost = [each() for each in self._histories], {}
                return read(self)
            except DamagedError as damage:
                assert self.current
                self._damage[self.current.listing.folder.path, damage.entry.name] = str(damage)
                self.current.listing.on_damage(damage)
            except OSError as error:
                if not isinstance(error, FileNotFoundError) or (tries := tries + 1) == _TRIES:
                    mend = ": only its owner may, so use sudo" * isinstance(error, PermissionError)
                    raise FlowcountError(
                        f"cannot read {printable(error.filename or 'the history')}: "
                        f"{reason(error)}{mend}"
                    ) from None

    def files(self, since: int, until: int, prefer_parts: Callable[[Node], bool]) -> list[File]:
        """By time. The span grows until no file sticks out of it."""
        forests = [(each, arrange(self._entries(each))) for each in self.listings]
        while True:
            found = [
                File(entry, listing)
                for listing, nodes in forests
                for entry in cover(nodes, since, until, prefer_parts)
            ]
            found += [
                File(Entry(start, PERIOD, "", 0, 0), listing, record)
                for listing in self.listings
                for start, record in listing.unwritten
                if start < until and start + PERIOD > since
            ]
            ends = [since, until, *(e for f in found for e in (f.entry.start, f.entry.end))]
            if (since, until) == (min(ends), max(ends)):
                return sorted(found, key=lambda each: each.entry)
            since, until = min(ends), max(ends)

    def _entries(self, listing: Listing) -> Iterator[Entry]:
        for entry in listing.entries:
            is_bad = self._damage and (listing.folder.path, entry.name) in self._damage
            yield entry._replace(damaged=True) if is_bad else entry

    def headers(self, files: Iterable[File]) -> Iterator[tuple[File, Header]]:
        """Of those that can be read. The others are noted as lost."""
        for self.current in files:
            entry, path = self.current.entry, self.current.listing.folder.path
            if not entry.damaged:
                header = self.current.header()
                self.lost |= dict.fromkeys(header.journal.lost, "it was damaged, and is left out")
                yield self.current, header
            elif cause := self._damage.get((path, name := entry._replace(damaged=False).name)):
                self.lost[name] = cause
            else:
                self.lost[entry.name] = "it is damaged, and has been set aside"

    def extent(self) -> tuple[int, int]:
        """From the start of the oldest period to the end of the newest."""
        files = self.files(0, LAST_TIME, lambda _: False)
        if not files:
            raise NothingRecordedError("the history is empty: it gains a period every 5 minutes")
        first, last = files[0].entry, max((each.entry for each in files), key=lambda e: e.end)
        starts = (each.entry.start for each in self.files(first.start, first.end, _has_parts))
        ends = (each.entry.end for each in self.files(last.start, last.end, _has_parts))
        since, until = min(starts), max(ends)
        now = max(each.now for each in self.listings)
        return since, now if until - PERIOD < now < until else until


def _has_parts(node: Node) -> bool:
    return bool(node.parts)


def nothing_recorded(oldest: int, newest: int) -> NothingRecordedError:
    return NothingRecordedError(
        f"{NOTHING_RECORDED}: the history reaches from "
        f"{format_time(oldest)} to {format_time(newest - newest % SECOND)}"
    )
