"""Files behind URLs. They are streamed, and never copied to disk.

All waiting for a server is done in threads that can be left behind, so that Ctrl-C is heard.
"""

import io
import math
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from queue import Empty, SimpleQueue
from typing import Generic, Protocol, TypeVar

from flowcount.credentials import without_secrets
from flowcount.errors import FlowcountError, reason
from flowcount.units import MIB

BLOCK_SIZE = 8 * MIB  # of one request
TIMEOUT_SECONDS = 120.0  # for any one answer, which may be a whole block
_POLL_SECONDS = 0.1
_MAX_REASON = 300

Item = TypeVar("Item")
Listed = tuple[str, int | None, str, bool]  # a file's URL, size and stamp, and whether it was named


class Source(Protocol):
    """One file in a store."""

    size: int | None
    stamp: str  # such as an ETag: it changes when the file does
    has_ranges: bool

    def chunks(self, start: int, end: int) -> Generator[bytes, None, None]: ...
    def close(self) -> None: ...


class _Background(Generic[Item]):
    """The items of a generator that runs in a thread."""

    def __init__(
        self, items: Generator[Item, None, None], url: str, stopped: Callable[[], bool]
    ) -> None:
        self._url, self._stopped = url, stopped
        self._queue: SimpleQueue[Item | Exception | None] = SimpleQueue()
        self._failure: Exception | None = None
        self._ended = False
        threading.Thread(target=self._run, args=[items], daemon=True).start()

    def _run(self, items: Generator[Item, None, None]) -> None:
        try:
            with closing(items):
                for item in items:
                    self._queue.put(item)
                    if self._ended:
                        break
        except Exception as error:
            self._queue.put(self._explained(error))
        self._queue.put(None)

    def _explained(self, error: Exception) -> Exception:
        """Each store raises its own kinds, which may quote the URL."""
        if isinstance(error, FlowcountError):
            return error
        if isinstance(error, FileNotFoundError):
            return OSError("No such file or directory")
        return OSError(without_secrets(reason(error), self._url).partition("\n")[0][:_MAX_REASON])

    def next(self, timeout: float | None = None) -> Item | None:
        """None at the end."""
        deadline = time.monotonic() + (timeout or TIMEOUT_SECONDS)
        while not self._ended:
            try:
                item = self._queue.get(timeout=_POLL_SECONDS)
            except Empty:
                if self._stopped():
                    item = InterruptedError("interrupted")
                elif time.monotonic() > deadline:
                    item = OSError(f"no answer for {TIMEOUT_SECONDS:g} seconds")
                else:
                    continue
            if item is not None and not isinstance(item, Exception):
                return item
            self._ended, self._failure = True, item
        if self._failure:
            raise self._failure
        return None

    def abandon(self) -> None:
        self._ended = True


def _is_http(url: str) -> bool:
    return bool(re.match(r"https?://", url))


def find(url: str, stopped: Callable[[], bool]) -> Iterator[Listed]:
    """A file; or those of a folder or a glob, without the hidden ones."""
    from flowcount.capture.files import stores, web

    steps = _Background((web if _is_http(url) else stores).find(url), url, stopped)
    timeout = None
    while (files := steps.next(timeout)) is not None:
        yield from files
        if stopped():
            steps.abandon()
            raise InterruptedError("interrupted")
        timeout = math.inf  # The store has answered once, and a large folder may take long.


def _opened(url: str) -> Generator[Source, None, None]:
    from flowcount.capture.files import stores, web

    yield web.File(url) if _is_http(url) else stores.File(url, BLOCK_SIZE)


class RemoteFile(io.RawIOBase):
    """It holds one block, whose bytes can be read as they arrive."""

    def __init__(self, url: str, stopped: Callable[[], bool]) -> None:
        self._url, self._stopped = url, stopped
        self._position = self._start = 0
        self._block = bytearray()
        self._arriving: _Background[bytes] | None = None
        source = _Background(_opened(url), url, stopped).next()
        assert source
        self._source, self.stamp, self.has_ranges = source, source.stamp, source.has_ranges

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = (0, self._position, self._source.size)[whence]
        if origin is None or origin + offset < 0:
            raise OSError("cannot seek there")
        self._position = origin + offset
        return self._position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        if self._source.size is not None and self._position >= self._source.size:
            return 0
        if not self._arriving or not 0 <= self._position - self._start < BLOCK_SIZE:
            while self._arriving and self._arriving.next():
                pass  # A source serves one thread at a time.
            # Starting at a whole MiB keeps a zip's short steps back within the block.
            self._start, self._block = self._position - self._position % MIB, bytearray()
            chunks = self._source.chunks(self._start, self._start + BLOCK_SIZE)
            self._arriving = _Background(chunks, self._url, self._stopped)
        at = self._position - self._start
        while at >= len(self._block) and (chunk := self._arriving.next()):
            self._block += chunk
        with memoryview(self._block)[at : at + len(buffer)] as data:
            buffer[: len(data)] = data
            self._position += len(data)
            return len(data)

    def close(self) -> None:
        if self._arriving:
            self._arriving.abandon()
        if hasattr(self, "_source") and not self.closed:
            # Closing waits for a read that has stalled.
            threading.Thread(target=self._source.close, daemon=True).start()
        super().close()
