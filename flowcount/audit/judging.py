"""Putting the steps of a capture to the judge, as the daemon would have."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from flowcount.audit.steps import STEP, Runs
from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.capture.files.inputs import Input
from flowcount.events.event import Event
from flowcount.events.judge import Judge, Moment, Rules
from flowcount.events.thresholds import WINDOW
from flowcount.events.window import IDLE_BYTES, JUDGED, Sight
from flowcount.present import wording
from flowcount.present.findings import EventLog, Findings
from flowcount.present.handshakes import passes_only_syns
from flowcount.sketch.sample import Samples
from flowcount.sketch.sample_pool import SamplePool
from flowcount.units import HOUR, MINUTE

_STEPS = WINDOW // STEP
_LONGEST_SILENCE = (HOUR + 5 * MINUTE) // STEP  # after it, more silence changes nothing
_SELECTING = ("exports", "filter", "decapsulate", "tunnel_port", "link_type")
_SHUFFLED = "the packets are too far out of order to be judged: sort them with reordercap"


def judged(
    findings: Findings,
    runs: Runs,
    rules: Rules,
    heard: Mapping[str, ExporterStatistics],
    paths: Sequence[str],
) -> EventLog:
    """The events of all interfaces, and the notes on how well they could be judged."""
    if findings.shuffled:
        return EventLog([], [_SHUFFLED], complete=False)
    events, notes, names = [], [], runs.interfaces()
    seed, source = findings.census.layout.seed, _source_of(findings, paths)
    filters = [findings.selection.filter or ""] if findings.selection else []
    for name in names:
        judge, now, exporter = Judge(), 0, heard.get(name, ExporterStatistics())
        own: list[Event] = []
        for step, samples in _windows(runs.steps(name, seed), seed):
            now, only_syns = (step + 1) * STEP, passes_only_syns(filters, samples)
            sight = Sight(exporter.sampling_rate > 1, exporter.lacks_flags, only_syns)
            changed = judge.observe(Moment(now, now, STEP), samples, sight, rules)
            own += (each for each in changed if each.end)
        own += [*judge.finish(now), *(each.event for each in judge.open)]
        events += [each._replace(interface=name, source=source) for each in own]
        notes += [f"{name}: {note}" if len(names) > 1 else note for note in judge.notes()]
    if findings.untimed:
        notes.append(f"{findings.untimed:,} packets have no time, and so may have been misplaced")
    return EventLog(sorted(events, key=Event.order), notes, findings.census.complete)


def _source_of(findings: Findings, paths: Sequence[str]) -> tuple[str, ...]:
    given = findings.parameters()
    flags = wording.as_flags({name: given.get(name) for name in _SELECTING})
    return (*(Input(each).public_path for each in paths), *flags)


def _windows(
    steps: Iterator[tuple[int, Samples]], seed: int
) -> Iterator[tuple[int, Samples | None]]:
    """For each step, also of a silence, the samples of the window that it ends; None if idle.

    Steps go into the pool only once a window needs them, since many captures are nearly all idle.
    """
    pool = SamplePool(JUDGED, seed, _STEPS, -1)
    recent: deque[tuple[int, Samples]] = deque(maxlen=_STEPS)

    def window(now: int) -> Samples | None:
        within = [(step, each) for step, each in recent if step > now - _STEPS]
        sizes = (sum(len(each.by_key[key].entries) for _, each in within) for key in JUDGED.keys)
        if not within or max(sizes) < IDLE_BYTES:
            return None
        for step, samples in within:
            if step > pool.now:
                pool.advance(step, samples)
        pool.advance(now)
        return pool.window(_STEPS)

    for step, samples in steps:
        last = recent[-1][0] if recent else step
        for silent in range(last + 1, min(step, last + _LONGEST_SILENCE)):
            yield silent, window(silent)
        recent.append((step, samples))
        yield step, window(step)
