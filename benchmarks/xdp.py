"""The programs alone, and packets a second on a veth."""

import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.live import default_plan, softflowd
from benchmarks.measure import Table, Tables, by_turns, cpu_seconds, require
from benchmarks.wire import Wire
from flowcount.capture.live import libbpf
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import describe_links, link_indexes
from flowcount.capture.live.tap import end_step
from flowcount.capture.live.xdp import XdpTap
from flowcount.capture.plan import CapturePlan
from flowcount.sketch.keys import DEFAULT_KEYS
from tests.support import bpf
from tests.support.network import Network
from tests.support.table import PLAIN

FRAMES = {"IPv4": "ipv4 tcp", "IPv6": "ipv6 udp", "IPv4 in VLAN and PPPoE": "pppoe"}
PACKETS = 500_000

Watching = Iterator[Callable[[], tuple[int, float]]]  # gives its packets, and its own CPU seconds


def programs_alone(empty: int) -> Table:
    """One packet again and again, so all but its first run end at the cache of recent flows."""
    frames = {case.name: case.frame for case in PLAIN}
    with closing(bpf.load(default_plan(DEFAULT_KEYS, who=True))) as entry:
        runs = {
            "socket filter": partial(bpf.feed, entry),
            "XDP, an empty program": partial(bpf.feed_xdp, empty),
        }
        with bpf.service_capabilities(net_admin=True):
            runs["XDP"] = partial(bpf.feed_xdp, entry.program.load_for_xdp())
        runs["XDP with `CAP_PERFMON`"] = partial(bpf.feed_xdp, entry.program.load_for_xdp())
        rivals = {
            name + frame: partial(run, frames[frame], 50_000)
            for name, run in runs.items()
            for frame in FRAMES.values()
        }
        times = by_turns(rivals, 31)
    rows = (
        [name, *(f"{statistics.median(times[name + each]):.0f} ns" for each in FRAMES.values())]
        for name in runs
    )
    return [["", *FRAMES], *rows]


@contextmanager
def tapped(host: Any, plan: CapturePlan) -> Watching:
    with host.inside(), nullcontext() if plan.xdp else bpf.service_capabilities():
        tap = (XdpTap if plan.xdp else EbpfTap)(describe_links(link_indexes())["eth0"], plan)
    with closing(tap):
        yield lambda: (next(end_step([tap])).counts["in"].packets, 0)


@contextmanager
def with_softflowd(host: Any, scratch: Path) -> Watching:
    with softflowd(host, scratch, 8192) as (pid, tally):

        def settled() -> tuple[int, float]:
            time.sleep(1.5)
            return tally()[0], cpu_seconds(pid)

        yield settled


def on_a_veth(scratch: Path) -> Table:
    with Network() as network:
        wire = Wire(network, scratch)
        watched = wire.watched
        plan = default_plan(DEFAULT_KEYS)
        xdp = plan._replace(xdp=True, tcx_egress=True)
        watchers: dict[str, Callable[[], AbstractContextManager[Any]]] = {
            "no tap": partial(nullcontext, lambda: (PACKETS, 0)),
            "`ebpf`, the socket filter": partial(tapped, watched, plan),
            "`xdp`": partial(tapped, watched, xdp),
            "`xdp` with `mirror`": partial(tapped, watched, xdp._replace(mirror=True)),
            "softflowd": partial(with_softflowd, watched, scratch),
        }

        def measure(name: str) -> tuple[float, float]:
            with watchers[name]() as result:
                seconds = wire.flood(PACKETS)
                packets, own_seconds = result()
            return packets / (seconds + own_seconds) / 1e6, 1 - packets / PACKETS

        runs = by_turns({name: partial(measure, name) for name in watchers}, 5)
    table = [["", "packets counted a second of one core", "missed"]]
    for name, each in runs.items():
        rate, missed = map(statistics.median, zip(*each, strict=True))
        table.append([name, f"{rate:.2f} million", f"{missed:.1%}"])
    return table


def tables(scratch: Path) -> Tables:
    require("cc", "clang", "ip", "softflowd", root=True)
    source, built = Path(__file__).with_name("empty.bpf.c"), scratch / "empty.o"
    subprocess.run(["clang", "-O2", "-target", "bpf", "-c", source, "-o", built], check=True)
    with libbpf.open_object(str(built)) as compiled:
        compiled.load()
        yield "program", programs_alone(compiled.program_descriptor("empty"))
    yield "xdp", on_a_veth(scratch)
