"""Counting one file, one part of a file, or one archive."""

import os
import re
from collections import Counter
from io import RawIOBase
from select import select
from typing import TYPE_CHECKING, NamedTuple

from flowcount.capture.files import foreign
from flowcount.capture.files.inputs import Input, abridged
from flowcount.capture.files.reader import CaptureReader, DamageError, open_capture, plain_bytes
from flowcount.capture.files.stream import (
    Read,
    Stream,
    StreamError,
    file_reader,
    is_compressed,
    is_remote,
    open_file,
    read_at,
)
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.present.findings import Findings
from flowcount.sketch.counts import Census, Layout
from flowcount.sketch.keys import VERDICTS
from flowcount.sketch.selection import Selection
from flowcount.sketch.tally import Tally, packet_tally
from flowcount.text import printable
from flowcount.units import KIB, MIB

if TYPE_CHECKING:
    from flowcount.audit.steps import Run, Runs
    from flowcount.audit.timeline import Logs, Spool
    from flowcount.capture.exports.decoder import Decoder
    from flowcount.capture.files.archives import Members
    from flowcount.capture.files.split import Part

MAX_MEMBERS = 100_000
MAX_ARCHIVE_DEPTH = 2
_MAX_NAME_SIZE, _MAX_NAMES_SIZE = 4 * KIB, 16 * MIB
_IN_HIDDEN_FOLDER = "it is under a folder whose name starts with a dot"
_TIMEOUT_SECONDS = 0.5  # with an idle pipe, between two looks at the watcher


class Watcher:
    """Hears of progress, from any thread, and can ask for an early end."""

    stopped = False

    def begin(self, total_bytes: int | None) -> None:
        """The total is None if an input is a pipe."""

    def advance(self, size: int) -> None:
        """Bytes were read."""

    def end(self) -> None:
        """All has been read."""


class Job(NamedTuple):
    layout: Layout
    selection: Selection
    watcher: Watcher
    spool: "Spool | Logs | None" = None
    decoder: "Decoder | None" = None  # of flow exports; one for all files, in their order
    spare_core: bool = False  # for unpacking
    folder: str = ""  # that relative paths start from, on another machine
    runs: "Runs | list[Run] | None" = None  # for the judge; a list stands in on another machine

    @property
    def tally_type(self) -> type[Tally]:
        if self.runs is None:
            return Tally
        from flowcount.audit.steps import SteppedTally

        return SteppedTally

    def locate(self, path: str) -> str:
        return path if is_remote(path) else os.path.join(self.folder, path)


class Scanner:
    """Reads one input, or one part of it, into findings."""

    def __init__(self, job: Job, source: Input) -> None:
        self._source = source
        self._found = Findings(Census(job.layout))
        self._headers = 0
        self._job = job
        self._open: dict[str, Tally] = {}
        self._members = self._names_size = 0

    def run(self, part: "Part | None" = None) -> Findings:
        self._found.inputs.append(self._source if self._source.problem else self._read(part))
        for name, tally in self._open.items() if not self._job.decoder else ():
            self._found.census.add(name, tally.finish())
        self._open.clear()
        return self._found

    def _read(self, part: "Part | None") -> Input:
        try:
            file = open_file(self._job.locate(self._source.path), lambda: self._job.watcher.stopped)
        except FlowcountError as error:
            return self._source._replace(problem=str(error))
        try:
            with file:
                if part and getattr(file, "stamp", "") != self._source.stamp:
                    raise StreamError("it changed on the server while it was read")
                read = self._count_file(file, part)
                return read._replace(problem=read.problem or self._shortfall(file))
        except StreamError as error:
            return self._source._replace(problem=str(error))

    def _shortfall(self, file: RawIOBase) -> str | None:
        """A file that is cut between two records looks whole. One that has grown lacks nothing."""
        try:
            size, listed = file.seek(0, os.SEEK_END), self._source.size or 0
        except OSError:  # It is a pipe, or a stream of no stated size.
            return None
        if size >= listed:
            return None
        return (
            f"it has only {size:,} of the {listed:,} bytes that it had when it was listed: "
            "it changed, or a worker has another copy"
        )

    def _count_file(self, file: RawIOBase, part: "Part | None") -> Input:
        raw = Stream(self._watched(file, part.size if part else None))
        if part:
            file.seek(part.start)
            raw.push_back(part.preamble)
            return self._count_any(self._source, raw, part.start - len(part.preamble))
        if file.seekable() and read_at(file, 0, 4) == foreign.ZIP_MAGIC:
            from flowcount.capture.files.archives import zip_members

            return self._count_members(self._source, zip_members(file, raw, MAX_MEMBERS), 1)
        if self._job.spare_core and file.seekable() and is_compressed(raw):
            from flowcount.capture.files.ahead import read_ahead

            with read_ahead(plain_bytes(raw)) as unpacked:
                return self._count_any(self._source, unpacked)
        return self._count_any(self._source, raw)

    def is_proven(self, part: "Part") -> bool:
        """Whether it ended just where the next part begins, and met nothing that the next needs."""
        return (
            not self._found.inputs[0].problem
            and self._headers == part.headers
            and not (self._found.notes and part.size)
        )

    def _watched(self, file: RawIOBase, limit: int | None) -> Read:
        read, watcher, may_block = file_reader(file, limit), self._job.watcher, not file.seekable()

        def watched(view: memoryview) -> int:
            while not watcher.stopped:
                if not may_block or select([file], [], [], _TIMEOUT_SECONDS)[0]:
                    count = read(view)
                    watcher.advance(count)
                    return count
            raise StreamError("interrupted")

        return watched

    def _count_any(self, source: Input, raw: Stream, offset: int = 0, depth: int = 0) -> Input:
        """Returns the source, with its problem if it has one."""
        try:
            stream = plain_bytes(raw)
            if depth < MAX_ARCHIVE_DEPTH and foreign.is_tar(stream):
                from flowcount.capture.files.archives import tar_members

                return self._count_members(source, tar_members(stream, MAX_MEMBERS), depth + 1)
            if self._job.decoder and foreign.is_ipfix_file(stream.peek(20)):
                return self._count_capture(source, stream, offset, ipfix_file=True)
            return self._count_capture(source, open_capture(stream, source.path), offset)
        except foreign.NoCaptureError as error:
            return self._skip(source, str(error))
        except (StreamError, foreign.OtherFormatError) as error:
            return source._replace(problem=str(error))

    def _skip(self, source: Input, what_it_is: str) -> Input:
        if source.named:
            return source._replace(problem=what_it_is)
        self._found.skipped_files.append(source._replace(problem=what_it_is))
        return source

    def _count_members(self, archive: Input, members: "Members", depth: int) -> Input:
        problems, headers, skipped = [], self._headers, len(self._found.skipped_files)
        try:
            for name, stream in members:
                member = Input(f"{archive.path}/{name.removeprefix('./')}", named=False)
                self._admit(member, name)
                if re.search(r"(^|/)\.[^./][^/]*/", name):
                    self._skip(member, _IN_HIDDEN_FOLDER)
                elif not re.search(r"(^|/)\.[^./]", name) and (
                    problem := self._count_any(member, stream, depth=depth).problem
                ):
                    problems.append(f"{printable(name)}: {problem}")
        except StreamError as error:
            if not problems or str(error) not in problems[-1]:
                problems.insert(0, str(error))
        if problems:
            return archive._replace(problem="; ".join(abridged(problems, "cannot be read")))
        if self._headers == headers:
            reasons = {each.problem for each in self._found.skipped_files[skipped:]}
            but = " outside folders whose names start with a dot" * (_IN_HIDDEN_FOLDER in reasons)
            del self._found.skipped_files[skipped:]
            return self._skip(archive, f"it is an archive that holds no capture{but}")
        return archive

    def _admit(self, member: Input, name: str) -> None:
        """Names have limits because the report keeps those of the members that it skips."""
        self._members += 1
        self._names_size += len(member.path) - len(self._source.path)
        if self._members > MAX_MEMBERS:
            raise StreamError(f"more than the limit of {MAX_MEMBERS:,} files")
        if len(name) > _MAX_NAME_SIZE:
            raise StreamError("a file's name past the limit of 4KiB")
        if self._names_size > _MAX_NAMES_SIZE:
            raise StreamError("files whose names together pass the limit of 16MiB")
        if self._job.watcher.stopped:
            raise StreamError("interrupted")

    def _count_capture(
        self, source: Input, stream: Stream, offset: int, *, ipfix_file: bool = False
    ) -> Input:
        reader, problems = self._reader(stream, offset), []
        if self._job.decoder:
            reader.core.decode_with(self._job.decoder.core, ipfix_file)
        before = self._verdicts()
        try:
            self._read_all(reader)
        except DamageError as error:
            problems.append(str(error))
            source = source._replace(offset=error.offset)
        core = reader.core
        if self._job.spool:
            self._job.spool.add(core.end_timeline())
        self._found.excluded += core.excluded
        self._found.untimed += core.untimed
        self._headers += core.headers
        self._found.examined += core.examined
        self._found.like_exports += core.exports
        self._found.notes += [f"{source.name}: {remark}" for remark in reader.remarks()]
        if core.first_time <= core.last_time:
            self._found.census.note_times((core.first_time, core.last_time))

        counted = self._verdicts() - before
        if counted["link_type"]:
            problems.append(reader.describe_unsupported())
        problems += reader.unfiltered.values()
        only_unsupported = 0 < counted["link_type"] == counted.total()
        self._found.readable |= core.headers > 0 and not only_unsupported
        return source._replace(problem="; ".join(problems) or None)

    def _read_all(self, reader: CaptureReader) -> None:
        runs, decoder = self._job.runs, self._job.decoder
        if runs is None:
            reader.read()
            return
        from flowcount.audit.exports import tallies_of
        from flowcount.audit.steps import read_in_steps

        in_order = read_in_steps(
            reader, lambda: tallies_of(decoder) if decoder else self._open, runs.append
        )
        self._found.shuffled |= not in_order

    def _verdicts(self) -> Counter[str]:
        """Of all packets so far."""
        by_tally = (zip(VERDICTS, each.core.packets(), strict=True) for each in self._open.values())
        return sum((Counter(dict(each)) for each in by_tally), Counter())

    def _reader(self, stream: Stream, offset: int) -> CaptureReader:
        layout, selection, _, spool, *_ = self._job
        if spool is None:
            core = _core.Reader(selection.since, selection.until)
            return CaptureReader(stream, core, self._tally_for, selection, offset=offset)
        run = Tally(layout._replace(sampling=None))
        core = _core.Reader(selection.since, selection.until, spool.logged_length, run.core)
        return CaptureReader(
            stream, core, self._tally_for, selection, lambda: spool.add(core.timeline_log()), offset
        )

    def _tally_for(self, name: str) -> _core.Tally:
        if name not in self._open:
            if len(self._open) == _core.MAX_INTERFACES:
                raise StreamError(f"more than the limit of {_core.MAX_INTERFACES} interfaces")
            layout, selection, *_ = self._job
            tally_type = self._job.tally_type
            self._open[name] = (
                packet_tally() if self._job.decoder else tally_type(layout, selection)
            )
        return self._open[name].core
