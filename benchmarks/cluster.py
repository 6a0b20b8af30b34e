"""A Dask cluster of two workers on this machine, beside `--jobs 2`."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import FLOWCOUNT, Table, Tables, medians, process, require
from benchmarks.uplink_traffic import uplink
from flowcount.units import GIB
from tests.support.cluster import SCHEDULER, Cluster
from tests.support.network import Network

FILES, PACKETS = 8, 2_500_000  # 2 GB
PETABYTE, MANY_CORES = 1e15, 1000
WITH_A_CLIENT = """
import distributed, flowcount, json, sys, time
def seconds(**where):
    began = time.perf_counter()
    flowcount.replay(sys.argv[2], **where)
    return time.perf_counter() - began
with distributed.Client(sys.argv[1]) as client:
    print(json.dumps([(seconds(jobs=2), seconds(scheduler=client)) for _ in range(5)]))
"""
TASKS = """
import distributed, flowcount, sys, time
from flowcount.audit import cluster
cluster._MOST_FILES = 1
with distributed.Client(sys.argv[1]) as client:
    def scheduler_cpu():
        return client.run_on_scheduler(lambda: __import__("time").process_time())
    before = scheduler_cpu(), time.process_time()
    flowcount.replay(sys.argv[2], scheduler=client)
    print(scheduler_cpu() - before[0], time.process_time() - before[1])
"""


def copies(file: Path, count: int) -> Path:
    (folder := file.with_name(f"{file.name}-{count}")).mkdir()
    for number in range(count):
        (folder / str(number)).write_bytes(file.read_bytes())
    return folder


def overhead(prefix: list[str], scratch: Path, core_seconds_a_byte: dict[str, float]) -> Table:
    plain = uplink(scratch, PACKETS)
    subprocess.run(["zstd", "--quiet", "--keep", plain], check=True)
    table = [["2 GB of packets", "`--jobs 2`", "the cluster", "ratio"]]
    for form, file in (("plain", plain), ("in zstd", Path(f"{plain}.zst"))):
        folder = copies(file, FILES)
        os.sync()
        command = [*prefix, FLOWCOUNT, "replay", folder, "--format", "json"]
        rivals = {
            flag: process([*command, flag], 2) for flag in ("--jobs=2", f"--scheduler={SCHEDULER}")
        }
        whole = [each.seconds for each in medians(rivals, 5).values()]
        pairs = json.loads(
            subprocess.check_output(
                [*prefix, sys.executable, "-Pc", WITH_A_CLIENT, SCHEDULER, folder]
            )
        )
        connected = list(map(statistics.median, zip(*pairs, strict=True)))
        core_seconds_a_byte[form] = 2 * connected[1] / FILES / plain.stat().st_size
        for how, (here, there) in (("the command", whole), ("`replay()` with a Client", connected)):
            table.append(
                [f"{form}, by {how}", f"{here:.2f} s", f"{there:.2f} s", f"{there / here:.2f}×"]
            )
    return table


def many_files(prefix: list[str], scratch: Path) -> tuple[Table, float]:
    """And the scheduler's seconds for a task."""
    small = scratch / "small"
    with uplink(scratch, PACKETS).open("rb") as file:
        header, record = file.read(24), file.read(16)
        small.write_bytes(header + record + file.read(int.from_bytes(record[8:12], "little")))
    table = [["files", "the client's peak memory", "CPU a task: the scheduler's", "the client's"]]
    for count in (200, 2000):
        folder = copies(small, count)
        cost = process([*prefix, FLOWCOUNT, "replay", folder, "--scheduler", SCHEDULER], 2)()
        cpu = subprocess.check_output(
            [*prefix, sys.executable, "-Pc", TASKS, SCHEDULER, folder]
        ).split()
        table.append(
            [
                f"{count:,}",
                f"{cost.mebibytes:.0f} MiB",
                *(f"{float(each) / count * 1000:.1f} ms" for each in cpu),
            ]
        )
    return table, float(cpu[0]) / count


def petabyte(core_seconds_a_byte: dict[str, float], task_seconds: float) -> Table:
    rows = {
        f"counting, {form}: {cost * 1e9:.2f} ns a byte": PETABYTE * cost / MANY_CORES
        for form, cost in core_seconds_a_byte.items()
    }
    rows[f"the scheduler: {task_seconds * 1000:.1f} ms for each GiB"] = (
        PETABYTE / GIB * task_seconds
    )
    rows["storage that gives each core 100 MB a second"] = PETABYTE / MANY_CORES / 1e8
    return [["", "minutes"], *([name, f"{seconds / 60:.0f}"] for name, seconds in rows.items())]


def tables(scratch: Path) -> Tables:
    require("ip", "taskset", "time", "zstd", root=True)
    with Network() as network, Cluster(network.host(), scratch) as cluster:
        cluster.worker(), cluster.worker()
        costs: dict[str, float] = {}
        yield "cluster-overhead", overhead(cluster.prefix, scratch, costs)
        table, task_seconds = many_files(cluster.prefix, scratch)
        yield "cluster-files", table
        yield "cluster-petabyte", petabyte(costs, task_seconds)
