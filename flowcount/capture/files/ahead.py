"""Reading a stream ahead in a thread, so that one core unpacks while another counts."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue

from flowcount.capture.files.stream import Stream
from flowcount.units import KIB

_BUFFERS = 8
_BUFFER_SIZE = 256 * KIB


class _Ahead:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._free: SimpleQueue[memoryview | None] = SimpleQueue()
        self._filled: SimpleQueue[tuple[memoryview, int | Exception]] = SimpleQueue()
        self._buffer: memoryview | None = None
        self._unread = memoryview(b"")
        self._end: int | Exception | None = None
        for _ in range(_BUFFERS):
            self._free.put(memoryview(bytearray(_BUFFER_SIZE)))
        self._thread = threading.Thread(target=self._fill, daemon=True)
        self._thread.start()

    def _fill(self) -> None:
        outcome: int | Exception = 1
        while isinstance(outcome, int) and outcome and (buffer := self._free.get()):
            try:
                outcome = self._stream.readinto(buffer)
            except Exception as error:  # the reader meets it in its turn
                outcome = error
            self._filled.put((buffer, outcome))

    def readinto(self, view: memoryview) -> int:
        if not self._unread and self._end is None:
            if self._buffer:
                self._free.put(self._buffer)
            self._buffer, outcome = self._filled.get()
            if isinstance(outcome, int) and outcome:
                self._unread = self._buffer[:outcome]
            else:
                self._end = outcome
        if isinstance(self._end, Exception):
            raise self._end
        count = min(len(view), len(self._unread))
        view[:count], self._unread = self._unread[:count], self._unread[count:]
        return count

    def stop(self) -> None:
        self._free.put(None)
        self._thread.join()


@contextmanager
def read_ahead(stream: Stream) -> Iterator[Stream]:
    """Not for a pipe, where the thread could wait for ever."""
    ahead = _Ahead(stream)
    try:
        yield Stream(ahead.readinto, stream.compression)
    finally:
        ahead.stop()
