"""Replay of a site's uplink, by each kind of audit."""

import os
import statistics
from collections.abc import Callable
from pathlib import Path

from benchmarks.measure import FLOWCOUNT, Command, Cost, Table, Tables, by_turns, process, require
from benchmarks.replay import replay, tcpdump
from benchmarks.uplink_traffic import uplink

PACKETS = 10_000_000
ROUNDS = 15


def against(rows: dict[str, tuple[Command, int, Command]], rounds: int) -> Table:
    """A row is our command, its cores, and the baseline, which rows may share."""
    rivals: dict[str, Callable[[], Cost]] = {}
    for name, (ours, cores, baseline) in rows.items():
        rivals |= {name: process(ours, cores), str(baseline): process(baseline, cores)}
    runs = by_turns(rivals, rounds)
    table = [["", "ratio", "time", "the baseline's", "peak memory"]]
    for name, (_, _, baseline) in rows.items():
        both = runs[name], runs[str(baseline)]
        ratio = statistics.median(a.seconds / b.seconds for a, b in zip(*both, strict=True))
        times = (f"{statistics.median(each.seconds for each in run):.2f} s" for run in both)
        table.append([name, f"{ratio:.2f}×", *times, f"{runs[name][0].mebibytes:.0f} MiB"])
    return table


def tables(scratch: Path) -> Tables:
    require("tcpdump", "time", "taskset")
    plain = uplink(scratch, PACKETS)
    os.sync()
    commands: dict[str, tuple[Command, int]] = {
        "`cat`, the limit": (["cat", plain], 1),
        "pcap, two cores": (replay(plain), 2),
        "`--interval 1s`, two cores": (replay(plain, "--interval", "1s"), 2),
        "`--who`, two cores": (replay(plain, "--who"), 2),
        "pcap, one core": (replay(plain), 1),
        "`--interval 1s`": (replay(plain, "--interval", "1s"), 1),
        "`--who`": (replay(plain, "--who"), 1),
        "`--format html`": ([FLOWCOUNT, "replay", plain, "--format", "html"], 1),
        "`events`": ([FLOWCOUNT, "events", plain], 1),
    }
    rows = {name: (*each, tcpdump(plain)) for name, each in commands.items()}
    yield "uplink", against(rows, ROUNDS)
