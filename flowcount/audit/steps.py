"""A capture's samples, step by step, for the judge.

Files may come in any order, so any step may get more packets until the last file ends. Each run of
packets in one step therefore waits in a temporary file, and the steps are judged at the end.
"""

import os
import struct
import tempfile
import threading
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import lz4.block

from flowcount.capture.files.reader import CaptureReader
from flowcount.errors import FlowcountError, reason
from flowcount.events.window import JUDGED
from flowcount.sketch.counts import Layout
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Sample, Samples, union_of
from flowcount.sketch.selection import ALWAYS, NEVER, Selection
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from flowcount.units import SECOND

STEP = 10 * SECOND  # as in the daemon's default config
MAX_LEAPS_BACK = 1000  # in one file; each costs a run

_SIZES = struct.Struct(f"{len(JUDGED.keys)}I")


class Run(NamedTuple):
    interface: str
    step: int
    packed: bytes


class SteppedTally(Tally):
    """It also keeps the judge's samples, of the packets since `take_step` was last called."""

    def __init__(self, layout: Layout, selection: Selection) -> None:
        super().__init__(layout, selection)
        self._step = Tally(Layout(Shape(1, 1), layout.seed, (), JUDGED))
        self.core.also_sample_into(self._step.core)
        self._packets = self.core.packets()

    def take_step(self) -> bytes | None:
        before, self._packets = self._packets, self.core.packets()
        if before == self._packets:
            return None
        samples = self._step.take().samples
        assert samples
        entries = [each.entries for each in samples.by_key.values()]
        cells = (each.cells.tobytes() for each in samples.answers.values())
        packed: bytes = lz4.block.compress(
            b"".join([_SIZES.pack(*map(len, entries)), *entries, *cells])
        )
        return packed


def _unpacked(packed: bytes, seed: int) -> Samples:
    data, at = lz4.block.decompress(packed), _SIZES.size
    by_key, answers, shape = {}, {}, JUDGED.answer_shape
    for key, size in zip(JUDGED.keys, _SIZES.unpack_from(data), strict=True):
        by_key[key], at = Sample(data[at : at + size], JUDGED.shape, seed, key), at + size
    for key in JUDGED.answer_keys:
        cells, at = array("I", data[at : at + shape.nbytes]), at + shape.nbytes
        answers[key] = MinCount.from_cells(cells, shape, seed, key)
    return Samples(by_key, answers)


def read_in_steps(
    reader: CaptureReader, tallies: Callable[[], dict[str, Tally]], keep: Callable[[Run], None]
) -> bool:
    """Read to the end, and keep each run of the named tallies. False if it had to give that up.

    A packet that is a little late counts in the step being read, as it would in the daemon.
    """

    def end_run(step: int) -> None:
        for name, tally in tallies().items():
            if isinstance(tally, SteppedTally) and (packed := tally.take_step()):
                keep(Run(name, step, packed))

    step, leaps = None, 0
    try:
        while reader.read(*_bounds(step)):
            if step is not None:
                end_run(step)
            before, step = step, reader.core.next_time // STEP
            if (leaps := leaps + (before is not None and step < before)) > MAX_LEAPS_BACK:
                return reader.read()
        return True
    finally:
        if step is not None:
            end_run(step)


def _bounds(step: int | None) -> tuple[int, int]:
    if step is None:
        return ALWAYS + 1, ALWAYS  # the first packet that has a time
    return min((step + 1) * STEP, NEVER), (step - 1) * STEP


class Runs:
    """Collects runs, from any thread."""

    def __init__(self) -> None:
        self._places: dict[str, array[int]] = defaultdict(lambda: array("q"))  # step, offset, size
        self._lock, self._size = threading.Lock(), 0
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from None

    def append(self, run: Run) -> None:
        with self._lock:
            try:
                self._file.write(run.packed)
                self._file.flush()
            except OSError as error:
                raise _no_room(error) from None
            self._places[run.interface].extend((run.step, self._size, len(run.packed)))
            self._size += len(run.packed)

    def clear(self) -> None:
        self._places.clear()

    def close(self) -> None:
        self._file.close()

    def interfaces(self) -> list[str]:
        return sorted(self._places)

    def steps(self, interface: str, seed: int) -> Iterator[tuple[int, Samples]]:
        """Those that have packets, in order."""
        places = self._places[interface]
        order = sorted(range(0, len(places), 3), key=places.__getitem__)
        for step, runs in groupby(order, places.__getitem__):
            packed = (os.pread(self._file.fileno(), places[n + 2], places[n + 1]) for n in runs)
            if samples := union_of(_unpacked(each, seed) for each in packed):
                yield step, samples


def _no_room(error: OSError) -> FlowcountError:
    return FlowcountError(
        f"cannot write the events' temporary file: {reason(error)}: set TMPDIR to another folder"
    )
