"""The bytes of a capture, from a file or a pipe, decompressed if they turn out to be compressed."""

import io
import os
import re
import sys
import zlib
from collections.abc import Callable
from typing import Protocol

from flowcount.errors import FlowcountError, reason
from flowcount.units import KIB, MIB, format_size

STDIN = "-"
MAX_COMPRESSION_DEPTH = 4
_READ_SIZE = 64 * KIB
_OUTPUT_SIZE = 256 * KIB  # stays in the cache
_ZSTD_WINDOW_BITS = 30
_XZ_MEMORY_LIMIT = 512 * MIB  # xz -9 needs 65 MiB
_MEMORY_LIMITS = {"zstd": 1 << _ZSTD_WINDOW_BITS, "xz": _XZ_MEMORY_LIMIT}

Read = Callable[[memoryview], int]


class StreamError(FlowcountError):
    """The bytes stop here, before their end."""


class Stream:
    """Bytes with look-ahead, which a pipe does not offer by itself."""

    def __init__(self, read: Read, compression: str | None = None) -> None:
        self._read = read
        self._ahead = b""
        self.compression = compression

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        while len(self._ahead) < size:
            more = memoryview(bytearray(size - len(self._ahead)))
            count = self._read(more)
            if not count:
                break
            self._ahead += more[:count]
        return self._ahead[:size]

    def push_back(self, data: bytes) -> None:
        self._ahead = data + self._ahead

    def readinto(self, view: memoryview) -> int:
        """At least one byte, or 0 at the end."""
        if not self._ahead:
            return self._read(view)
        count = min(len(view), len(self._ahead))
        view[:count], self._ahead = self._ahead[:count], self._ahead[count:]
        return count

    def read(self, size: int) -> bytes:
        view = memoryview(bytearray(size))
        return bytes(view[: self.readinto(view)])


def is_remote(path: str) -> bool:
    return (
        "://" in path and bool(re.match(r"(\w+::)*[\w+.-]+://", path)) and not os.path.exists(path)
    )


def open_file(path: str, stopped: Callable[[], bool] = lambda: False) -> io.RawIOBase:
    """`stopped` ends any wait for a server."""
    try:
        if is_remote(path):
            from flowcount.capture.files.remote import RemoteFile

            return RemoteFile(path, stopped)
        if path != STDIN:
            return io.FileIO(path)
        file = io.FileIO(0, closefd=False)
    except OSError as error:
        mend = ": run as a user who may read it" if isinstance(error, PermissionError) else ""
        raise FlowcountError(f"cannot open it: {reason(error)}{mend}") from None
    if file.isatty():
        raise FlowcountError("it is a terminal: pipe a capture in, as `tcpdump -w -` writes it")
    return file


def read_at(file: io.RawIOBase, offset: int, size: int) -> bytes:
    """For a file that can seek. Its position stays."""
    try:
        position = file.tell()
        file.seek(offset)
        data = Stream(file_reader(file)).peek(size)
        file.seek(position)
    except OSError as error:
        raise StreamError(f"a read error ({reason(error)})") from None
    return data


def file_reader(file: io.RawIOBase, limit: int | None = None) -> Read:
    """Reads to the end, or `limit` bytes. No mmap: there, a file that shrinks is SIGBUS."""

    def read(view: memoryview) -> int:
        nonlocal limit
        try:
            while (count := file.readinto(view[:limit])) is None:
                import select

                select.select([file], [], [])  # someone made the pipe non-blocking
        except InterruptedError:
            raise StreamError("interrupted") from None
        except OSError as error:
            raise StreamError(f"a read error ({reason(error)})") from None
        if limit is not None:
            limit -= count
        return count

    return read


def is_compressed(stream: Stream) -> bool:
    return _codec_at(stream) is not None


def decompressed(stream: Stream) -> Stream:
    for _ in range(MAX_COMPRESSION_DEPTH + 1):
        codec = _codec_at(stream)
        if codec is None:
            return stream
        stream = Stream(_Members(stream).readinto, codec)
    raise StreamError(f"more than the limit of {MAX_COMPRESSION_DEPTH} layers of compression")


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes | None: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _Gzip:
    """zlib, behind the interface that the other decompressors share, for where isal is not."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        output = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = not self._zlib.unconsumed_tail and len(output) < max_length
        return output


def _gzip() -> _Decompressor:
    try:
        from isal import igzip_lib
    except ImportError:
        return _Gzip()
    return igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)


def _zstd() -> _Decompressor:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdDecompressor(
        options={zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_BITS}
    )


def _xz() -> _Decompressor:
    import lzma

    return lzma.LZMADecompressor(memlimit=_XZ_MEMORY_LIMIT)


def _bzip2() -> _Decompressor:
    import bz2

    return bz2.BZ2Decompressor()


def _lz4() -> _Decompressor:
    import lz4.frame

    decompressor: _Decompressor = lz4.frame.LZ4FrameDecompressor()
    return decompressor


_SKIPPABLE_FRAMES = tuple(bytes([0x50 + n]) + b"\x2a\x4d\x18" for n in range(16))
_CODECS: dict[str, tuple[tuple[bytes, ...], Callable[[], _Decompressor]]] = {
    "gzip": ((b"\x1f\x8b",), _gzip),
    "zstd": ((b"\x28\xb5\x2f\xfd", *_SKIPPABLE_FRAMES), _zstd),
    "xz": ((b"\xfd7zXZ\0",), _xz),
    "bzip2": ((b"BZh",), _bzip2),
    "lz4": ((b"\x04\x22\x4d\x18",), _lz4),
}


def _codec_at(stream: Stream) -> str | None:
    head = stream.peek(6)
    return next((name for name, (magics, _) in _CODECS.items() if head.startswith(magics)), None)


class _Members:
    """Compressed members one after another, each of any codec.

    The standard library's file classes will not do: they end silently at a damaged later member.
    """

    def __init__(self, source: Stream) -> None:
        self._source = source
        self._codec = ""
        self._member: _Decompressor | None = None
        self._plain_rest = False

    def readinto(self, view: memoryview) -> int:
        while not self._plain_rest:
            if self._member is None:
                self._begin_member()
            elif output := self._decompress(self._member, min(len(view), _OUTPUT_SIZE)):
                view[: len(output)] = output
                return len(output)
        return self._source.readinto(view)

    def _begin_member(self) -> None:
        if self._source.peek(1) == b"\0":  # padding, as xz and tapes leave it
            while (data := self._source.read(_READ_SIZE)) and not data.lstrip(b"\0"):
                pass
            self._source.push_back(data.lstrip(b"\0"))
        codec = _codec_at(self._source)
        if codec is None:  # the end, a plain capture joined on, or garbage that the reader reports
            self._plain_rest = True
            return
        self._codec = codec
        try:
            self._member = _CODECS[codec][1]()
        except ImportError as error:
            raise StreamError(f"{codec} data, for which this Python lacks {error.name}") from None

    def _decompress(self, member: _Decompressor, size: int) -> bytes:
        hungry = member.needs_input
        data = self._source.read(_READ_SIZE) if hungry else b""
        try:
            output = member.decompress(data, size)
        except Exception as error:  # each codec raises its own kinds
            if "memory" in str(error).lower() and self._codec in _MEMORY_LIMITS:
                raise StreamError(
                    f"{self._codec} data whose window passes the limit of "
                    f"{format_size(_MEMORY_LIMITS[self._codec])} (unpack it first)"
                ) from None
            raise StreamError(f"damaged {self._codec} data ({reason(error)})") from None
        if member.eof:
            self._source.push_back(member.unused_data or b"")
            self._member = None
        elif hungry and not data and not output:
            raise StreamError(f"{self._codec} data that is cut short")
        return output
