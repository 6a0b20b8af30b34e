"""Spreading a replay over this machine's cores. The C frees the GIL."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from flowcount.audit.scan import Job, Scanner, Watcher
from flowcount.capture.files.inputs import Input
from flowcount.present.findings import Findings
from flowcount.sketch.counts import Census

if TYPE_CHECKING:
    from flowcount.capture.files.split import Part

Task = TypeVar("Task")


def scan_here(job: Job, inputs: list[Input], jobs: int) -> Findings:
    """With fewer files than jobs, each file is spread over all of them if it can be."""
    findings, whole, split = Findings(Census(job.layout)), list[Input](), list[Input]()
    kept = [each for each in (job.spool, job.runs) if each is not None]
    for source in inputs:
        parts = _parts_of(source, jobs, job.watcher) if len(inputs) < jobs else None
        scans = parts and _scan_in_parts(job, source, parts, jobs)
        (split if scans else whole).append(source)
        for scan in scans or ():
            findings.absorb(scan)
        if parts and not scans and kept:  # a log cannot be taken back in part
            for each in kept:
                each.clear()
            job.watcher.advance(-sum(each.size or 0 for each in split))
            findings, whole = Findings(Census(job.layout)), inputs
            break
    job = job._replace(spare_core=len(whole) < jobs)
    for scan in _spread(lambda source: Scanner(job, source).run(), whole, jobs, job.watcher):
        findings.absorb(scan)
    return findings


def _parts_of(source: Input, jobs: int, watcher: Watcher) -> "list[Part] | None":
    from flowcount.capture.files.split import split

    return split(source.path, source.size or 0, jobs, lambda: watcher.stopped)


def _scan_in_parts(
    job: Job, source: Input, parts: "list[Part]", jobs: int
) -> list[Findings] | None:
    """None if a cut turns out wrong."""
    scanners = {part: Scanner(job, source) for part in parts}
    done = list(_spread(lambda part: scanners[part].run(part), parts, jobs, job.watcher))
    if job.watcher.stopped or all(scanners[part].is_proven(part) for part in parts):
        return done
    job.watcher.advance(-(source.size or 0))
    return None


def _spread(
    work: Callable[[Task], Findings], tasks: Sequence[Task], jobs: int, watcher: Watcher
) -> Iterator[Findings]:
    """Results as they finish, with at most `jobs` of them in memory."""
    if jobs == 1 or len(tasks) <= 1:
        yield from map(work, tasks)
        return
    import threading  # not concurrent.futures, whose imports take a sixth of the start-up
    from queue import SimpleQueue

    results: SimpleQueue[Findings | BaseException] = SimpleQueue()

    def run(task: Task) -> None:
        try:
            results.put(work(task))
        except BaseException as error:
            results.put(error)

    waiting = (threading.Thread(target=run, args=[task]) for task in tasks)
    running: list[threading.Thread] = []
    try:
        for _ in tasks:
            for thread in islice(waiting, 1 if running else jobs):
                thread.start()
                running = [*filter(threading.Thread.is_alive, running), thread]
            if isinstance(result := results.get(), BaseException):
                raise result
            yield result
    except BaseException:
        watcher.stopped = True
        raise
    finally:
        for thread in running:
            thread.join()
