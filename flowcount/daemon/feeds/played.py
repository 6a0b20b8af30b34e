"""The file feed: it plays a capture, at the pace of the capture's clock."""

import logging
import math
import os
import queue
import threading
import time
from collections.abc import Iterator

from flowcount.capture.files.playback import Playback
from flowcount.capture.files.stream import STDIN
from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.feeds.feed import Adviser, Counted, Feed, Interface, LayoutFor
from flowcount.errors import FlowcountError, reason
from flowcount.sketch.counts import BOTH, Counts, Step
from flowcount.text import printable
from flowcount.units import SECOND, format_duration

_SHORT_SILENCE = 6  # steps; at full speed a longer one is skipped

_Numbered = tuple[int, Counts]

log = logging.getLogger(__name__)


class FileClock(Clock):
    """It stands still, but for when the file's feed moves it."""

    skips_only_silence = True

    def __init__(self) -> None:
        self.position = 0
        self.origin = 0  # the time of step 0, by the capture

    def now(self) -> int:
        return self.position

    def seconds_until(self, position: int) -> float:
        return math.inf

    def wall_at(self, position: int) -> int:
        return self.origin + position


class FileFeed(Feed):
    """A thread reads ahead by one step, since a pipe may block for as long as it likes."""

    def __init__(
        self, settings: Settings, layout_for: LayoutFor, clock: FileClock, path: str
    ) -> None:
        self._settings, self._clock, self._path = settings, clock, path
        name = self._name = "stdin" if path == STDIN else printable(os.path.basename(path))
        counting, id = settings.counting, f"file {name}"
        layout = layout_for(settings, counting, id)
        self._interface = Interface(id, name, counting, layout, (BOTH,), "file", up=True)
        self._adviser = Adviser(name, counting.selection, live=False)
        self._plan = counting.plan(layout)
        try:
            first_pass = Playback(path, self._plan)
        except FlowcountError as error:
            raise FlowcountError(f"{printable(path)}: {error}") from None
        clock.origin = first_pass.first_time - first_pass.first_time % settings.step
        self._ahead: queue.Queue[_Numbered | FlowcountError | None] = queue.Queue(maxsize=1)
        self._next: _Numbered | None = None
        self._played: list[Counted] = []
        self._origin = time.monotonic()  # when step 0 began
        self._wake = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        threading.Thread(target=self._read_ahead, args=[first_pass], daemon=True).start()

    def interfaces(self) -> list[Interface]:
        return [self._interface]

    def descriptors(self) -> list[int]:
        return [self._wake]

    @property
    def _open_step(self) -> int:
        return self._clock.position // self._settings.step

    def timeout(self) -> float:
        if self._next is None:
            return math.inf if self._ahead.empty() else 0
        return max(self._origin + self._seconds(self._open_step + 1) - time.monotonic(), 0)

    def poll(self) -> list[Counted]:
        """Move the clock past the open step, if that is due, or past a long silence."""
        os.eventfd_write(self._wake, 1)  # so that the read cannot fail
        os.eventfd_read(self._wake)
        if not (step := self._next or self._fetch()):
            return []
        (number, counts), settings = step, self._settings
        silence = number - self._open_step
        if silence > settings.horizon:  # a capture that starts in 1970 should not take decades
            self._origin -= self._seconds(silence)
        if silence > settings.horizon or (settings.speed == math.inf and silence > _SHORT_SILENCE):
            self._clock.position += silence * settings.step
        elif not self.timeout():
            self._clock.position += settings.step
            if not silence:
                self._adviser.hear(Step({BOTH: counts}))
                self._played, self._next = [(self._interface, Step({BOTH: counts}))], None
        return []

    def take(self) -> list[Counted]:
        played, self._played = self._played, []
        return played

    def check(self, settings: Settings) -> None:
        old = self._settings
        same = (settings.counting, settings.horizon) == (old.counting, old.horizon)
        if not same or (settings.history and not old.history):
            raise FlowcountError("how a file is counted cannot change while it plays: restart")

    def configure(self, settings: Settings) -> list[Counted]:
        self._settings = settings
        return []

    def close(self) -> list[Counted]:
        return []

    def _seconds(self, steps: int) -> float:
        return steps * self._settings.step / SECOND / self._settings.speed

    def _fetch(self) -> _Numbered | None:
        try:
            item = self._ahead.get(timeout=0.005 if self._interface.up else 0)
        except queue.Empty:
            return None
        if isinstance(item, tuple):
            self._next = item
        elif item is None:
            self._interface = self._interface._replace(up=False)
            self._adviser.speak()
            log.info("%s has ended: serving its last windows", self._name)
        else:
            raise FlowcountError(f"{printable(self._path)}: {item}")
        return self._next

    def _read_ahead(self, playback: Playback) -> None:
        try:
            for step in self._passes(playback):
                self._hand_over(step)
            self._hand_over(None)
        except Exception as error:  # or the daemon would wait for ever for the next step
            self._hand_over(FlowcountError(reason(error)))

    def _warn_of_jump(self, steps: int) -> None:
        log.warning(
            "%s: its clock jumps ahead by %s, and packets dated before that will all count in one "
            "step: if it is out of order, sort it with reordercap",
            self._name,
            format_duration(steps * self._settings.step),
        )

    def _hand_over(self, item: _Numbered | FlowcountError | None) -> None:
        self._ahead.put(item)
        os.eventfd_write(self._wake, 1)

    def _passes(self, playback: Playback) -> Iterator[_Numbered]:
        start, step, aligned = 0, self._settings.step, bool(self._settings.history)
        while True:
            first, packets, unsupported, problem = start, 0, 0, None
            try:
                for number, counts in playback.steps(step, aligned):
                    packets += counts.packets
                    unsupported += counts.skipped["link_type"]
                    if not first and number - start > self._settings.horizon:
                        self._warn_of_jump(number - start)
                    start = first + number + 1
                    yield first + number, counts
            except FlowcountError as error:
                problem = str(error)
            if unsupported:
                problem = playback.describe_unsupported()
            if problem and packets == unsupported:
                raise FlowcountError(problem)
            for remark in filter(None, [problem, *playback.remarks()]) if not first else ():
                log.warning("%s: %s", printable(self._path), remark)
            if not self._settings.loop or not packets:
                return
            playback = Playback(self._path, self._plan)
