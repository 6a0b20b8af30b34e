"""A replay on a Dask cluster: one map over the files, and one tree of joins.

Tasks have no side effects, and each result enters the tree once. So Dask may run any of them again.
"""

import logging
import math
import os
import pkgutil
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from flowcount.audit import cluster_tasks as tasks
from flowcount.audit.scan import Job, Watcher
from flowcount.audit.timeline import Logs
from flowcount.capture.files.inputs import Input
from flowcount.capture.files.split import MIN_PART_SIZE, Part
from flowcount.capture.files.stream import is_remote
from flowcount.credentials import without_password
from flowcount.errors import FlowcountError, UsageError, missing_extra, reason
from flowcount.present.findings import Findings
from flowcount.units import GIB
from flowcount.version import VERSION

try:
    import distributed
except ImportError:
    raise missing_extra("a scheduler") from None

TIMEOUT_SECONDS = 10  # for the scheduler, and then for its first worker
_LARGEST_TASK = GIB
_MOST_FILES = 256  # in one task
_TASKS_AHEAD = 4  # for each thread of the cluster; no more are held here
_FAN_IN = 16


def scan_on_cluster(job: Job, inputs: list[Input], scheduler: object) -> Findings:
    if job.decoder:
        raise UsageError("flow exports are read in order, on one machine: leave out the scheduler")
    for each in inputs:
        if each.size is None and not each.problem and not is_remote(each.path):
            raise UsageError(f"{each.name} is a pipe, which no worker can read: name a file")
    with _connected(scheduler) as client:
        try:
            return _Run(client, job, _ready_threads(client)).over(inputs)
        except distributed.KilledWorker:
            raise FlowcountError(
                "workers kept dying at one task: see their logs, and give them more memory"
            ) from None
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            raise FlowcountError(f"the scheduler was lost ({type(error).__name__})") from None


@contextmanager
def _connected(scheduler: object) -> Iterator[Any]:
    if not isinstance(scheduler, str):
        yield scheduler
        return
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)  # it would say what we do, with tracebacks
    try:
        try:
            with warnings.catch_warnings(action="ignore"):
                client = distributed.Client(
                    scheduler, timeout=TIMEOUT_SECONDS, set_as_default=False
                )
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            cause = "no answer" if isinstance(error, OSError) else reason(error)
            raise FlowcountError(
                f"cannot reach the scheduler {without_password(scheduler)} ({cause}): "
                "give the address that `dask scheduler` prints, like tcp://host:8786"
            ) from None
        with client:
            yield client
    finally:
        log.setLevel(level)


def _ready_threads(client: Any) -> int:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (threads := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            raise FlowcountError("the scheduler has no worker: start some with `dask worker`")
        time.sleep(0.1)
    # The function goes by name, and is one that every Python has. One of ours could be
    # missing, and a nested one would go as bytecode, which crashes another Python.
    question = (pkgutil.resolve_name, "flowcount:__version__")
    try:
        versions = {client.run_on_scheduler(*question), *client.run(*question).values()}
    except (ImportError, AttributeError):
        raise tasks.other_version(None, VERSION) from None
    for theirs in versions - {VERSION}:
        raise tasks.other_version(theirs, VERSION)
    return int(threads)


def _result(future: Any) -> Any:
    if isinstance(result := future.result(), FlowcountError):
        raise result
    return result


class _Run:
    """A step submits tasks, and names the step that follows once they are done."""

    def __init__(self, client: Any, job: Job, threads: int) -> None:
        self._submit = partial(client.submit, pure=False)
        self._job, self._threads = job, threads
        spool = job.spool and Logs(job.spool.logged_length, [])
        self._remote_job = job._replace(
            watcher=Watcher(),
            spool=spool,
            folder=os.getcwd(),
            runs=None if job.runs is None else [],
        )
        self._due: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._waiting: set[Any] = set()
        self._levels: dict[int, list[Any]] = defaultdict(list)  # results yet to be joined
        self._counted: set[str] = set()

    def over(self, inputs: list[Input]) -> Findings:
        batches = self._batches(inputs)
        while not self._job.watcher.stopped:
            while len(self._waiting) < _TASKS_AHEAD * self._threads and (
                more := next(batches, None)
            ):
                self._begin(*more)
            if not self._waiting:
                break
            try:
                self._due.get(timeout=0.5)()
            except Empty:
                continue
        for future in self._waiting:
            future.cancel()
        rest = (future for level in self._levels.values() for future in level)
        findings: Findings = _result(self._submit(tasks.join, self._job.layout, *rest))
        findings.inputs += [
            each._replace(problem="interrupted")
            for each in inputs
            if each.path not in self._counted
        ]
        return findings

    def _batches(self, inputs: list[Input]) -> Iterator[tuple[list[Input], int]]:
        """Small files together, and a large one alone, with the number of its parts."""
        total = sum(each.size or 0 for each in inputs)
        shares = self._threads * max(1, math.ceil(total / self._threads / _LARGEST_TASK))
        share, batch, size = max(total / shares, MIN_PART_SIZE), list[Input](), 0
        for source in inputs:
            if (parts := round((source.size or 0) / share)) > 1:
                yield [source], parts
                continue
            batch.append(source)
            size += source.size or 0
            if size >= share / 2 or len(batch) == _MOST_FILES:
                yield batch, 1
                batch, size = [], 0
        if batch:
            yield batch, 1

    def _after(self, futures: list[Any], step: Callable[[], None]) -> None:
        left = set(futures)

        def arrive(future: Any) -> None:
            self._waiting.remove(future)
            left.remove(future)
            if not left:
                step()

        self._waiting |= left
        for future in futures:
            future.add_done_callback(lambda done: self._due.put(partial(arrive, done)))

    def _begin(self, sources: list[Input], parts: int) -> None:
        order = tasks.Order(VERSION, self._remote_job, sources)
        if parts == 1:
            self._scan(order, None)
        else:
            cut = self._submit(tasks.cut, order, parts)
            self._after([cut], lambda: self._scan(order, _result(cut)))

    def _scan(self, order: tasks.Order, parts: list[Part] | None) -> None:
        orders = [replace(order, part=part) for part in parts] if parts else [order]
        scans = [self._submit(tasks.scan, each) for each in orders]
        proofs = [self._submit(tasks.is_proven, each) for each in scans]

        def settle() -> None:
            if all(map(_result, proofs)):
                self._accept(order.sources, scans)
            else:  # a cut was wrong, or the file is damaged
                self._scan(order, None)

        self._after(proofs, settle)

    def _accept(self, sources: list[Input], scans: list[Any]) -> None:
        spool, runs = self._job.spool, self._job.runs
        for scan in scans:
            if spool or runs is not None:  # to disk, since these can outgrow any memory
                logs, its_runs = _result(self._submit(tasks.logs_of, scan))
                for log in logs:
                    assert spool
                    spool.add(log)
                for run in its_runs:
                    assert runs is not None
                    runs.append(run)
            self._join(scan, level=0)
        self._counted.update(each.path for each in sources)
        self._job.watcher.advance(sum(each.size or 0 for each in sources))

    def _join(self, future: Any, level: int) -> None:
        self._levels[level].append(future)
        if len(self._levels[level]) == _FAN_IN:
            joined = self._submit(tasks.join, self._job.layout, *self._levels.pop(level))
            self._join(joined, level + 1)
