"""The program's run time by the kernel's own clock, against that of an earlier release."""

import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count, product
from operator import truediv
from pathlib import Path

import numpy as np

import flowcount
from benchmarks.measure import ROOT, Table, Tables, by_turns, require
from benchmarks.traffic import Bytes, columns
from benchmarks.uplink_traffic import ipv4_frames
from benchmarks.wire import Wire
from flowcount.capture.live import libbpf
from tests.support.network import NOBODY, Network, connect, mac_bytes

RELEASE = "37e5c78"
TURN, TURNS = 25_000, 30  # together, one step
HOOKS = {"socket filter": "socket", "XDP": "xdp", "a shared filter": "shared"}
DELIVERIES = ("one at a time", "in bursts")
_ADDRESSES, _PORTS, _PROTOCOL, _FLAGS = (26, 30), 34, 23, 47
_TEST_HOSTS = "10.77.0.0/16"


def between_test_hosts(frames: Bytes) -> bytes:
    """Each address keeps its last two bytes, and no host takes the frame in."""
    frames[:, :6] = list(mac_bytes(NOBODY))
    for at in _ADDRESSES:
        frames[:, at : at + 2] = 10, 77
    return frames[:, :60].tobytes()


def write_mixes(scratch: Path) -> dict[str, Path]:
    frames = ipv4_frames(TURN * TURNS)
    (uplink := scratch / "uplink").write_bytes(between_test_hosts(frames))
    dice = np.random.default_rng(0)
    for at in (*_ADDRESSES, _PORTS):
        frames[:, at : at + 4] = columns(dice.integers(1 << 32, size=len(frames)), ">u4")
    frames[:, _PROTOCOL], frames[:, _FLAGS] = 6, 0x02
    (flood := scratch / "flood").write_bytes(between_test_hosts(frames))
    return {"the uplink mix": uplink, "a flood": flood}


def released(scratch: Path) -> Path:
    """The folder that its wheel is installed in. It is kept, since building takes a while."""
    target, source = ROOT / "build" / f"release-{RELEASE}", scratch / "source"
    if not target.exists():
        source.mkdir()
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        pip = [sys.executable, "-m", "pip", "--quiet", "install", "--no-deps"]
        subprocess.run([*pip, "--target", target, source], check=True)
    return target


def deliver_in_bursts(wire: Wire, link: str) -> None:
    """As a NIC does that holds its interrupts back: the driver is polled every 100 µs."""
    subprocess.run(
        [*wire.peer.prefix, "ethtool", "-K", f"to-{link}", "tso", "off"],
        stdout=subprocess.DEVNULL,
        check=True,
    )
    script = (
        f"ethtool -K {link} gro on && cd /sys/class/net/{link} && "
        "echo 100000 > gro_flush_timeout && echo 10 > napi_defer_hard_irqs"
    )
    subprocess.run([*wire.watched.prefix, "sh", "-c", script], check=True)


@contextmanager
def tapping(wire: Wire, package: Path, links: list[str]) -> Iterator[Callable[[str], list[int]]]:
    """It gives what tells a link's nanoseconds and runs. The taps have no CAP_PERFMON."""
    script = Path(__file__).with_name("kernel_tap.py")
    service = ["setpriv", "--bounding-set=-all,+net_raw,+bpf,+net_admin,+dac_read_search"]
    with subprocess.Popen(
        [*wire.watched.prefix, *service, sys.executable, "-P", script, *links],
        env=os.environ | {"PYTHONPATH": str(package)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def ask(link: str) -> list[int]:
            assert process.stdin and process.stdout
            print(link, file=process.stdin, flush=True)
            return list(map(int, process.stdout.readline().split()))

        yield ask
    if process.returncode:
        sys.exit(f"the taps of {package} failed")


def run_times(
    wire: Wire, packages: dict[str, Path], mixes: dict[str, Path]
) -> dict[tuple[str, ...], list[float]]:
    """Nanoseconds a packet in each turn. Each tap has a veth pair of its own."""

    def turn(
        ask: Callable[[str], list[int]], link: str, frames: Path, firsts: Iterator[int]
    ) -> float:
        before = ask(link)
        wire.send(f"to-{link}", next(firsts), TURN, frames)
        after = ask(link)
        return (after[0] - before[0]) / (after[1] - before[1])

    cases = list(product(HOOKS, mixes, DELIVERIES, packages))
    links = {case: f"{HOOKS[case[0]]}{number}" for number, case in enumerate(cases)}
    for (_, _, delivery, _), link in links.items():
        connect(wire.watched, link, wire.peer, f"to-{link}")
        wire.watched.ip(f"link set {link} mtu 1500")
        wire.peer.ip(f"link set to-{link} mtu 1500")
        if delivery == "in bursts":
            deliver_in_bursts(wire, link)
    with ExitStack() as stack:
        stack.callback(os.close, libbpf.checked(libbpf.library().bpf_enable_stats(0)))
        asks = {
            name: stack.enter_context(
                tapping(wire, package, [links[case] for case in cases if case[3] == name])
            )
            for name, package in packages.items()
        }
        rivals = {
            link: partial(turn, asks[case[3]], link, mixes[case[1]], count(0, TURN))
            for case, link in links.items()
        }
        times = by_turns(rivals, TURNS)
    return {case: times[link] for case, link in links.items()}


def against_the_release(wire: Wire) -> Table:
    mixes = write_mixes(wire.scratch)
    packages = {"new": Path(flowcount.__file__).parents[1], "old": released(wire.scratch)}
    times = run_times(wire, packages, mixes)

    def cell(*case: str) -> str:
        new, old = (times[(*case, name)] for name in packages)
        ratio = statistics.median(map(truediv, new, old))
        return f"{statistics.median(new):.0f} ns, {ratio:.2f}× of {statistics.median(old):.0f}"

    rows = (
        [f"{hook}, {mix}", *(cell(hook, mix, delivery) for delivery in DELIVERIES)]
        for hook, mix in product(HOOKS, mixes)
    )
    return [["", *DELIVERIES], *rows]


def tables(scratch: Path) -> Tables:
    require("cc", "ethtool", "git", "ip", "setpriv", "taskset", root=True)
    with Network() as network:
        wire = Wire(network, scratch)
        wire.watched.ip(f"route add local {_TEST_HOSTS} dev lo")
        yield "kernel", against_the_release(wire)
