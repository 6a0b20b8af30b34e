"""Adding up the daemon's steps to 5-minute periods, for the history."""

import threading
from collections.abc import Iterator
from functools import reduce

from flowcount.daemon.judges import Judges
from flowcount.daemon.meters import ClosedStep, Meters
from flowcount.events.event import Event
from flowcount.history.entries import PERIOD
from flowcount.history.reading import Listing, NothingRecordedError
from flowcount.history.record import Record, tag_of
from flowcount.history.writer import Piece, Writer
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.sketch.counts import Census, Counts
from flowcount.units import SECOND


class Recorder:
    """The step loop calls it, and never waits for the disk. Any thread may take a `listing`."""

    def __init__(self, meters: Meters, judges: Judges) -> None:
        self.writer: Writer | None = None  # None while there is no history
        self._meters, self._judges = meters, judges
        self._lock = threading.Lock()  # for the open period, and never held for long
        self._open: dict[str, Record] = {}  # by tag
        self._start = self._now = 0  # the open period's, and the end of its last step
        self._last_end: int | None = None
        self._tags: dict[str, str] = {}  # by interface, in the open period
        self._events: list[Event] = []  # those that opened or ended since the last step
        meters.listeners.append(self._record)
        judges.listeners.append(self._hear)

    def _hear(self, event: Event) -> None:
        if self.writer:
            self._events.append(event)

    def _record(self, closed: ClosedStep) -> None:
        """A step belongs to the period that holds its middle."""
        step, horizon = self._meters.settings.step, self._meters.settings.windows[-1]
        silence = closed.end - step - (closed.end if self._last_end is None else self._last_end)
        self._last_end = closed.end
        if not self.writer:
            return
        if self._meters.clock.skips_only_silence and silence <= horizon:
            idle: dict[str, tuple[dict[str, Counts], float]] = dict.fromkeys(closed.seen, ({}, 1))
            for wall in range(closed.wall - silence, closed.wall, step):
                self._add(closed._replace(wall=wall, seen=idle), [])
        events, self._events = self._events, []
        self._add(closed, events + self._judges.open_events())
        if _period_of(closed.wall + step // 2) != self._start:
            self.flush()

    def _add(self, closed: ClosedStep, events: list[Event]) -> None:
        step = self._meters.settings.step
        if (start := _period_of(max(closed.wall - step // 2, 0))) != self._start:
            self.flush()
        with self._lock:
            self._start, self._now = start, closed.wall
            for id, (counts, watched) in closed.seen.items():
                if not counts and not watched:
                    continue
                name, record = self._judges.name_of(id), self._record_for(id)
                record.journal.watched[name] += round(watched * step)
                if id in self._judges.by_id:
                    record.journal.judged[name] += round(watched * step)
                if counts:
                    record.census.add(name, reduce(Counts.joined, counts.values()))
            for event in events:
                if record_of_it := self._record_of(event.interface):
                    record_of_it.journal.note(event, min(closed.wall, start + PERIOD))

    def _record_for(self, id: str) -> Record:
        layout, name = self._meters.by_id[id].layout, self._judges.name_of(id)
        if interface := self._meters.interfaces.get(name):
            selections = interface.selections()
            tag = self._tags[name] = tag_of(layout, selections)
        else:  # it has just gone, and this is its last step
            known = self._open.get(self._tags.get(name, ""))
            selections = known.census.selections if known else set()
            tag = tag_of(layout, selections)
        if tag not in self._open:
            self._open[tag] = Record(Census(layout._replace(sampling=None)))
            self._open[tag].census.selections = selections
        return self._open[tag]

    def _record_of(self, name: str) -> Record | None:
        """An event can end after its link has gone down."""
        record = self._open.get(self._tags.get(name, ""))
        if not record and (interface := self._meters.interfaces.get(name)):
            record = self._record_for(interface.id)
        if record:
            record.journal.watched[name] += 0
        return record

    def flush(self) -> None:
        """Hand over what the open period has so far. The rest of it will be another piece."""
        if self.writer and self._open:
            if self._meters.clock.skips_only_silence:  # a file can wait, and so need lose nothing
                self.writer.wait_for_room()
            with self._lock:
                self.writer.submit([Piece(self._start, *each) for each in self._open.items()])
                self._open, self._tags = {}, {}

    def listing(self) -> Listing:
        if not (writer := self.writer):
            raise NothingRecordedError("the history has just been switched off")
        with writer.paused():
            with self._lock:
                unwritten = [(each.start, each.record) for each in writer.waiting()]
                unwritten += [(self._start, each.copy()) for each in self._open.values()]
                now = self._now
            entries = writer.folder.entries() if writer.folder.exists() else []
        shown = [(start, each.without_addresses(writer.is_nameless)) for start, each in unwritten]
        return Listing(writer.folder, entries, shown, now, writer.report)

    def readings(self) -> Iterator[Reading]:
        if writer := self.writer:
            entries = writer.entries
            yield Reading(metric.HISTORY_BYTES, (), sum(each.size for each in entries))
            if entries:
                yield Reading(metric.HISTORY_OLDEST, (), min(e.start for e in entries) / SECOND)
            yield Reading(metric.HISTORY_OK, (), writer.failure is None)
            yield Reading(metric.HISTORY_TIME, (), writer.written_at)


def _period_of(time: int) -> int:
    return time - time % PERIOD
