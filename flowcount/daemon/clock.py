"""The daemon's own time line, which no change of the wall clock can move."""

import logging
import time
from typing import NamedTuple

from flowcount.units import SECOND

log = logging.getLogger(__name__)


class Stamp(NamedTuple):
    """One moment on every clock, to work out later how long the daemon was down."""

    position: int
    boot_id: str
    uptime: int
    wall: int


def _uptime() -> int:
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)  # unlike MONOTONIC, it counts a suspend


def _boot_id() -> str:
    try:
        with open("/proc/sys/kernel/random/boot_id") as file:
            return file.read().strip()
    except OSError:
        return ""


class Clock:
    """Positions are nanoseconds, and go on across restarts. Step n starts at n times the step."""

    skips_only_silence = False  # steps that this clock passes over were missed

    def __init__(self, position: int) -> None:
        self._offset = position - _uptime()

    def now(self) -> int:
        return _uptime() + self._offset

    def seconds_until(self, position: int) -> float:
        return max(position - self.now(), 0) / SECOND

    def wall_at(self, position: int) -> int:
        """The time since 1970, by what the wall clock says now."""
        return max(time.time_ns() - self.now() + position, 0)

    def stamp(self) -> Stamp:
        return Stamp(self.now(), _boot_id(), _uptime(), time.time_ns())


def downtime(since: Stamp) -> int:
    uptime = _uptime()
    if since.boot_id and since.boot_id == _boot_id():
        return max(uptime - since.uptime, 0)
    # Across a reboot only the wall clock can tell, and a router's may not be set yet.
    by_wall = time.time_ns() - since.wall
    if by_wall < 0:
        log.warning("the clock is behind the saved state: taking the downtime to be the uptime")
    return max(by_wall, uptime if since.boot_id else 0)
