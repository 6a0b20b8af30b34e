"""Cutting one large capture into parts that can be read side by side.

Records carry no marker, so each cut is a guess. The caller proves it: the part before must end
exactly there. If it does not, the file is read again in one piece, so no guess changes a count.
"""

from collections.abc import Callable
from io import RawIOBase
from itertools import pairwise
from typing import NamedTuple

from flowcount.capture.files.stream import open_file, read_at
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.selection import ALWAYS, NEVER
from flowcount.sketch.tally import packet_tally
from flowcount.units import DAY, KIB, MIB

MIN_PART_SIZE = 16 * MIB
_SAMPLE_SIZE = 512 * KIB
_MAX_GUESSES = 72 * KIB  # more than the largest usual record
_CONVINCING_PACKETS = 4
_PLAUSIBLE_TIME = 366 * DAY


class Part(NamedTuple):
    preamble: bytes  # the file's headers, up to its first packet
    headers: int  # how many those are
    start: int
    size: int | None  # None: to the end


def split(
    path: str, size: int, parts: int, stopped: Callable[[], bool] = lambda: False
) -> list[Part] | None:
    """None if the file is small, is not a plain capture, or shows no place to cut."""
    parts = min(parts, size // MIN_PART_SIZE)
    if parts < 2:
        return None
    try:
        with open_file(path, stopped) as file:
            # From a server without ranges, each part would fetch all that lies before it.
            return _split(file, size, parts) if getattr(file, "has_ranges", True) else None
    except FlowcountError:
        return None


def _split(file: RawIOBase, size: int, parts: int) -> list[Part] | None:
    head = read_at(file, 0, _SAMPLE_SIZE)
    reader = _core.Reader(ALWAYS, NEVER)
    event, first_packet = reader.feed(head)
    if event != _core.NEED_ROUTE:
        return None
    preamble, headers = head[:first_packet], reader.headers
    reader.route(packet_tally().core, None)
    if reader.feed(head[first_packet:], ALWAYS)[0] != _core.PAUSED:
        return None

    starts = [first_packet]
    for n in range(1, parts):
        sample = read_at(file, size * n // parts, _SAMPLE_SIZE)
        boundary = _find_boundary(preamble, reader.next_time, memoryview(sample))
        if boundary is None:
            return None
        starts.append(size * n // parts + boundary)
    sizes = [end - start for start, end in pairwise(starts)]
    return [Part(preamble, headers, *each) for each in zip(starts, [*sizes, None], strict=True)]


def _find_boundary(preamble: bytes, first_time: int, sample: memoryview) -> int | None:
    """Where a chain of plausible records ends. Even one that starts wrong soon falls into step."""
    # Read four bytes late, pcap records still chain, but their times are in January 1970.
    earliest = max(first_time - _PLAUSIBLE_TIME, min(first_time, 12 * DAY))
    reader, tally = (
        _core.Reader(earliest, min(first_time + _PLAUSIBLE_TIME, NEVER)),
        packet_tally().core,
    )
    reader.feed(preamble)
    for guess in range(_MAX_GUESSES):
        event, used = reader.feed(sample[guess:])
        while event == _core.NEED_ROUTE:
            reader.route(tally, None)
            event, more = reader.feed(sample[guess + used :])
            used += more
        if sum(tally.take_packets()) >= _CONVINCING_PACKETS and event == _core.NEED_BYTES:
            return guess + used
    return None
