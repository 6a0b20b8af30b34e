"""Counts by interval of packet time, at full precision and in bounded memory.

Any interval may get another packet until the last file ends. So the hashes that matter (see
native/sketch/timeline.h) wait in a temporary file, one chain of chunks for each interval, and
become sketches one interval at a time at the end.
"""

import os
import struct
import tempfile
import threading
from collections.abc import Iterator
from typing import NamedTuple

from flowcount.errors import FlowcountError, reason
from flowcount.sketch.counts import Layout
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.selection import ALWAYS
from flowcount.sketch.tally import Tally
from flowcount.sketch.timeline import Timeline
from flowcount.units import DAY, HOUR, MINUTE, SECOND, format_duration

MAX_INTERVALS = 100_000
MAX_FILLED_GAP = 1_000  # a longer silence is left out, not listed as empty intervals

_AUTO_INTERVALS = 200
_AUTO_LENGTHS = (  # each divides the next, so intervals can be joined as the capture turns out long
    *(n * SECOND for n in (1, 5, 10, 30)),
    *(n * MINUTE for n in (1, 5, 10, 30)),
    *(n * HOUR for n in (1, 3, 6, 12)),
    *(n * DAY for n in (1, 7, 28, 364, 3640)),
)
_RUN = struct.Struct("=qQQ")  # interval, packets, entries
_CHUNK = struct.Struct("=qQ")  # the offset of the chunk before, bytes of entries
_SUMMARISED = struct.Struct("=Q")  # packets
_ENTRY_BYTES = 8
_NO_CHUNK = -1
_NO_TIME = ALWAYS


class _Chain(NamedTuple):
    packets: int
    first: int
    last: int
    summaries: bytes = b""  # of all its packets, if a reader had them all in one sketch


class Logs(NamedTuple):
    """Stands in for the spool on another machine, and keeps the logs for it."""

    logged_length: int
    kept: list[bytes]

    def add(self, log: bytes) -> None:
        self.kept.append(log)

    def clear(self) -> None:
        self.kept.clear()


class Spool:
    """Collects the readers' logs, from any thread. With no `length` it chooses one."""

    def __init__(self, length: int | None, layout: Layout) -> None:
        self.logged_length = self._length = length or _AUTO_LENGTHS[0]
        self._automatic = length is None
        self._layout = layout
        self._chains: dict[int, _Chain] = {}
        self._lock = threading.Lock()
        self._size = 0
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from None

    def clear(self) -> None:
        self._chains, self._size, self._length = {}, 0, self.logged_length

    def close(self) -> None:
        self._file.close()

    def add(self, log: bytes) -> None:
        runs: dict[int, tuple[int, bytearray]] = {}
        summaries: dict[int, bytes] = {}
        at = 0
        while at < len(log):
            interval, packets, count = _RUN.unpack_from(log, at)
            start, at = at + _RUN.size, at + _RUN.size + count * _ENTRY_BYTES
            if packets and interval != _NO_TIME:
                before, entries = runs.get(interval) or (0, bytearray())
                entries += log[start:at]
                runs[interval] = before + packets, entries
            elif count and not packets:
                summaries[interval] = log[start:at]
        with self._lock:
            for interval, (packets, entries) in runs.items():
                self._append(interval * self.logged_length // self._length, packets, entries)
            for interval, logged in summaries.items():
                self._summarise(interval * self.logged_length // self._length, logged)
            self._keep_to_limit()

    def _summarise(self, interval: int, logged: bytes) -> None:
        """Any later packet makes a new chain, which has no summaries."""
        chain = self._chains.get(interval)
        if chain and (chain.packets,) == _SUMMARISED.unpack_from(logged):
            self._chains[interval] = chain._replace(summaries=logged[_SUMMARISED.size :])

    def _write(self, data: bytes, offset: int) -> None:
        try:
            while data:
                written = os.pwrite(self._file.fileno(), data, offset)
                data, offset = data[written:], offset + written
        except OSError as error:
            raise _no_room(error) from None

    def _append(self, interval: int, packets: int, entries: bytearray) -> None:
        offset = self._size
        before = self._chains.get(interval, _Chain(0, offset, _NO_CHUNK))
        self._write(_CHUNK.pack(before.last, len(entries)) + entries, offset)
        self._size += _CHUNK.size + len(entries)
        self._chains[interval] = _Chain(before.packets + packets, before.first, offset)

    def _keep_to_limit(self) -> None:
        while self._automatic and len(self._chains) > _AUTO_INTERVALS:
            self._lengthen()
        if len(self._chains) > MAX_INTERVALS:
            raise FlowcountError(
                f"the timeline passes the limit of {MAX_INTERVALS:,} intervals of "
                f"{format_duration(self._length)}: give a longer --interval, or --since and --until"
            )

    def _lengthen(self) -> None:
        length = _AUTO_LENGTHS[_AUTO_LENGTHS.index(self._length) + 1]
        joined: dict[int, _Chain] = {}
        for interval, chain in self._chains.items():
            longer = interval * self._length // length
            if other := joined.get(longer):
                self._write(struct.pack("=q", other.last), chain.first)
                chain = _Chain(chain.packets + other.packets, other.first, chain.last)
            joined[longer] = chain
        self._chains, self._length = joined, length

    def _listed(self) -> Iterator[int]:
        """The intervals with packets, and those of the short silences between them."""
        spare, previous = MAX_INTERVALS - len(self._chains), None
        for interval in sorted(self._chains):
            gap = range(0) if previous is None else range(previous + 1, interval)
            if len(gap) <= min(MAX_FILLED_GAP, spare):
                spare -= len(gap)
                yield from gap
            yield (previous := interval)

    def finish(self) -> Timeline:
        while self._automatic and sum(1 for _ in self._listed()) > _AUTO_INTERVALS:
            self._lengthen()
        timeline = Timeline(self._length, self._layout.keys)
        tally = Tally(self._layout)
        nothing = tally.drain_logged()
        for interval in self._listed():
            if chain := self._chains.get(interval):
                estimates = self._estimates(chain, tally)
                timeline.append(interval * self._length, chain.packets, estimates)
            else:
                timeline.append(interval * self._length, 0, nothing)
        return timeline

    def _estimates(self, chain: _Chain, tally: Tally) -> list[Estimate]:
        if chain.summaries:
            return tally.estimates_from(chain.summaries)
        chunk, descriptor = chain.last, self._file.fileno()
        while chunk != _NO_CHUNK:
            before, size = _CHUNK.unpack(os.pread(descriptor, _CHUNK.size, chunk))
            tally.core.add_logged(os.pread(descriptor, size, chunk + _CHUNK.size))
            chunk = before
        return tally.drain_logged()


def _no_room(error: OSError) -> FlowcountError:
    return FlowcountError(
        f"cannot write the timeline's temporary file: {reason(error)}: set TMPDIR to another folder"
    )
