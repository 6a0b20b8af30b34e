"""Counting one file, or one part of a file."""

from io import FileIO
from select import select
from typing import TYPE_CHECKING, NamedTuple

from flowcount.capture.files.inputs import Input
from flowcount.capture.files.reader import CaptureReader, DamageError, open_capture
from flowcount.capture.files.stream import Read, Stream, StreamError, file_reader, open_file
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.sketch.counts import Census, Layout
from flowcount.sketch.selection import Selection
from flowcount.sketch.tally import Tally

if TYPE_CHECKING:
    from flowcount.audit.timeline import Spool
    from flowcount.capture.files.split import Part

_PATIENCE_SECONDS = 0.5  # with an idle pipe, between two looks at the watcher


class Watcher:
    """Hears of progress, from any thread, and can ask for an early end."""

    stopped = False

    def begin(self, total_bytes: int | None) -> None:
        """The total is None if an input is a pipe."""

    def advance(self, size: int) -> None:
        """Bytes were read."""


class Job(NamedTuple):
    layout: Layout
    selection: Selection
    watcher: Watcher
    spool: "Spool | None" = None


class Scan:
    """What one reader found."""

    def __init__(self, job: Job, source: Input) -> None:
        self.source = source
        self.census = Census(job.layout)
        self.excluded = self.untimed = self.headers = 0
        self.readable = False  # else even its zero would be false
        self._job = job
        self._open: dict[str, Tally] = {}

    def run(self, part: "Part | None" = None) -> "Scan":
        if self.source.problem:
            return self
        try:
            file = open_file(self.source.path)
        except FlowcountError as error:
            return self._fail(error)
        with file:
            if part:
                file.seek(part.start)
            raw = Stream(self._watched(file, part.size if part else None))
            raw.push_back(part.preamble if part else b"")
            try:
                stream = open_capture(raw, self.source.path)
            except FlowcountError as error:
                return self._fail(error)
            self._count(stream, part.start - len(part.preamble) if part else 0)
        return self

    def _fail(self, error: FlowcountError, offset: int | None = None) -> "Scan":
        problems = filter(None, (self.source.problem, str(error)))
        self.source = self.source._replace(problem="; ".join(problems), offset=offset)
        return self

    def _watched(self, file: FileIO, limit: int | None) -> Read:
        read, watcher, may_block = file_reader(file, limit), self._job.watcher, not file.seekable()

        def watched(view: memoryview) -> int:
            while not watcher.stopped:
                if not may_block or select([file], [], [], _PATIENCE_SECONDS)[0]:
                    count = read(view)
                    watcher.advance(count)
                    return count
            raise StreamError("interrupted")

        return watched

    def _count(self, stream: Stream, offset: int) -> None:
        reader = self._reader(stream, offset)
        try:
            reader.read()
        except DamageError as error:
            self._fail(error, error.offset)
        core = reader.core
        self.excluded, self.untimed, self.headers = core.excluded, core.untimed, core.headers
        if core.first_time <= core.last_time:
            self.census.note_times((core.first_time, core.last_time))
        for name, tally in self._open.items():
            self.census.add(name, tally.finish())
        self._open.clear()

        counted = self.census.interfaces.values()
        unsupported = sum(counts.skipped["link_type"] for counts in counted)
        if unsupported:
            self._fail(FlowcountError(reader.describe_unsupported()), self.source.offset)
        only_unsupported = 0 < unsupported == sum(counts.packets for counts in counted)
        self.readable = self.headers > 0 and not only_unsupported

    def _reader(self, stream: Stream, offset: int) -> CaptureReader:
        layout, selection, _, spool = self._job
        if spool is None:
            core = _core.Reader(selection.since, selection.until)
            return CaptureReader(stream, core, self._tally_for, selection.filter, offset=offset)
        run = Tally(layout).core
        core = _core.Reader(selection.since, selection.until, spool.logged_length, run)
        return CaptureReader(
            stream, core, self._tally_for, selection.filter, lambda: spool.add(core.timeline_log())
        )

    def _tally_for(self, name: str) -> _core.Tally:
        if name not in self._open:
            if len(self._open) == _core.MAX_INTERFACES:
                raise StreamError(f"more than the limit of {_core.MAX_INTERFACES} interfaces")
            self._open[name] = Tally(self._job.layout, self._job.selection)
        return self._open[name].core
