"""The daemon over time: memory in a soak, CPU at rest, and a hundred interfaces."""

import statistics
import time
from pathlib import Path

from benchmarks.measure import Table, Tables, cpu_seconds, require, status_mebibytes
from benchmarks.wire import Wire
from tests.support import eventually
from tests.support.captures import flows
from tests.support.network import Network, connect

MILLION = 1_000_000
IDLE_SECONDS = 40
STEP_SECONDS = 10


def soak(wire: Wire) -> Table:
    table = [["distinct flows sent", "estimate, 1h", "peak memory", "with `who`"]]
    with (
        wire.daemon("eth0", "--state-dir", wire.scratch / "state") as plain,
        wire.daemon("eth0", "--state-dir", wire.scratch / "who", "--who") as sampling,
    ):
        for total in (MILLION, 3 * MILLION, 10 * MILLION):
            wire.flood(total - wire.sent)
            estimate = plain.counted("eth0", total).distinct("eth0", window="1h")
            sampling.counted("eth0", total)
            memory = (status_mebibytes(each.process.pid, "VmHWM") for each in (plain, sampling))
            table.append(
                [f"{total:,}", f"{estimate:,.0f}", *(f"{each:.1f} MiB" for each in memory)]
            )
    return table


def many_interfaces(wire: Wire) -> Table:
    """Each has had some traffic, and /metrics is scraped once a step."""
    table = [
        [
            "interfaces",
            "start-up",
            "idle CPU, of one core",
            "scrape",
            "again in that step",
            "peak memory",
        ]
    ]
    for number in range(100):
        connect(wire.watched, f"link{number}", wire.peer, f"far{number}")
    for count, glob, *flags in ((10, "link?"), (100, "link*"), (100, "link*", "--who")):
        began = time.perf_counter()
        with wire.daemon(glob, *flags) as daemon:
            start_up, pid = time.perf_counter() - began, daemon.process.pid
            for number in range(count):
                wire.peer.send(f"far{number}", flows(range(200)))

            def counted() -> list[float]:
                labels = {"key": "flow", "direction": "in", "window": "1h"}
                return [sample.value for sample in daemon.metrics().all("distinct", **labels)]

            def scrape() -> float:
                began = time.perf_counter()
                daemon.get("/metrics", {"Accept-Encoding": "gzip"})
                return time.perf_counter() - began

            eventually(counted, [200] * count, 60)
            before, scrapes = cpu_seconds(pid), []
            for _ in range(IDLE_SECONDS // STEP_SECONDS):
                time.sleep(STEP_SECONDS)
                scrapes.append((scrape(), scrape()))
            share = (cpu_seconds(pid) - before) / IDLE_SECONDS
            memory = status_mebibytes(pid, "VmHWM")
        times = (f"{statistics.median(each) * 1000:.1f} ms" for each in zip(*scrapes, strict=True))
        name = f"{count}, with `who`" if flags else str(count)
        table.append([name, f"{start_up:.1f} s", f"{share:.2%}", *times, f"{memory:.0f} MiB"])
    return table


def tables(scratch: Path) -> Tables:
    require("cc", "ip", "setpriv", "taskset", root=True)
    with Network() as network:
        wire = Wire(network, scratch)
        yield "soak", soak(wire)
        yield "interfaces", many_interfaces(wire)
