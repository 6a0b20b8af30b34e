"""The file feed: plays a capture into one meter, at the pace of the capture's clock."""

import logging
import math
import os
import queue
import threading
import time
from collections.abc import Iterator

from flowcount.capture.files.playback import Playback
from flowcount.capture.files.stream import STDIN
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.feeds.feed import Adviser, Feed, Interface, new_meter
from flowcount.errors import FlowcountError
from flowcount.sketch.counts import BOTH, Counts, Step
from flowcount.text import printable
from flowcount.units import SECOND, format_duration

_BUSY_SECONDS = 0.1  # at full speed, how long to play before the metrics are renewed
_SHORT_SILENCE = 6  # steps; at full speed a longer one is skipped

_Numbered = tuple[int, Counts]

log = logging.getLogger(__name__)


class FileFeed(Feed):
    """A thread reads ahead by one step, since a pipe may block for as long as it likes."""

    def __init__(self, settings: Settings, seed: int, path: str) -> None:
        self._settings, self._path = settings, path
        self._name = "stdin" if path == STDIN else printable(os.path.basename(path))
        counting = settings.counting
        self._meter = new_meter(settings, counting, seed, (BOTH,), now=-1)
        self._adviser = Adviser(self._name, counting.selection, live=False)
        self._plan = counting.plan(self._meter.layout)
        try:
            first_pass = Playback(path, self._plan)
        except FlowcountError as error:
            raise FlowcountError(f"{printable(path)}: {error}") from None
        self._ahead: queue.Queue[_Numbered | FlowcountError | None] = queue.Queue(maxsize=1)
        self._next: _Numbered | None = None
        self._playing = True
        self._origin = time.monotonic()  # when step 0 began
        self._wake = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        threading.Thread(target=self._read_ahead, args=[first_pass], daemon=True).start()

    def interfaces(self) -> dict[str, Interface]:
        return {self._name: Interface(self._meter, self._settings.counting, "file", self._playing)}

    def descriptors(self) -> list[int]:
        return [self._wake]

    def patience(self) -> float:
        if self._next is None:
            return math.inf if self._ahead.empty() else 0
        return max(self._origin + self._seconds(self._meter.now + 2) - time.monotonic(), 0)

    def poll(self) -> bool:
        os.eventfd_write(self._wake, 1)  # so that the read cannot fail
        os.eventfd_read(self._wake)
        before, deadline = (self._meter.now, self._playing), time.monotonic() + _BUSY_SECONDS
        while time.monotonic() < deadline and self._play_next():
            pass
        return (self._meter.now, self._playing) != before

    def configure(self, settings: Settings) -> None:
        old = self._settings
        if (settings.counting, settings.horizon) != (old.counting, old.horizon):
            raise FlowcountError("how a file is counted cannot change while it plays: restart")
        self._settings = settings

    def close(self) -> None:
        self._playing = False

    def _seconds(self, steps: int) -> float:
        return steps * self._settings.step / SECOND / self._settings.speed

    def _play_next(self) -> bool:
        """Close the next step, if it is due. False if there is nothing to do yet."""
        step, meter, settings = self._next or self._fetch(), self._meter, self._settings
        if step is None:
            return False
        number, counts = step
        silence = number - meter.now - 1
        if silence > settings.horizon:  # a capture that starts in 1970 should not take decades
            self._origin -= self._seconds(silence)
        if silence > settings.horizon or (settings.speed == math.inf and silence > _SHORT_SILENCE):
            meter.idle_until(number - 1, watched=True)
        if self.patience() > 0:
            return False
        if meter.now + 1 < number:
            meter.idle_until(meter.now + 1, watched=True)
        else:
            recent = settings.windows[0] // settings.step
            self._adviser.hear(Step({BOTH: counts}))
            meter.close_step(number, Step({BOTH: counts}), 1, recent)
            self._next = None
        meter.measure(each // settings.step for each in settings.windows)  # a poll may play many
        return True

    def _fetch(self) -> _Numbered | None:
        try:
            item = self._ahead.get(timeout=0.005 if self._playing else 0)
        except queue.Empty:
            return None
        if isinstance(item, tuple):
            self._next = item
        elif item is None:
            self._playing = False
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
        except FlowcountError as error:
            self._hand_over(error)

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
        start = 0
        while True:
            first, packets, unsupported, problem = start, 0, 0, None
            try:
                for number, counts in playback.steps(self._settings.step):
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
