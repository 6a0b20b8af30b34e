"""A capture file, cut into steps by its own clock."""

from collections.abc import Iterator
from typing import NamedTuple

from flowcount.capture.file import ALWAYS, NEVER, CaptureReader, DamageError, open_capture
from flowcount.capture.stream import Stream, file_reader, open_file
from flowcount.capture.tap import TapPlan
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.counts import Counts
from flowcount.sketch.mincount import take_sketches, tally_into

_ONE_INTERFACE = 2  # headers: the file's and that interface's


class Step(NamedTuple):
    number: int  # from 0, the first packet's. Steps without packets are left out.
    counts: Counts


class Playback:
    """One pass over a file. A packet that is dated too early counts in the step being read."""

    def __init__(self, path: str, plan: TapPlan) -> None:
        self._sketches = plan.layout.empty_sketches()
        self._tally = tally_into(self._sketches, decapsulate=plan.decapsulate)
        self._file = open_file(path)
        try:
            stream = open_capture(Stream(file_reader(self._file)), path)
            core = _core.Reader(ALWAYS, NEVER)
            self._reader = CaptureReader(stream, core, lambda _: self._tally, plan.filter)
            self._reader.read(pause_at=0)
            if core.headers <= _ONE_INTERFACE and self._reader.unsupported_link_types():
                raise FlowcountError(self.describe_unsupported())
        except FlowcountError:
            self._file.close()
            raise

    def steps(self, length: int) -> Iterator[Step]:
        """If the file is damaged, its last step comes first and then the error."""
        number, origin = 0, self._reader.core.next_time
        with self._file:
            try:
                while self._reader.read(pause_at=min(origin + (number + 1) * length, NEVER)):
                    yield self._take(number)
                    number = (self._reader.core.next_time - origin) // length
            except DamageError:
                yield self._take(number)
                raise
            yield self._take(number)

    def _take(self, number: int) -> Step:
        return Step(number, Counts(take_sketches(self._sketches), self._tally.take_packets()))

    def describe_unsupported(self) -> str:
        return self._reader.describe_unsupported()
