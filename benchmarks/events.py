"""What judging adds to a step of the daemon, in the CPU time of this process."""

import struct
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.measure import Table, Tables
from benchmarks.traffic import FILE_HEADER, START, Numbers, columns, feed
from flowcount.daemon.config.settings import Counting, Settings, Who
from flowcount.daemon.feeds.feed import Feed, Interface
from flowcount.daemon.feeds.played import FileClock
from flowcount.daemon.judges import Judges
from flowcount.daemon.meters import Meters
from flowcount.sketch.counts import DIRECTIONS, Counts, Layout, Step
from flowcount.sketch.tally import Tally

INSIDE, OUTSIDE, VICTIM = 0x0A000000, 0xF0000000, 0x0A000050
SYN, ACK = 0x02, 0x10
CONNECTIONS, FORGED = 10_000, 100_000  # in a step
STEPS, WARM_UP = 60, 24
_FRAME = bytes(12) + bytes.fromhex("0800 4500002800004000 4006 0000" + "00" * 20 + "5000")


def packets(src: Numbers, dst: Numbers, src_port: Numbers, dst_port: Numbers, flags: int) -> bytes:
    record = struct.pack("<4I", START, 0, len(_FRAME), len(_FRAME)) + _FRAME
    rows = np.tile(np.frombuffer(record, np.uint8), (len(src), 1))
    rows[:, 42:46], rows[:, 46:50] = columns(src, ">u4"), columns(dst, ">u4")
    rows[:, 50:52], rows[:, 52:54] = columns(src_port, ">u2"), columns(dst_port, ">u2")
    rows[:, -1] = flags
    return rows.tobytes()


def traffic(layout: Layout, connections: int, forged: int, seed: int) -> Step:
    """2,000 clients use popular servers, and one connection in 20 fails."""
    dice = np.random.default_rng(seed)
    clients = INSIDE + dice.integers(0, 2000, connections)
    servers = OUTSIDE + (50_000 ** dice.random(connections)).astype(np.int64) * 4099
    ends = np.array([clients, servers, dice.integers(32768, 61000, connections), clients * 0 + 443])
    a, b, a_port, b_port = ends[:, connections // 20 :]
    sources = OUTSIDE + dice.integers(0, 15 << 24, forged)
    flood = packets(sources, sources * 0 + VICTIM, sources | 0x8000, sources * 0 + 443, SYN)

    def counted(records: bytes) -> Counts:
        tally = Tally(layout)
        feed(tally.core, memoryview(FILE_HEADER + records))
        return tally.finish()

    tried = packets(ends[0], ends[1], ends[2], ends[3], SYN)
    incoming = packets(b, a, b_port, a_port, ACK) + flood
    return Step(
        {"in": counted(incoming), "out": counted(tried + packets(a, b, a_port, b_port, ACK))}
    )


class Link(Feed):
    """The daemon's meters, with the shipped sizes, on links whose steps are handed to it."""

    def __init__(
        self,
        *,
        judged: bool,
        names: Sequence[str] = ("eth0",),
        directions: tuple[str, ...] = DIRECTIONS,
    ) -> None:
        counting = Counting(who=Who())
        self.settings, self.clock = Settings(interfaces={"*": counting}), FileClock()
        self.meters = Meters(self.settings, 0, self.clock, {})
        self.layout = self.meters.layout_for(self.settings, counting, "eth0")
        self._interfaces = [
            Interface(name, name, counting, self.layout, directions, "ebpf", True) for name in names
        ]
        self._taken: list[tuple[Interface, Step]] = []
        self.meters.start(self)
        self.judges = Judges(self.meters, {})
        if judged:
            self.meters.listeners.append(self.judges.judge)

    def seconds_for(self, step: Step) -> float:
        self._taken = [(each, step) for each in self._interfaces]
        self.clock.position += self.settings.step
        began = time.process_time()
        self.meters.poll()
        return time.process_time() - began

    def interfaces(self) -> list[Interface]:
        return self._interfaces

    def take(self) -> list[tuple[Interface, Step]]:
        return self._taken

    def configure(self, settings: Settings) -> list[tuple[Interface, Step]]:
        return []

    def close(self) -> list[tuple[Interface, Step]]:
        return []


def cost() -> Table:
    table = [["a step of", "without the judge", "with it", "added"]]
    for name, connections, forged in (
        ("an idle link", 0, 0),
        ("a busy link: 1,000 new connections a second", CONNECTIONS, 0),
        ("the same in a flood of 10,000 SYNs a second", CONNECTIONS, FORGED),
    ):
        links = Link(judged=False), Link(judged=True)
        calm, measured = (
            [traffic(links[0].layout, connections, each, seed) for seed in range(12)]
            for each in (0, forged)
        )
        steps = [(calm if n < WARM_UP else measured)[n % 12] for n in range(WARM_UP + STEPS)]
        seconds = [[link.seconds_for(step) for link in links] for step in steps]
        kinds = [each.kind for each in links[1].judges.events()["eth0"]]
        assert kinds == ["flood"] * bool(forged), kinds
        without, judged = 1000 * np.mean(seconds[WARM_UP:], axis=0)
        table.append([name, *(f"{each:.2f} ms" for each in (without, judged, judged - without))])
    return table


def tables(_: Path) -> Tables:
    yield "events", cost()
