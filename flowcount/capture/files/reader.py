"""Feeds a capture's bytes to the C reader, and answers its questions."""

from collections.abc import Callable

from flowcount.capture.files import foreign
from flowcount.capture.files.stream import Stream, StreamError, decompressed
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.selection import ALWAYS, EVERYTHING, LINK_TYPES, NEVER, Selection
from flowcount.text import printable
from flowcount.units import KIB, MIB

_FIRST_BUFFER_SIZE, _BUFFER_SIZE = 128 * KIB, 2 * MIB  # it doubles while reads fill it
_MAX_TEXT_SIZE = 64 * KIB
_MIN_TEXT_SIZE = 12  # less may be the start of a record
_CUT_SHORT = "the file is cut short in the middle of a record"


def plain_bytes(raw: Stream) -> Stream:
    """Decompressed, with enough read ahead to tell what it is."""
    try:
        stream = decompressed(raw)
        if not foreign.is_capture(stream.peek(4)):
            stream.peek(foreign.HEAD_SIZE)
    except StreamError as error:
        raise StreamError(f"{error} at its start") from None
    return stream


def open_capture(raw: Stream, path: str) -> Stream:
    """The capture's plain bytes; an error that says what the file is, if it is no capture."""
    stream = plain_bytes(raw)
    if foreign.is_capture(stream.peek(4)):
        return stream
    head = stream.peek(foreign.HEAD_SIZE)
    if foreign.is_text(head[:_MIN_TEXT_SIZE]) or foreign.text_before_header(head):
        head = stream.peek(_MAX_TEXT_SIZE)
    if foreign.text_before_header(head):
        return stream
    raise foreign.refusal(head[: foreign.HEAD_SIZE], path)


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
        selection: Selection = EVERYTHING,
        after_feed: Callable[[], None] = lambda: None,
        offset: int = 0,
    ) -> None:
        self.core = core
        self.text_skipped = 0  # bytes
        self.unfiltered: dict[str, str] = {}  # the interfaces that the filter does not suit: why
        self._link_types: set[int] = set()
        self._stream = stream
        self._tally_for = tally_for
        self._selection = selection
        self._after_feed = after_feed
        self._offset = offset
        self._buffer = memoryview(bytearray(_FIRST_BUFFER_SIZE))
        self._start = self._end = 0

    def read(self, pause_at: int = NEVER, pause_before: int = ALWAYS) -> bool:
        """Count up to the first packet that is that late or that early. False once all is read."""
        try:
            while True:
                event, used = self.core.feed(
                    self._buffer[self._start : self._end], pause_at, pause_before
                )
                self._advance(used)
                self._after_feed()
                if event == _core.PAUSED:
                    return True
                if event == _core.NEED_ROUTE:
                    self._route()
                elif event == _core.DAMAGED:
                    self._skip_text(self.core.fault or "")
                elif not self._refill(self.core.needed):
                    if not self._end:
                        return False
                    self._skip_text(_CUT_SHORT)
        except StreamError as error:
            raise DamageError(str(error), self._offset, self._stream.compression) from None

    def unsupported_link_types(self) -> set[int]:
        """Among the packets met so far."""
        return self._link_types - set(LINK_TYPES.values())

    def describe_unsupported(self) -> str:
        """For when packets were skipped for their link type."""
        # A supported type can still wrap one that is not, as PPI does.
        return foreign.describe_link_type(min(self.unsupported_link_types() or self._link_types))

    def remarks(self) -> list[str]:
        return [f"skipped {self.text_skipped:,} bytes of text"] if self.text_skipped else []

    def _advance(self, size: int) -> None:
        self._start += size
        self._offset += size

    def _refill(self, needed: int) -> bool:
        left = self._buffer[self._start : self._end]
        doubled = 2 * self._end if self._end == len(self._buffer) < _BUFFER_SIZE else 0
        if max(needed, doubled) > len(self._buffer):
            self._buffer = memoryview(bytearray(max(needed, doubled)))
        self._buffer[: len(left)] = left
        self._start, self._end = 0, len(left)
        while self._end < needed:
            count = self._stream.readinto(self._buffer[self._end :])
            if not count:
                return False
            self._end += count
        return True

    def _skip_text(self, fault: str) -> None:
        """What tcpdump says on stderr often ends up around a capture. All else is damage."""
        seen = bytes(self._buffer[: self._end])
        ended = not self._refill(_MAX_TEXT_SIZE)
        ahead = bytes(self._buffer[: min(self._end, _MAX_TEXT_SIZE)])
        size = foreign.text_before_header(ahead)
        if not size and ended and len(ahead) >= _MIN_TEXT_SIZE and foreign.is_text(ahead):
            size = len(ahead)
        if not size:
            mangled = foreign.has_terminal_line_ends(seen + ahead.lstrip(b"\n"))
            raise StreamError(f"{fault}; {foreign.SSH_LINE_ENDS}" if mangled else fault)
        self.text_skipped += size
        self._advance(size)

    def _route(self) -> None:
        number, index, given_name, link_type, big_endian = self.core.unrouted()
        name = printable(given_name.rstrip(b"\0")) or f"if{number}"
        if index:
            name = f"ifindex{index}"
        if self._selection.link_type is not None:
            link_type = self._selection.link_type
        self._link_types.add(link_type)
        compiled = None
        if self._selection.filter:
            from flowcount.capture.filter import compile_for_file, match_nothing

            try:
                compiled = compile_for_file(self._selection.filter, link_type, big_endian)
            except FlowcountError as error:
                self.unfiltered[name] = f"{name} was left out: for link type {link_type}, {error}"
                compiled = match_nothing()
        self.core.route(self._tally_for(name), compiled, link_type)
