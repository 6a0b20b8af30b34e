"""The files in a tar or zip archive, one after another, with nothing unpacked to disk."""

import io
import tarfile
import zipfile
from collections.abc import Iterator
from typing import IO, Any, cast

from flowcount.capture.files.stream import Read, Stream, StreamError
from flowcount.errors import reason
from flowcount.units import KIB, MIB

_MAX_HEADER_SIZE = MIB  # long names and attributes are read whole
_SKIP_SIZE = 256 * KIB
_ZIP_ENCRYPTED = 1

Members = Iterator[tuple[str, Stream]]


class _Forward:
    """A stream as the file that tarfile wants. It only ever seeks ahead."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._position = stream, 0
        self.ended_well = False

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
        if not 0 <= size <= _MAX_HEADER_SIZE:
            raise StreamError("a tar header past the limit of 1MiB")
        data = bytearray()
        while len(data) < size and (more := self._stream.read(size - len(data))):
            data += more
        if len(data) < size and (data or not self.ended_well):
            raise StreamError("a tar archive that is cut short")
        self._position += len(data)
        return bytes(data)


def tar_members(stream: Stream) -> Members:
    source = _Forward(stream)

    class Strict(tarfile.TarInfo):
        """tarfile takes a damaged header for the archive's end."""

        @classmethod
        def frombuf(cls, block: bytes | bytearray, encoding: str, errors: str) -> Any:
            source.ended_well = not any(block)
            try:
                return super().frombuf(block, encoding, errors)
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
                vars(archive)["members"].clear()  # or it would keep them all
    except (tarfile.TarError, ValueError, RecursionError) as error:
        raise StreamError(f"a damaged tar archive ({reason(error)})") from None


def _tar_member(member: tarfile.TarInfo, opened: IO[bytes], source: _Forward) -> Stream:
    """tarfile's own reader would drop the last whole packets of an archive that is cut short."""
    if member.issparse():
        return Stream(_reader(opened))
    end = member.offset_data + member.size
    return Stream(lambda view: source.readinto(view[: end - source.tell()]))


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


def zip_members(file: io.RawIOBase, stream: Stream) -> Members:
    """It seeks in `file`, and reads it through `stream`, which may be watched."""
    try:
        archive = zipfile.ZipFile(io.BufferedReader(_ReadThrough(file, stream)))
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise StreamError("a zip archive that is damaged or cut short") from None
    with archive:
        for member in archive.infolist():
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
