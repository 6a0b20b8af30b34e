"""Feeds a capture's bytes to the C reader, and answers its questions."""

from collections.abc import Callable

from flowcount.capture.files import foreign
from flowcount.capture.files.stream import Stream, StreamError, decompressed
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.keys import KEYS, VERDICTS
from flowcount.sketch.selection import NEVER
from flowcount.text import printable
from flowcount.units import KIB

_BUFFER_SIZE = 256 * KIB  # stays in the cache from read() until it is parsed


def open_capture(raw: Stream, path: str) -> Stream:
    """The capture's plain bytes; an error that says what the file is, if it is no capture."""
    try:
        stream = decompressed(raw)
        if foreign.is_capture(stream.peek(4)):
            return stream
        raise FlowcountError(foreign.describe_format(stream.peek(foreign.HEAD_SIZE), path))
    except StreamError as error:
        raise StreamError(f"{error} at its start") from None


class DamageError(FlowcountError):
    """The capture cannot be read past `offset`. What came before has been counted."""

    def __init__(self, what: str, offset: int, compression: str | None) -> None:
        where = f"byte {offset}" + (" of the decompressed data" if compression else "")
        super().__init__(f"stopped at {where}: {what}")
        self.offset = offset


class CaptureReader:
    """`tally_for` says where to count the packets of a named interface.

    `after_feed` runs whenever the C has taken a batch of records; it may raise StreamError.
    """

    def __init__(
        self,
        stream: Stream,
        core: _core.Reader,
        tally_for: Callable[[str], _core.Tally],
        filter: str | None,
        after_feed: Callable[[], None] = lambda: None,
        offset: int = 0,
    ) -> None:
        self.core = core
        self._link_types: set[int] = set()
        self._stream = stream
        self._tally_for = tally_for
        self._filter = filter
        self._after_feed = after_feed
        self._offset = offset
        self._buffer = memoryview(bytearray(_BUFFER_SIZE))
        self._start = self._end = 0

    def read(self, pause_at: int = NEVER) -> bool:
        """Count up to the first packet not before `pause_at`. False once the capture has ended."""
        try:
            while True:
                event, used = self.core.feed(self._buffer[self._start : self._end], pause_at)
                self._start += used
                self._offset += used
                self._after_feed()
                if event == _core.PAUSED:
                    return True
                if event == _core.DAMAGED:
                    raise StreamError(self.core.fault)
                if event == _core.NEED_ROUTE:
                    self._route()
                elif not self._refill(self.core.needed):
                    return False
        except StreamError as error:
            raise DamageError(str(error), self._offset, self._stream.compression) from None

    def unsupported_link_types(self) -> list[int]:
        """Among the packets met so far."""
        return [each for each in self._link_types if not _is_supported(each)]

    def describe_unsupported(self) -> str:
        """For when packets were skipped for their link type."""
        # A supported type can still wrap one that is not, as PPI does.
        return foreign.describe_link_type(min(self.unsupported_link_types() or self._link_types))

    def _refill(self, needed: int) -> bool:
        left = self._buffer[self._start : self._end]
        if needed > len(self._buffer):
            self._buffer = memoryview(bytearray(needed))
        self._buffer[: len(left)] = left
        self._start, self._end = 0, len(left)
        while self._end < needed:
            count = self._stream.readinto(self._buffer[self._end :])
            if not count and self._end:
                raise StreamError("the file is cut short in the middle of a record")
            if not count:
                return False
            self._end += count
        return True

    def _route(self) -> None:
        number, index, given_name, link_type, big_endian = self.core.unrouted()
        name = printable(given_name.rstrip(b"\0")) or f"if{number}"
        if index:
            name = f"ifindex{index}"
        self._link_types.add(link_type)
        compiled = None
        if self._filter:
            from flowcount.capture.filter import compile_filter

            try:
                compiled = compile_filter(self._filter, link_type, big_endian)
            except FlowcountError as error:
                raise StreamError(f"for link type {link_type}, {error}") from None
        self.core.route(self._tally_for(name), compiled)


def _is_supported(link_type: int) -> bool:
    tally = counting_tally()
    tally.add_packet(b"", link_type)
    return not tally.take_packets()[VERDICTS.index("link_type")]


def counting_tally() -> _core.Tally:
    """A tally of packets alone, with no sketches."""
    return _core.Tally((None,) * len(KEYS), (1, 1), 0, False)
