"""The files in a tar or zip archive, one after another, with nothing unpacked to disk."""

import io
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, cast

from flowcount.capture.files.stream import Read, Stream, StreamError
from flowcount.errors import reason
from flowcount.units import KIB, MIB

_MAX_HEADER_SIZE = MIB  # long names and attributes are read whole
_MAX_ZIP_LIST_SIZE = 32 * MIB
_MAX_SPARSENESS = 1000  # about what deflate makes of zeros
_SKIP_SIZE = 256 * KIB
_ZIP_ENCRYPTED = 1
_ZIP_ENTRY_MAGIC = b"PK\1\2"

Members = Iterator[tuple[str, Stream]]


class _Forward:
    """A stream as the file that tarfile wants. It only ever seeks ahead."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._position = stream, 0
        self._header_end: int | None = None
        self.ended_well = False

    @contextmanager
    def at_header(self) -> Iterator[None]:
        """Headers can be chained, so the limit is on all those of one member."""
        if block := self._stream.peek(tarfile.BLOCKSIZE):
            self.ended_well = not any(block)
        outer = self._header_end
        self._header_end = outer or self._position + _MAX_HEADER_SIZE
        try:
            yield
        finally:
            self._header_end = outer

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        if position < self._position:
            raise StreamError("a tar header with an impossible size")
        while self._position < position:
            self.read(min(position - self._position, _SKIP_SIZE))

    def readinto(self, view: memoryview) -> int:
        count = self._stream.readinto(view) if view else 0
        if view and not count:
            raise StreamError("a tar archive that is cut short")
        self._position += count
        return count

    def read(self, size: int) -> bytes:
        if size < 0 or (self._header_end and self._position + size > self._header_end):
            raise StreamError("a tar header past the limit of 1MiB")
        data = bytearray()
        while len(data) < size and (more := self._stream.read(size - len(data))):
            data += more
        if len(data) < size and (data or not self.ended_well):
            raise StreamError("a tar archive that is cut short")
        self._position += len(data)
        return bytes(data)


def tar_members(stream: Stream, most: int) -> Members:
    """`most` bounds the entries that are no files, which the caller never sees."""
    source, others = _Forward(stream), 0

    class Strict(tarfile.TarInfo):
        """tarfile takes a damaged header for the archive's end."""

        @classmethod
        def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
            try:
                with source.at_header():
                    return super().fromtarfile(archive)
            except tarfile.HeaderError:
                if source.ended_well:
                    raise
                raise StreamError("a damaged tar header") from None

    try:
        file = cast(IO[bytes], source)
        with tarfile.TarFile(fileobj=file, tarinfo=Strict, ignore_zeros=True) as archive:
            while member := archive.next():
                if member.isfile() and (opened := archive.extractfile(member)):
                    yield member.name, _tar_member(member, opened, source)
                elif (others := others + 1) > most:
                    raise StreamError(f"more than the limit of {most:,} folders and links")
                # tarfile keeps every member, so each is rid of whatever can be large.
                member.name = member.linkname = member.uname = member.gname = ""
                member.pax_headers, member.sparse, archive.pax_headers = {}, None, {}
    except (tarfile.TarError, ValueError, RecursionError) as error:
        raise StreamError(f"a damaged tar archive ({reason(error)})") from None


def _tar_member(member: tarfile.TarInfo, opened: IO[bytes], source: _Forward) -> Stream:
    """tarfile's own reader would drop the last whole packets of an archive that is cut short."""
    if not member.issparse():
        end = member.offset_data + member.size
        return Stream(lambda view: source.readinto(view[: end - source.tell()]))
    read = _reader(opened)

    def read_sparse(view: memoryview) -> int:
        if opened.tell() > _MAX_SPARSENESS * (source.tell() - member.offset):
            raise StreamError("a sparse file that is nearly all holes (unpack it first)")
        return read(view)

    return Stream(read_sparse)


class _ReadThrough(io.RawIOBase):
    def __init__(self, file: io.RawIOBase, stream: Stream) -> None:
        self._file, self._stream = file, stream

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._stream.readinto(memoryview(buffer))


class _ZipSource(io.BufferedReader):
    """zipfile parses the whole list of files before it shows one, so the list is judged here."""

    most_files: int | None = None

    def read(self, size: int | None = -1, /) -> bytes:
        if self.most_files is None:
            return super().read(size)
        if size and size > _MAX_ZIP_LIST_SIZE:
            raise StreamError("a zip archive whose list of files passes the limit of 32MiB")
        data = super().read(size)
        if data.count(_ZIP_ENTRY_MAGIC) > self.most_files:
            raise StreamError(f"more than the limit of {self.most_files:,} files")
        return data


def zip_members(file: io.RawIOBase, stream: Stream, most: int) -> Members:
    """It seeks in `file`, and reads it through `stream`, which may be watched."""
    source = _ZipSource(_ReadThrough(file, stream))
    source.most_files = most
    try:
        room = source.seek(0, io.SEEK_END)
        archive = zipfile.ZipFile(source)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise StreamError("a zip archive that is damaged or cut short") from None
    source.most_files = None
    with archive:
        for member in archive.infolist():
            if (room := room - member.compress_size) < 0:
                raise StreamError("a damaged zip archive, whose files overlap")
            if not member.filename.endswith("/"):
                yield member.filename, Stream(_zip_reader(archive, member))


def _zip_reader(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Read:
    """Opened at the first read, so that a member's fault is that member's alone."""
    opened: list[Read] = []

    def read(view: memoryview) -> int:
        if member.flag_bits & _ZIP_ENCRYPTED:
            raise StreamError("data that needs a password (pipe it in with `unzip -p`)")
        # zipfile puts no bound on what one read of the other methods unpacks to.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise StreamError("a zip method other than deflate (pipe it in with `7z x -so`)")
        if not opened:
            try:
                opened.append(_reader(archive.open(member)))
            except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
                raise StreamError(f"a damaged zip header ({reason(error)})") from None
        return opened[0](view)

    return read


def _reader(member: IO[bytes]) -> Read:
    def read(view: memoryview) -> int:
        try:
            data = member.read(min(len(view), _SKIP_SIZE))
        except StreamError:
            raise
        except Exception as error:  # each library and codec raises its own kinds
            raise StreamError(f"damaged data in the archive ({reason(error)})") from None
        view[: len(data)] = data
        return len(data)

    return read
