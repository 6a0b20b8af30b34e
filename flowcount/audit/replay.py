"""Counting a set of captures."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import reduce
from itertools import islice
from typing import TypeVar

from flowcount.audit.report import Report
from flowcount.audit.scan import Job, Scan, Watcher
from flowcount.capture.files.inputs import Input, abridged, find_inputs, nothing_read
from flowcount.errors import FlowcountError, UsageError
from flowcount.machine import require_memory
from flowcount.native import _core
from flowcount.present.advice import MOSTLY_EXPORTS, advice
from flowcount.present.findings import Findings
from flowcount.sketch.budget import (
    REPLAY_MEMORY,
    WHO_MEMORY,
    replay_cost,
    replay_sampling,
    replay_sampling_bytes,
)
from flowcount.sketch.counts import Census, Clues, Layout
from flowcount.sketch.keys import DEFAULT_KEYS, parse_keys, parse_seed
from flowcount.sketch.sample import DEFAULT_SAMPLES, Sampling
from flowcount.sketch.selection import ALWAYS, NEVER, Selection, parse_link_type, parse_tunnel_ports
from flowcount.sketch.shape import choose_shape
from flowcount.units import format_time, parse_duration, parse_size, parse_time

Path = str | os.PathLike[str]
Task = TypeVar("Task")

AUTO = "auto"
_DEFAULT_JOBS = 4  # more rarely helps: the disk is the limit


def replay(
    paths: Path | Iterable[Path],
    *,
    memory: int | str | None = None,
    k: int | None = None,
    m: int | None = None,
    keys: str | Iterable[str] = DEFAULT_KEYS,
    seed: int = 0,
    filter: str | None = None,
    decapsulate: bool = False,
    since: str | float | datetime | None = None,
    until: str | float | datetime | None = None,
    interval: str | float | None = None,
    jobs: int | None = None,
    tunnel_port: str | Iterable[str] | Mapping[str, int] = (),
    link_type: str | int | None = None,
    who: bool | str | Iterable[str] = False,
    who_memory: int | str | None = None,
    exports: bool = False,
) -> Report:
    """Count the packets of files, folders and pipes, as `flowcount replay` does.

    Input that can be read only in part gives a report that is not `complete`. FlowcountError means
    that nothing could be read, or that an argument is wrong.
    """
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    findings = run_replay(
        [os.fspath(path) for path in named],
        replay_layout(memory, k, m, keys, seed)._replace(sampling=sampling_for(who, who_memory)),
        select(filter, decapsulate, since, until, tunnel_port, link_type)._replace(exports=exports),
        Watcher(),
        interval,
        jobs,
    )
    return Report(*findings)


def replay_layout(
    memory: int | str | None, k: int | None, m: int | None, keys: str | Iterable[str], seed: int
) -> Layout:
    chosen = parse_keys(keys)
    shape = choose_shape(replay_cost(len(chosen)), REPLAY_MEMORY, memory, k, m)
    require_memory(max(parse_size(memory or 0), replay_cost(len(chosen))(shape)))
    return Layout(shape, parse_seed(seed), chosen)


def sampling_for(who: bool | str | Iterable[str], memory: int | str | None) -> Sampling | None:
    """`who` is a switch, or the keys to sample. A budget alone switches it on too."""
    if not who and memory is None:
        return None
    budget = WHO_MEMORY if memory is None else parse_size(memory)
    require_memory(budget)
    return replay_sampling(DEFAULT_SAMPLES if isinstance(who, bool) else parse_keys(who), budget)


def select(
    filter: str | None,
    decapsulate: bool,
    since: str | float | datetime | None,
    until: str | float | datetime | None,
    tunnel_port: str | Iterable[str] | Mapping[str, int],
    link_type: str | int | None,
) -> Selection:
    if filter:
        from flowcount.capture.filter import check_filter

        check_filter(filter)
    start = ALWAYS if since is None else parse_time(since)
    end = NEVER if until is None else parse_time(until)
    if start >= end:
        raise UsageError(f"since ({format_time(start)}) must be before until ({format_time(end)})")
    ports = parse_tunnel_ports(tunnel_port)
    if ports and not decapsulate:
        raise UsageError("a tunnel's port applies only with --decapsulate: give that too")
    forced = None if link_type is None else parse_link_type(link_type)
    return Selection(filter or None, decapsulate, start, end, ports, forced)


def run_replay(
    paths: Sequence[str],
    layout: Layout,
    selection: Selection,
    watcher: Watcher,
    interval: str | float | None = None,
    jobs: int | None = None,
) -> Findings:
    if jobs is None:
        jobs = min(len(os.sched_getaffinity(0)), _DEFAULT_JOBS)
    if jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {jobs}")
    if not paths:
        raise UsageError("no capture is given")
    samples = replay_sampling_bytes(layout.sampling) if layout.sampling else 0
    copies = 1 + jobs * (1 if interval is None else 2)
    require_memory(copies * replay_cost(len(layout.keys))(layout.shape) + (1 + jobs) * samples)
    inputs = find_inputs(paths)
    sizes = [each.size for each in inputs if not each.problem]
    watcher.begin(None if None in sizes else sum(size or 0 for size in sizes))
    if interval is None:
        return _count(Job(layout, selection, watcher), inputs, jobs)

    from flowcount.audit.timeline import Spool

    spool = Spool(
        None if interval == AUTO else parse_duration(interval), layout._replace(sampling=None)
    )
    try:
        findings = _count(Job(layout, selection, watcher, spool), inputs, jobs)
        return findings._replace(timeline=spool.finish())
    finally:
        spool.close()


def _count(job: Job, inputs: list[Input], jobs: int) -> Findings:
    if not job.selection.exports:
        return _gather(job, inputs, jobs)
    from flowcount.audit.exports import decoder_for, with_exports

    decoder = decoder_for(job.layout, job.selection)
    # One file at a time, since its templates may lie in the one before.
    return with_exports(_gather(job._replace(decoder=decoder), inputs, jobs=1), decoder)


def _gather(job: Job, inputs: list[Input], jobs: int) -> Findings:
    census = Census(job.layout)
    census.selections = set(job.selection.in_words())
    outcomes = {each.path: each for each in inputs}
    excluded = untimed = examined = exports = 0
    readable, notes, skipped = False, [], []
    for scan in _scans(job, inputs, jobs):
        census.absorb(scan.census)
        if len(census.interfaces) > _core.MAX_INTERFACES:
            raise FlowcountError(
                f"the inputs pass the limit of {_core.MAX_INTERFACES} interfaces: "
                "replay fewer at a time"
            )
        if scan.source.problem:
            outcomes[scan.source.path] = scan.source
        excluded += scan.excluded
        untimed += scan.untimed
        examined += scan.examined
        exports += scan.exports
        readable |= scan.readable
        notes += scan.notes
        skipped += scan.skipped
    job.watcher.end()
    skipped.sort()
    for each in skipped:
        outcomes.pop(each.path, None)
    if not readable:
        raise nothing_read([*outcomes.values(), *skipped])
    census.complete = not any(each.problem for each in outcomes.values())
    clues = reduce(Clues.joined, (counts.clues for counts in census.interfaces.values()), Clues())
    passed_over = [
        f"skipped {each.name}: {str(each.problem).partition(':')[0]}" for each in skipped
    ]
    notes = [
        *abridged(sorted(notes), "files had text in them"),
        *abridged(passed_over, "files were skipped"),
        *advice(clues, job.selection),
        *([MOSTLY_EXPORTS] if 2 * exports > examined else []),
    ]
    read = list(outcomes.values())
    return Findings(
        census, read, job.selection, excluded, untimed, None, tuple(notes), tuple(skipped)
    )


def _scans(job: Job, inputs: list[Input], jobs: int) -> Iterator[Scan]:
    """With fewer files than jobs, each file is spread over all of them if it can be."""
    whole = inputs
    # A timeline's log cannot be taken back if a split turns out wrong.
    if len(inputs) < jobs and job.spool is None:
        whole = []
        for source in inputs:
            if parts := _scan_in_parts(job, source, jobs):
                yield from parts
            else:
                whole.append(source)
    yield from _spread(lambda source: Scan(job, source).run(), whole, jobs, job.watcher)


def _scan_in_parts(job: Job, source: Input, jobs: int) -> list[Scan] | None:
    from flowcount.capture.files.split import Part, split

    parts = split(source.path, source.size or 0, jobs)
    if parts is None:
        return None
    scans = {part: Scan(job, source) for part in parts}

    def run(part: Part) -> Scan:
        return scans[part].run(part)

    done = list(_spread(run, parts, jobs, job.watcher))
    proven = all(
        not scan.source.problem and scan.headers == part.headers and not (scan.notes and part.size)
        for part, scan in scans.items()
    )
    if proven or job.watcher.stopped:
        return done
    job.watcher.advance(-(source.size or 0))
    return None


def _spread(
    work: Callable[[Task], Scan], tasks: Sequence[Task], jobs: int, watcher: Watcher
) -> Iterator[Scan]:
    """Results as they finish, with at most `jobs` of them in memory. The C frees the GIL."""
    if jobs == 1 or len(tasks) <= 1:
        yield from map(work, tasks)
        return
    from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

    waiting = iter(tasks)
    with ThreadPoolExecutor(jobs) as pool:
        running = {pool.submit(work, task) for task in islice(waiting, jobs)}
        try:
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                running |= {pool.submit(work, task) for task in islice(waiting, len(done))}
                yield from (future.result() for future in done)
        except BaseException:
            watcher.stopped = True
            raise
