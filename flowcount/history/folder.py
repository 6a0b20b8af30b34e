"""The history folder on disk. docs/file-formats.md has the layout."""

import errno
import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from stat import S_ISREG
from typing import IO, NamedTuple

from flowcount.atomic import write_atomically
from flowcount.errors import FlowcountError, reason
from flowcount.history.entries import Entry, on_disk
from flowcount.history.record import Journal, Record
from flowcount.sketch import file as sketch_file
from flowcount.sketch.container import SKETCH_FILE, header_of, whole_number
from flowcount.sketch.file import WHOLE, Wanted
from flowcount.sketch.keys import parse_keys
from flowcount.text import printable

VERSION = 1
FULLEST = 0.95  # of the file system
_MARKER, _DRAFT = "format", ".tmp"
_named = lru_cache(maxsize=4096)(Entry.named)


class DamagedError(FlowcountError):
    def __init__(self, entry: Entry, cause: str) -> None:
        super().__init__(cause)
        self.entry = entry


class Header(NamedTuple):
    seed: int
    keys: tuple[str, ...]
    journal: Journal
    last_end: int | None = None  # of the last period that is in it


def is_history(path: str) -> bool:
    """A folder that cannot be looked into is none: whoever opens it next says why."""
    with suppress(OSError, ValueError):
        return any(map(Entry.named, os.listdir(path))) or _version(path) is not None
    return False


def _version(path: str) -> int | None:
    with suppress(FileNotFoundError, IsADirectoryError), open(f"{path}/{_MARKER}", "rb") as file:
        found = re.fullmatch(rb"flowcount history (\d{1,9})\s*", file.read(64))
        return int(found[1]) if found else None
    return None


class Folder:
    """Any number of processes may read it, and one may `claim` it to write.

    Reading a file that a merge has just removed raises FileNotFoundError.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._claim: int | None = None

    def exists(self) -> bool:
        return os.path.isdir(self.path)

    def entries(self) -> list[Entry]:
        if (version := _version(self.path) or VERSION) > VERSION:
            raise FlowcountError(
                f"{printable(self.path)} is a history of version {version}, "
                f"and this release reads up to {VERSION}: upgrade flowcount"
            )
        names, before = os.listdir(self.path), None
        while names != before:  # a listing that overlaps a merge could miss both old and new
            names, before = os.listdir(self.path), names
        found = ((entry, os.stat(self._path_of(entry))) for entry in map(_named, names) if entry)
        return [entry._replace(size=file.st_size) for entry, file in found if S_ISREG(file.st_mode)]

    def header(self, entry: Entry) -> Header:
        with self._reading(entry) as file:
            return _header(file)

    def record(self, entry: Entry, wanted: Wanted = WHOLE) -> Record:
        with self._reading(entry) as file:
            journal = _header(file).journal
            file.seek(0)
            return Record(sketch_file.decode(file, wanted=wanted), journal)

    @contextmanager
    def _reading(self, entry: Entry) -> Iterator[IO[bytes]]:
        if entry.damaged:
            raise DamagedError(entry, "it is damaged, and has been set aside")
        try:
            with open(self._path_of(entry), "rb") as file:
                yield file
        except OSError as error:
            if error.errno not in (errno.EIO, errno.EUCLEAN, errno.EBADMSG):
                raise
            raise DamagedError(entry, reason(error)) from None
        except FlowcountError as error:
            raise DamagedError(entry, str(error)) from None

    def _path_of(self, entry: Entry) -> str:
        return os.path.join(self.path, entry.name)

    def claim(self) -> None:
        """Become its only writer, and clear away what a crash has left half written."""
        if self._claim is not None and os.path.exists(os.path.join(self.path, _MARKER)):
            return
        self.release()
        os.makedirs(self.path, mode=0o700, exist_ok=True)
        if not os.access(self.path, os.W_OK, effective_ids=True):
            raise PermissionError(errno.EACCES, "it is not writable")
        self.entries()  # a later release's folder is left as it is
        marker = os.path.join(self.path, _MARKER)
        if _version(self.path) is None:
            if os.path.exists(marker) and os.path.getsize(marker):
                raise FlowcountError(f"{printable(marker)} is not flowcount's: choose another dir")
            # Written in place, so that two daemons cannot each lock a file of their own.
            with open(os.open(marker, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                file.write(f"flowcount history {VERSION}\n")
        self._claim = os.open(marker, os.O_RDONLY)
        try:
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise FlowcountError(
                f"another flowcount writes to {printable(self.path)}: give each its own history.dir"
            ) from None
        for name in os.listdir(self.path):
            if name.endswith(_DRAFT) and Entry.named(name.removesuffix(_DRAFT)):
                os.unlink(os.path.join(self.path, name))

    def release(self) -> None:
        if self._claim is not None:
            os.close(self._claim)
            self._claim = None

    def require_space(self, size: int) -> None:
        """Judged as `df` does, which leaves out the blocks that only root may use."""
        disk = os.statvfs(self.path)
        used = disk.f_blocks - disk.f_bfree
        if disk.f_blocks and used + on_disk(size) / disk.f_frsize >= FULLEST * (
            used + disk.f_bavail
        ):
            raise OSError(errno.ENOSPC, f"its file system would be {FULLEST:.0%} full")

    def write(self, entry: Entry, data: bytes, *, replacing: bool = False) -> None:
        try:
            write_atomically(self._path_of(entry), [data], mode=0o600, draft_suffix=_DRAFT)
        except OSError:
            if not replacing:  # it will be written again under a new name, and must not count twice
                self.remove(entry)
            raise

    def rename(self, old: Entry, new: Entry) -> None:
        os.replace(self._path_of(old), self._path_of(new))

    def empty(self, entry: Entry) -> None:
        os.truncate(self._path_of(entry), 0)

    def remove(self, entry: Entry) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self._path_of(entry))


def _header(file: IO[bytes]) -> Header:
    fields = header_of(SKETCH_FILE, file)
    try:
        seed, keys = whole_number(fields["seed"], 1 << 32), parse_keys(fields["keys"])
        last_end = whole_number(fields["span"][1]) if fields["span"] else None
        return Header(seed, keys, Journal.from_fields(fields["period"]), last_end)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise FlowcountError("damaged sketch file: its header cannot be read") from None
