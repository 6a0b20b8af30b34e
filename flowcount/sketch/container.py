"""The framing that sketch files and state files share. docs/file-formats.md is the reference.

    | magic, 8 bytes | version | section | section | ...
    section: | length | bytes | CRC-32 of the whole file so far, earlier checksums left out |

Integers are 32 bits, little-endian.
"""

import json
import sys
import zlib
from array import array
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from flowcount.errors import FlowcountError

_READ_SIZE = 1 << 20


class Format(NamedTuple):
    name: str
    magic: bytes
    version: int  # the latest


SKETCH_FILE = Format("sketch file", b"\x89FCSK\r\n\x1a", 3)
STATE_FILE = Format("state file", b"\x89FCST\r\n\x1a", 3)


class WrongFormatError(FlowcountError):
    """Not damaged, but not for this release to read."""


class NewerFormatError(WrongFormatError):
    """A later release wrote it."""


def require_known(what: str, names: object, known: Collection[str]) -> None:
    """For a section whose checksum held, so that a strange name in it is no damage."""
    if not isinstance(names, list):
        raise FlowcountError("a section makes no sense")
    for name in names:
        if isinstance(name, str) and name not in known:
            raise NewerFormatError(
                f"it has the {what} {name[:40]!r}, which this release does not know: "
                "upgrade flowcount"
            )


def to_little_endian(numbers: "array[int]") -> bytes:
    if sys.byteorder == "big":
        numbers = array(
            "H" if numbers.itemsize == 2 else "I" if numbers.itemsize == 4 else "Q", numbers
        )
        numbers.byteswap()
    return numbers.tobytes()


def from_little_endian(typecode: str, stored: bytes) -> "array[int]":
    numbers = array(typecode, stored)
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers


def _word(number: int) -> bytes:
    return number.to_bytes(4, "little")


def json_section(fields: dict[str, object]) -> bytes:
    return json.dumps(fields, sort_keys=True, separators=(",", ":")).encode()


def whole_number(field: object, below: int = 1 << 64) -> int:
    """Check a field of a JSON section."""
    if type(field) is not int or not 0 <= field < below:
        raise FlowcountError("a number is out of range")
    return field


def frame(kind: Format, sections: Iterable[bytes], version: int = 1) -> Iterator[bytes]:
    """`version` is the lowest that can hold them, so that older releases read all they can."""
    head = kind.magic + _word(version)
    yield head
    checksum = zlib.crc32(head)
    for section in sections:
        length = _word(len(section))
        checksum = zlib.crc32(section, zlib.crc32(length, checksum))
        yield from (length, section, _word(checksum))


class Sections:
    def __init__(self, file: IO[bytes], head: bytes) -> None:
        self._file = file
        self._checksum = zlib.crc32(head)

    def next_bytes(self, limit: int | None = None) -> bytes:
        length = self._read(4)
        size = int.from_bytes(length, "little")
        if limit is not None and size > limit:
            raise FlowcountError("a section is too long")
        section = self._read(size)
        self._checksum = zlib.crc32(section, zlib.crc32(length, self._checksum))
        if self._read(4) != _word(self._checksum):
            raise FlowcountError("a checksum is wrong")
        return section

    def next_json(self, limit: int | None = None) -> Any:
        return json.loads(self.next_bytes(limit))

    def _read(self, size: int) -> bytes:
        """In pieces, so that a damaged length cannot claim memory that the file does not fill."""
        data = bytearray()
        while len(data) < size:
            piece = self._file.read(min(size - len(data), _READ_SIZE))
            if not piece:
                raise FlowcountError("it is cut short")
            data += piece
        return bytes(data)


def header_of(kind: Format, file: IO[bytes]) -> Any:
    """The first section, in a file of any version; None if it cannot be read."""
    head = file.read(len(kind.magic) + 4)
    try:
        return Sections(file, head).next_json() if head.startswith(kind.magic) else None
    except (FlowcountError, ValueError, RecursionError):
        return None


@contextmanager
def unframe(kind: Format, file: IO[bytes]) -> Iterator[Sections]:
    """Read a whole file. Whatever its contents make the reader trip over is reported as damage."""
    head = file.read(len(kind.magic) + 4)
    if not head.startswith(kind.magic):
        raise WrongFormatError(f"not a flowcount {kind.name}")
    version = int.from_bytes(head[len(kind.magic) :], "little")
    if version > kind.version:
        raise NewerFormatError(
            f"a {kind.name} of version {version}, and this release reads up to {kind.version}: "
            "upgrade flowcount"
        )
    try:
        yield Sections(file, head)
        if file.read(1):
            raise FlowcountError("bytes follow its end")
    except WrongFormatError:
        raise
    except FlowcountError as error:
        raise FlowcountError(f"damaged {kind.name}: {error}") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
        zlib.error,
    ) as error:
        raise FlowcountError(f"damaged {kind.name}: a section makes no sense") from error
