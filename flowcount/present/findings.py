"""What audits find and answer. Every format is written from these types."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.capture.files.inputs import Input
from flowcount.errors import FlowcountError
from flowcount.events.event import Event
from flowcount.history.coverage import Coverage
from flowcount.native import _core
from flowcount.present.handshakes import BY_FILTER, BY_SAMPLING, UNCONFIRMED, passes_only_syns
from flowcount.sketch.budget import replay_sampling_bytes
from flowcount.sketch.counts import Census, Counts
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import REMAINDERS
from flowcount.sketch.sample import DEFAULT_SAMPLES
from flowcount.sketch.selection import ALWAYS, NEVER, Selection, is_sampled, link_type_name
from flowcount.sketch.timeline import Timeline
from flowcount.sketch.who import STANDARD_SAMPLES, View, answers, parse_query
from flowcount.units import format_duration, format_time


class Answer(NamedTuple):
    """The answer to "who?"."""

    views: list[View]
    remarks: tuple[str, ...] = ()
    all_read: bool = True  # no input was damaged or missing
    sampled: bool = False  # an exporter saw only some of the packets
    watched: float = 1  # the share of the window; below 1, every count is only a lower bound
    only_syns: bool = False  # a filter left out the ACKs
    coverage: Coverage | None = None  # if it comes from a history

    def is_unconfirmed(self, view: View) -> bool:
        """Whether it counts finished connections as unanswered, and so may be far too high."""
        return view.question.count in REMAINDERS and (self.sampled or self.only_syns)

    @property
    def caveats(self) -> list[str]:
        cause = BY_SAMPLING if self.sampled else BY_FILTER
        return [UNCONFIRMED.format(cause)] if any(map(self.is_unconfirmed, self.views)) else []

    @property
    def complete(self) -> bool:
        return self.all_read and self.watched >= 1

    @property
    def at_least(self) -> bool:
        """Whether the true counts may be any amount higher."""
        return self.sampled or self.watched < 1

    @property
    def notes(self) -> list[str]:
        share = "under 1%" if self.watched < 0.01 else f"{min(self.watched, 0.99):.0%}"
        cause = f"only {share} of the window was watched"
        if self.coverage:
            cause = f"addresses are kept for only {share} of that span's packets"
        note = f"{cause}, so the true counts are at least these"
        is_due = self.watched < 1 and note not in self.remarks
        caveats = [each for each in self.caveats if each not in self.remarks]
        return [*([note] if is_due else []), *self.remarks, *caveats]


class EventLog(NamedTuple):
    """The answer to "what happened?"."""

    events: list[Event]  # by their start
    notes: list[str]  # why they could not be judged well
    complete: bool = True
    coverage: Coverage | None = None  # if it comes from a history


@dataclass
class Findings:
    """Of a part of a file, or of a whole audit. Parts can be joined in any order."""

    census: Census
    inputs: list[Input] = field(default_factory=list)
    selection: Selection | None = None  # None for sketch files
    excluded: int = 0
    untimed: int = 0
    timeline: Timeline | None = None
    notes: list[str] = field(default_factory=list)  # why it may not be what the user wanted
    skipped_files: list[Input] = field(default_factory=list)  # `problem` says what they are
    exports: ExporterStatistics | None = None
    examined: int = 0  # the few packets that were checked for being flow exports
    like_exports: int = 0  # those of them that were
    readable: bool = False  # a capture could be read; if none could, even a zero would be false
    shuffled: bool = False  # a capture's times leap back too often for it to be judged
    events: EventLog | None = None  # None if it was not judged
    coverage: Coverage | None = None  # if it comes from a history
    secret_seed: bool = False  # a daemon tells its seed only to those who may have its sketches

    def absorb(self, other: "Findings") -> None:
        """The selection, the timeline and the exports belong to the whole, and are set last."""
        self.census.absorb(other.census)
        if len(self.census.interfaces) > _core.MAX_INTERFACES:
            raise FlowcountError(
                f"the inputs pass the limit of {_core.MAX_INTERFACES} interfaces: "
                "replay fewer at a time"
            )
        self.inputs += other.inputs
        self.excluded += other.excluded
        self.untimed += other.untimed
        self.notes += other.notes
        self.skipped_files += other.skipped_files
        self.examined += other.examined
        self.like_exports += other.like_exports
        self.readable |= other.readable
        self.shuffled |= other.shuffled

    @cached_property
    def total(self) -> Counts:
        """The union over all interfaces. It is kept, so ask only once all has been counted."""
        return self.census.total()

    @property
    def seed(self) -> int | None:
        return None if self.secret_seed else self.census.layout.seed

    @property
    def sampled_share(self) -> float:
        """Below 1 if a history no longer has the addresses of a part of the span."""
        return self.coverage.sampled if self.coverage else 1

    @property
    def sampled(self) -> bool:
        return is_sampled(self.census.selections)

    @property
    def only_syns(self) -> bool:
        filters = [each for each in self.census.selections if each.startswith("filter ")]
        return bool(filters) and passes_only_syns(filters, self.census.samples())

    def standard_answer(self) -> Answer:
        """It has no views if there are no samples to answer from."""
        samples = self.census.samples()
        if samples is None or not set(samples.by_key) & set(STANDARD_SAMPLES):
            return Answer([])
        views, share = answers(samples, parse_query()), self.sampled_share
        return Answer(views, (), True, self.sampled, share, self.only_syns, self.coverage)

    def parameters(self) -> dict[str, object]:
        """The arguments of `replay` or `history` that give these again; none for a merge."""
        layout, selection, timeline = self.census.layout, self.selection, self.timeline
        interval = None if timeline is None else format_duration(timeline.length)
        if coverage := self.coverage:
            span = {"since": format_time(coverage.since), "until": format_time(coverage.until)}
            chosen = [each for each in coverage.asked_for if each != "*"]
            return {**span, "interval": interval, "interface": chosen or None}
        if selection is None:
            return {}
        rare: dict[str, object] = {}
        if layout.sampling:
            keys = layout.sampling.keys
            rare["who"] = keys == DEFAULT_SAMPLES or list(keys)
            rare["who_memory"] = replay_sampling_bytes(layout.sampling)
        if selection.exports:
            rare["exports"] = True
        if selection.tunnel_ports:
            rare["tunnel_port"] = list(selection.tunnel_ports)
        if selection.link_type is not None:
            rare["link_type"] = link_type_name(selection.link_type)
        return {
            **layout.shape._asdict(),
            "seed": layout.seed,
            "keys": list(layout.keys),
            "filter": selection.filter,
            "decapsulate": selection.decapsulate,
            "since": None if selection.since == ALWAYS else format_time(selection.since),
            "until": None if selection.until == NEVER else format_time(selection.until),
            "interval": interval,
            **rare,
        }


class Overlap(NamedTuple):
    """Of one key in two audits."""

    a: Estimate
    b: Estimate
    both: Estimate
    only_a: Estimate
    only_b: Estimate
    jaccard: Estimate


class Comparison(NamedTuple):
    a: Findings
    b: Findings
    overlaps: dict[str, Overlap]  # by key
