"""What a tap costs each packet, and how the backends and softflowd fare in a flood."""

import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from functools import partial
from operator import truediv
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import (
    CORES,
    Table,
    Tables,
    by_turns,
    cpu_seconds,
    require,
    status_mebibytes,
)
from benchmarks.wire import Wire
from flowcount.capture.filter import returning
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.filter import attach
from flowcount.capture.live.links import describe_links, link_indexes
from flowcount.capture.live.tap import end_step, packet_socket
from flowcount.capture.plan import CapturePlan
from flowcount.daemon.config.settings import Counting, Settings, Who
from flowcount.sketch.keys import DEFAULT_KEYS
from tests.support import bpf, eventually
from tests.support.network import Network, connect

BURST, BURSTS = 50_000, 60  # about what the sender reaches in one default step
FLOOD = 2_000_000
_ETH_P_ALL = 3


def default_plan(
    keys: tuple[str, ...], *, tcx_egress: bool = False, who: bool = False
) -> CapturePlan:
    counting = Counting(keys=keys, tcx_egress=tcx_egress, who=Who() if who else None)
    return counting.plan(Settings().layout(counting, 1))


@contextmanager
def empty_filter(host: Any, link: str) -> Iterator[None]:
    with host.inside():
        packets = packet_socket(ethernet=True)
    with packets:
        attach(packets, returning(0))
        packets.bind((link, _ETH_P_ALL))
        yield


@contextmanager
def tap(host: Any, link: str, plan: CapturePlan) -> Iterator[None]:
    with host.inside(), bpf.service_capabilities(net_admin=plan.tcx_egress):
        opened = EbpfTap(describe_links(link_indexes())[link], plan)
    with closing(opened):
        yield
        (harvested,) = end_step([opened])
    seen = sum(counts.packets for counts in harvested.counts.values())
    if seen != BURST * BURSTS or harvested.lost_inserts:
        raise AssertionError(
            f"the tap saw {seen} packets and lost {harvested.lost_inserts} inserts"
        )


def untapped(host: Any, link: str) -> AbstractContextManager[None]:
    return nullcontext()


TAPS: dict[str, Callable[[Any, str], AbstractContextManager[None]]] = {
    "no tap": untapped,
    "an empty filter": empty_filter,
    "`--keys flow`": partial(tap, plan=default_plan(("flow",))),
    "five keys": partial(tap, plan=default_plan(DEFAULT_KEYS)),
    "five keys and `who`": partial(tap, plan=default_plan(DEFAULT_KEYS, who=True)),
    "five keys, `tcx_egress`": partial(tap, plan=default_plan(DEFAULT_KEYS, tcx_egress=True)),
}


def one_direction(wire: Wire, direction: str) -> list[str]:
    """Each tap has a veth pair of its own, so that the turns can be short."""
    floods = {}
    with ExitStack() as stack:
        for number, (name, tapped) in enumerate(TAPS.items()):
            near, far = f"{direction}{number}", f"peer-{direction}{number}"
            connect(wire.watched, near, wire.peer, far)
            side = (wire.watched, near) if direction == "in" else (wire.peer, far)
            stack.enter_context(tapped(*side))
            floods[name] = partial(wire.flood, BURST, far)
        runs = by_turns(floods, BURSTS)
    return [
        f"{statistics.median(map(truediv, seconds, runs['no tap'])):.3f}× "
        f"({statistics.median(seconds) / BURST * 1e9:,.0f} ns)"
        for seconds in runs.values()
    ]


def per_packet(wire: Wire) -> Table:
    rows = zip(TAPS, one_direction(wire, "in"), one_direction(wire, "out"), strict=True)
    return [["", "ingress", "egress"], *map(list, rows)]


class Outcome(NamedTuple):
    seconds: float  # the sender's, which hold the kernel's work, plus the counter's own CPU
    mebibytes: float = 0
    missed: float = 0
    error: float = 0
    error_after_repeat: float = 0  # once every flow has sent a second packet


def flood_flowcount(wire: Wire, backend: str) -> Outcome:
    flags = ("eth0", "--backend", backend, "--step", "2s", "--windows", "12m")  # 360 steps
    with wire.daemon(*flags) as daemon:
        pid = daemon.process.pid
        before = cpu_seconds(pid)
        seconds = wire.flood(FLOOD) + cpu_seconds(pid) - before

        def tally() -> tuple[float, float]:
            metrics = daemon.metrics()
            return metrics.get("packets_total", direction="in"), metrics.distinct(
                "eth0", window="12m"
            )

        return outcome(wire, seconds, pid, tally)


@contextmanager
def softflowd(
    host: Any, scratch: Path, max_flows: int
) -> Iterator[tuple[int, Callable[[], tuple[int, int]]]]:
    """Its process id, and what gives its packets and flows."""
    control = scratch / "softflowd.ctl"
    control.unlink(missing_ok=True)
    flags = ["-d", "-i", "eth0", "-m", max_flows, "-c", control, "-p", scratch / "pid"]
    command = [*host.prefix, "taskset", "-c", CORES[1], "softflowd", *flags]

    def tally() -> tuple[int, int]:
        report = subprocess.check_output(["softflowctl", "-c", control, "statistics"], text=True)
        figures = {name: int(number) for name, number in re.findall(r"(?m)^(.+?): (\d+)", report)}
        flows = figures["Number of active flows"] + figures["Flows expired"]
        return figures["Packets processed"], flows

    quiet = subprocess.DEVNULL
    with subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet) as process:
        try:
            eventually(control.exists)
            yield process.pid, tally
        finally:
            process.kill()


def flood_softflowd(wire: Wire, max_flows: int) -> Outcome:
    with softflowd(wire.watched, wire.scratch, max_flows) as (pid, tally):
        return outcome(wire, wire.flood(FLOOD) + cpu_seconds(pid), pid, tally)


def outcome(
    wire: Wire, seconds: float, pid: int, tally: Callable[[], tuple[float, float]]
) -> Outcome:
    """Just after a flood. `tally` gives the packets and the flows counted."""
    time.sleep(2.5)
    packets, flows_at_first = tally()
    wire.sent -= FLOOD
    wire.flood(FLOOD)
    time.sleep(2.5)
    errors = (abs(flows / FLOOD - 1) for flows in (flows_at_first, tally()[1]))
    return Outcome(seconds, status_mebibytes(pid, "VmHWM"), 1 - packets / FLOOD, *errors)


def flood(wire: Wire) -> Table:
    rivals: dict[str, Callable[[], Outcome]] = {
        "none": lambda: Outcome(wire.flood(FLOOD)),
        "flowcount, eBPF": partial(flood_flowcount, wire, "ebpf"),
        "flowcount, ring": partial(flood_flowcount, wire, "ring"),
        "softflowd, its default table of 8,192": partial(flood_softflowd, wire, 8192),
        "softflowd, a table for all the flows": partial(flood_softflowd, wire, 2 * FLOOD),
    }
    outcomes = {
        name: Outcome(*map(statistics.median, zip(*runs, strict=True)))
        for name, runs in by_turns(rivals, 3).items()
    }
    baseline = outcomes.pop("none").seconds
    table = [
        ["", "CPU added to a packet", "peak memory", "missed", "count error", "after a repeat"]
    ]
    for name, (seconds, memory, *shares) in outcomes.items():
        added = (seconds - baseline) / FLOOD * 1e9
        table.append(
            [name, f"{added:,.0f} ns", f"{memory:,.0f} MiB", *(f"{each:.2%}" for each in shares)]
        )
    return table


def tables(scratch: Path) -> Tables:
    require("cc", "ip", "setpriv", "taskset", "softflowd", root=True)
    with Network() as network:
        wire = Wire(network, scratch)
        yield "veth", per_packet(wire)
        yield "flood", flood(wire)
