"""Timing. Rivals run by turns, so that a change in the machine's mood hits them all alike."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
FLOWCOUNT = Path(sys.executable).with_name("flowcount")
CORES = sorted(os.sched_getaffinity(0))[:2]

Table = list[list[str]]
Tables = Iterator[tuple[str, Table]]
Command = Sequence[object]
Result = TypeVar("Result")


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def require(*tools: str, root: bool = False) -> None:
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        sys.exit(f"this benchmark needs {', '.join(missing)}: see docs/performance.md")
    if root and os.geteuid() != 0:
        sys.exit("this benchmark needs root, to make network namespaces")
    if len(CORES) < 2:
        sys.exit("the benchmarks need two cores")


def by_turns(rivals: Mapping[str, Callable[[], Result]], rounds: int) -> dict[str, list[Result]]:
    results: dict[str, list[Result]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, run in rivals.items():
            results[name].append(run())
    return results


def seconds_of(command: Command) -> float:
    quiet, began = subprocess.DEVNULL, time.perf_counter()
    subprocess.run(list(map(str, command)), stdout=quiet, stderr=quiet, check=True)
    return time.perf_counter() - began


def process(command: Command, cores: int = 1) -> Callable[[], Cost]:
    """The whole process's time and peak memory, on that many cores."""

    def run() -> Cost:
        # GNU time, since a child of this large process would inherit its peak.
        with tempfile.NamedTemporaryFile("r") as peak:
            pinned = ("taskset", "-c", ",".join(map(str, CORES[-cores:])))
            seconds = seconds_of([*pinned, "time", "-f", "%M", "-o", peak.name, *command])
            return Cost(seconds, int(peak.read()) / 1024)

    return run


def medians(rivals: Mapping[str, Callable[[], Cost]], rounds: int) -> dict[str, Cost]:
    return {
        name: Cost(*map(statistics.median, zip(*costs, strict=True)))
        for name, costs in by_turns(rivals, rounds).items()
    }


def cpu_seconds(pid: int) -> float:
    """Of all its threads, ended ones too, to the nanosecond."""
    process_clock = (~pid << 3) | 2  # as clock_getcpuclockid makes it
    return time.clock_gettime(process_clock)


def status_mebibytes(pid: int, field: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:")) / 1024
