"""What a worker of a Dask cluster does for a replay.

A failure is returned and not raised: Dask would log it, and a URL in it may hold a password.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import NamedTuple, ParamSpec, TypeVar

from flowcount.audit.scan import Job, Scanner
from flowcount.audit.steps import Run
from flowcount.audit.timeline import Logs
from flowcount.capture.files.inputs import Input
from flowcount.capture.files.split import Part, split
from flowcount.errors import FlowcountError, reason
from flowcount.present.findings import Findings
from flowcount.sketch.counts import Census, Layout
from flowcount.version import VERSION

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(repr=False)
class Order:
    """Some whole files, or one part of one. No tuple, or Dask would look inside."""

    version: str
    job: Job
    sources: list[Input]
    part: Part | None = None

    def __repr__(self) -> str:
        return f"<{len(self.sources)} inputs, from {self.sources[0].name}>"


class Scanned(NamedTuple):
    findings: Findings
    proven: bool
    logs: list[bytes]
    runs: list[Run]


def _task(work: Callable[Arguments, Result]) -> Callable[Arguments, Result | FlowcountError]:
    @wraps(work)
    def guarded(*given: Arguments.args, **named: Arguments.kwargs) -> Result | FlowcountError:
        try:
            for each in given:
                if isinstance(each, FlowcountError):
                    raise each
                if isinstance(each, Order) and each.version != VERSION:
                    raise other_version(VERSION, each.version)
            return work(*given, **named)
        except FlowcountError as error:
            return FlowcountError(str(error))
        except Exception as error:
            return FlowcountError(f"a worker failed: {type(error).__name__}: {reason(error)}")

    return guarded


def other_version(theirs: str | None, ours: str) -> FlowcountError:
    has = f"has flowcount {theirs}" if theirs else "lacks flowcount"
    return FlowcountError(
        f"a part of the cluster {has}: install {ours} on its scheduler and workers"
    )


@_task
def cut(order: Order, count: int) -> list[Part] | None:
    (source,) = order.sources
    return split(order.job.locate(source.path), source.size or 0, count)


@_task
def scan(order: Order) -> Scanned:
    logs = Logs(order.job.spool.logged_length, []) if order.job.spool else None
    runs: list[Run] = []
    job = order.job._replace(spool=logs, runs=None if order.job.runs is None else runs)
    findings, proven = Findings(Census(job.layout)), True
    for source in order.sources:
        scanner = Scanner(job, source)
        findings.absorb(scanner.run(order.part))
        proven = order.part is None or scanner.is_proven(order.part)
    return Scanned(findings, proven, logs.kept if logs else [], runs)


@_task
def is_proven(scanned: Scanned) -> bool:
    return scanned.proven


@_task
def logs_of(scanned: Scanned) -> tuple[list[bytes], list[Run]]:
    return scanned.logs, scanned.runs


@_task
def join(layout: Layout, *parts: Scanned | Findings) -> Findings:
    findings = Findings(Census(layout))
    for each in parts:
        findings.absorb(each.findings if isinstance(each, Scanned) else each)
    return findings
