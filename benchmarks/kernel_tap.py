"""Taps links as the shipped config does, with whichever release of flowcount it imports.

Usage: python kernel_tap.py LINK...

Links whose names begin with "xdp" get XDP, and those with "shared" one program, if the release can
share. It answers each line, a link's name, with the nanoseconds and the runs of that link's
programs so far. At the end it checks their counts.
"""

import re
import sys
from pathlib import Path

from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import describe_links, link_indexes
from flowcount.capture.live.tap import end_step
from flowcount.capture.live.xdp import XdpTap
from flowcount.daemon.config.settings import Counting, Settings, Who


def descriptors() -> set[Path]:
    return {path for path in Path("/proc/self/fdinfo").iterdir() if path.exists()}


def main() -> None:
    counting = Counting(who=Who())
    plan = counting.plan(Settings().layout(counting, 1))
    links, taps, programs = describe_links(link_indexes()), {}, {}
    for name in sys.argv[1:]:
        xdp, before = name.startswith("xdp"), descriptors()
        shares = name.startswith("shared") and "share" in plan._fields
        own = plan._replace(share=True) if shares else plan._replace(xdp=xdp)
        taps[name] = (XdpTap if xdp else EbpfTap)(links[name], own)
        kind = "prog_type:\t6\n" if xdp else "prog_type:\t1\n"
        programs[name] = [path for path in descriptors() - before if kind in path.read_text()]

    def statistic(name: str, field: str) -> int:
        text = "".join(path.read_text() for path in programs[name])
        return sum(map(int, re.findall(rf"{field}:\t(\d+)", text)))

    for name in map(str.strip, sys.stdin):
        print(statistic(name, "run_time_ns"), statistic(name, "run_cnt"), flush=True)
    for name, step in zip(taps, end_step(list(taps.values())), strict=True):
        if step.counts["in"].packets != statistic(name, "run_cnt") or step.lost_inserts:
            sys.exit(f"the tap on {name} missed packets or lost inserts")


if __name__ == "__main__":
    main()
