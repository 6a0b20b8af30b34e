"""A capture file, cut into steps by its own clock."""

from collections.abc import Iterator

from flowcount.capture.files.reader import CaptureReader, DamageError, open_capture
from flowcount.capture.files.stream import Stream, file_reader, open_file
from flowcount.capture.plan import CapturePlan
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.counts import Counts
from flowcount.sketch.selection import ALWAYS, NEVER
from flowcount.sketch.tally import Tally

_ONE_INTERFACE = 2  # headers: the file's and that interface's


class Playback:
    """One pass over a file. A packet that is dated too early counts in the step being read."""

    def __init__(self, path: str, plan: CapturePlan) -> None:
        self._tally = Tally(plan.layout, plan.selection)
        self._file = open_file(path)
        try:
            stream = open_capture(Stream(file_reader(self._file)), path)
            core = _core.Reader(ALWAYS, NEVER)
            self._reader = CaptureReader(stream, core, lambda _: self._tally.core, plan.selection)
            self._reader.read(pause_at=0)
            self.first_time = core.next_time
            if core.headers <= _ONE_INTERFACE and self._reader.unsupported_link_types():
                raise FlowcountError(self.describe_unsupported())
            if core.headers <= _ONE_INTERFACE and self._reader.unfiltered:
                raise FlowcountError(*self._reader.unfiltered.values())
        except FlowcountError:
            self._file.close()
            raise

    def steps(self, length: int, aligned: bool = False) -> Iterator[tuple[int, Counts]]:
        """The steps that have packets, numbered from the first packet's.

        They begin with that packet; or, if `aligned`, at multiples of their length since 1970.
        If the file is damaged, its last step comes first and then the error.
        """
        number, origin = 0, self.first_time - (self.first_time % length if aligned else 0)
        with self._file:
            try:
                while self._reader.read(pause_at=min(origin + (number + 1) * length, NEVER)):
                    yield number, self._tally.take()
                    number = (self._reader.core.next_time - origin) // length
            except DamageError:
                yield number, self._tally.take()
                raise
            yield number, self._tally.take()

    def remarks(self) -> list[str]:
        return [*self._reader.remarks(), *self._reader.unfiltered.values()]

    def describe_unsupported(self) -> str:
        return self._reader.describe_unsupported()
