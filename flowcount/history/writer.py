"""The thread that does all of a daemon's writing to its history."""

import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

from flowcount.errors import FlowcountError, reason
from flowcount.history.entries import Entry
from flowcount.history.folder import DamagedError, Folder
from flowcount.history.keeper import Keeper
from flowcount.history.limits import Limits
from flowcount.history.record import Record
from flowcount.text import printable
from flowcount.units import format_time

MAX_WAITING = 3  # periods, so that a failing disk cannot make memory grow
_RETRY_SECONDS = 30

log = logging.getLogger(__name__)


class Piece(NamedTuple):
    start: int
    tag: str
    record: Record


class Writer:
    def __init__(self, path: str, limits: Limits) -> None:
        """A full disk is no reason not to count. Any other trouble with the folder is an error."""
        self.folder = Folder(path)
        self.failure: str | None = None
        self.written_at = 0.0
        self.is_nameless: Callable[[str], bool] = lambda _: False  # by interface: `who` is off
        self._keeper = Keeper(self.folder, limits)
        self._waiting: deque[list[Piece]] = deque()
        self._damage: deque[DamagedError] = deque(maxlen=1000)
        self._news = threading.Condition()
        self._has_news = self._must_forget = self._closing = False
        self._writing = threading.Lock()
        try:
            self._keeper.open()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise FlowcountError(
                    f"cannot keep a history in {printable(path)}: {reason(error)}: "
                    "choose another history.dir"
                ) from None
        self._thread = threading.Thread(target=self._run, daemon=True)

    @property
    def entries(self) -> list[Entry]:
        return self._keeper.entries

    def latest_seed(self) -> int | None:
        for entry in sorted(self.entries, key=lambda each: -each.last):
            with suppress(OSError, FlowcountError):
                return self.folder.header(entry).seed
        return None

    def configure(self, limits: Limits, is_nameless: Callable[[str], bool]) -> None:
        """The first call starts it."""
        with self._news:
            self._keeper.limits, self.is_nameless, self._must_forget = limits, is_nameless, True
            self._wake()
        if not self._thread.ident:
            self._thread.start()

    def submit(self, period: list[Piece]) -> None:
        with self._news:
            if len(self._waiting) == MAX_WAITING:
                lost = self._waiting[1]  # the first may be on its way to the disk
                del self._waiting[1]
                log.error("the history loses the period from %s", format_time(lost[0].start))
            self._waiting.append(period)
            self._wake()

    def wait_for_room(self) -> None:
        with self._news:
            self._news.wait_for(lambda: len(self._waiting) < MAX_WAITING or self.failure)

    def report(self, damage: DamagedError) -> None:
        with self._news:
            self._damage.append(damage)
            self._wake()

    def paused(self) -> AbstractContextManager[object]:
        """Within it, each piece is either `waiting` or in the folder, and stays there."""
        return self._writing

    def waiting(self) -> list[Piece]:
        with self._news:
            return [piece for period in self._waiting for piece in period]

    def close(self) -> None:
        """It writes what waits, if it can."""
        with self._news:
            self._closing = True
            self._wake()
        if self._thread.ident:
            self._thread.join()
        self.folder.release()

    def _wake(self) -> None:
        self._has_news = True
        self._news.notify_all()

    def _run(self) -> None:
        closing = False
        while not closing:
            with self._news:
                self._news.wait_for(lambda: self._has_news, self._retry_in())
                self._has_news, closing = False, self._closing
            failure = None
            for task in (self._open, self._forget, self._write, self._tidy):
                try:
                    task()
                except Exception as error:  # if the thread died, the metric would go on saying ok
                    failure = failure or reason(error)
                    if task == self._open:
                        break
            self._note(failure)

    def _retry_in(self) -> float | None:
        return _RETRY_SECONDS if self.failure else None

    def _open(self) -> None:
        """Each time, since an operator may have removed files, or the whole folder."""
        with self._writing:
            self._keeper.open()
        while self._damage:
            self._keeper.set_aside(self._damage.popleft())

    def _forget(self) -> None:
        if self._must_forget:
            chosen = self.is_nameless
            self._keeper.remove_addresses(chosen)
            with self._news:
                self._must_forget = chosen is not self.is_nameless

    def _write(self) -> None:
        while self._waiting:
            start, tag, record = (period := self._waiting[0])[0]
            with self._writing:
                self._keeper.add(start, tag, record.without_addresses(self.is_nameless))
                with self._news:
                    del period[0]
                    if not period:
                        self._waiting.popleft()
                    self._news.notify_all()
            self.written_at = time.time()
            self._keeper.tidy()

    def _tidy(self) -> None:
        self._keeper.tidy(self.waiting()[-1].start if self._waiting else None)

    def _note(self, failure: str | None) -> None:
        path = printable(self.folder.path)
        if failure and failure != self.failure:
            log.error("cannot write the history in %s: %s; counting goes on", path, failure)
        elif self.failure and not failure:
            log.info("the history in %s is written again", path)
        with self._news:
            self.failure = failure
            self._news.notify_all()
