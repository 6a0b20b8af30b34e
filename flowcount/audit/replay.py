"""Counting a set of captures."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields
from datetime import datetime
from functools import reduce
from typing import TYPE_CHECKING

from flowcount.audit.report import Report
from flowcount.audit.scan import Job, Watcher
from flowcount.audit.threads import scan_here
from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.capture.files.inputs import Input, abridged, find_inputs, nothing_read
from flowcount.errors import UsageError
from flowcount.machine import require_memory
from flowcount.present.advice import MOSTLY_EXPORTS, advice
from flowcount.present.findings import Findings
from flowcount.sketch.budget import (
    REPLAY_MEMORY,
    replay_cost,
    replay_sampling,
    replay_sampling_bytes,
)
from flowcount.sketch.counts import Clues, Layout
from flowcount.sketch.keys import DEFAULT_KEYS, parse_keys, parse_seed
from flowcount.sketch.sample import DEFAULT_SAMPLES, Sampling
from flowcount.sketch.selection import ALWAYS, NEVER, Selection, parse_link_type, parse_tunnel_ports
from flowcount.sketch.shape import choose_shape
from flowcount.units import format_time, parse_duration, parse_size, parse_time

if TYPE_CHECKING:
    from flowcount.events.judge import Rules

Path = str | os.PathLike[str]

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
    scheduler: object = None,
) -> Report:
    """Count the packets of files, folders and pipes, as `flowcount replay` does.

    `scheduler` is a Dask scheduler's address, or a Client.

    Input that can be read only in part gives a report that is not `complete`. FlowcountError means
    that nothing could be read, or that an argument is wrong.
    """
    if hasattr(paths, "read"):
        raise TypeError("replay() takes paths or URLs, not an open file")
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    findings = run_replay(
        [os.fspath(path) for path in named],
        replay_layout(memory, k, m, keys, seed)._replace(sampling=sampling_for(who, who_memory)),
        select(filter, decapsulate, since, until, tunnel_port, link_type)._replace(exports=exports),
        Watcher(),
        interval,
        jobs,
        scheduler,
        default_rules() if who or who_memory is not None else None,
    )
    return Report(*(getattr(findings, each.name) for each in fields(findings)))


def default_rules() -> "Rules":
    from flowcount.events.judge import Rules

    return Rules()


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
    budget = None if memory is None else parse_size(memory)
    require_memory(budget or 0)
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
    scheduler: object = None,
    rules: "Rules | None" = None,
) -> Findings:
    """With `rules`, it also judges what happened."""
    if jobs is None:
        jobs = min(len(os.sched_getaffinity(0)), _DEFAULT_JOBS)
    if jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {jobs}")
    if not paths:
        raise UsageError("no capture is given")
    samples = replay_sampling_bytes(layout.sampling) if layout.sampling else 0
    copies = 1 + jobs * (1 if interval is None else 2)
    require_memory(copies * replay_cost(len(layout.keys))(layout.shape) + (1 + jobs) * samples)
    inputs = find_inputs(paths, lambda: watcher.stopped)
    sizes = [each.size for each in inputs if not each.problem]
    watcher.begin(None if None in sizes else sum(size or 0 for size in sizes))
    job = Job(layout, selection, watcher)
    with ExitStack() as files:
        spool = runs = None
        if interval is not None:
            from flowcount.audit.timeline import Spool

            length = None if interval == AUTO else parse_duration(interval)
            spool = files.enter_context(closing(Spool(length, layout._replace(sampling=None))))
        if rules is not None:
            from flowcount.audit.judging import judged
            from flowcount.audit.steps import Runs

            runs = files.enter_context(closing(Runs()))
        findings, heard = _count(job._replace(spool=spool, runs=runs), inputs, jobs, scheduler)
        findings.timeline = spool.finish() if spool else None
        if runs and rules is not None:
            findings.events = judged(findings, runs, rules, heard, paths)
    return findings


def _count(
    job: Job, inputs: list[Input], jobs: int, scheduler: object
) -> tuple[Findings, dict[str, ExporterStatistics]]:
    """Also gives what was heard of each exporter."""
    if job.selection.exports:
        from flowcount.audit.exports import decoder_for

        # One file at a time, since its templates may lie in the one before.
        job, jobs = job._replace(decoder=decoder_for(job.layout, job.selection, job.tally_type)), 1
    if scheduler is None:
        findings = scan_here(job, inputs, jobs)
    else:
        from flowcount.audit.cluster import scan_on_cluster

        findings = scan_on_cluster(job, inputs, scheduler)
    job.watcher.end()
    _conclude(findings, inputs, job.selection)
    if job.decoder:
        from flowcount.audit.exports import add_exports

        return findings, add_exports(findings, job.decoder)
    return findings, {}


def _conclude(findings: Findings, inputs: list[Input], selection: Selection) -> None:
    """Parts were joined as they finished. This puts them in order, and adds the advice."""
    census, skipped = findings.census, sorted(findings.skipped_files)
    troubled = (each for each in findings.inputs if each.problem)
    by_path = {each.path: each for each in (*inputs, *troubled)}
    for each in skipped:
        by_path.pop(each.path, None)
    findings.inputs, findings.skipped_files = list(by_path.values()), skipped
    if not findings.readable:
        raise nothing_read([*findings.inputs, *skipped])
    findings.selection, census.selections = selection, set(selection.in_words())
    census.complete = not any(each.problem for each in findings.inputs)
    clues = reduce(Clues.joined, (each.clues for each in census.interfaces.values()), Clues())
    passed_over = [
        f"skipped {each.name}: {str(each.problem).partition(':')[0]}" for each in skipped
    ]
    findings.notes = [
        *abridged(sorted(findings.notes), "files had text in them"),
        *abridged(passed_over, "files were skipped"),
        *advice(clues, selection),
        *([MOSTLY_EXPORTS] if 2 * findings.like_exports > findings.examined else []),
    ]
