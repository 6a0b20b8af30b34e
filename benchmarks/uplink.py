"""Replay of a site's uplink, in each form that it comes in."""

import os
import statistics
import subprocess
from pathlib import Path

from benchmarks.measure import Command, Tables, by_turns, process, require
from benchmarks.replay import replay, tcpdump
from benchmarks.uplink_traffic import uplink

PACKETS = 10_000_000
ROUNDS = 7


def tables(scratch: Path) -> Tables:
    require("tcpdump", "time", "taskset", "zstd")
    plain, pcapng = uplink(scratch, PACKETS), uplink(scratch, PACKETS, pcapng=True)
    vlan, pppoe = uplink(scratch, PACKETS, "vlan"), uplink(scratch, PACKETS, "pppoe")
    for compressor in ("gzip", "zstd"):
        subprocess.run([compressor, "--keep", "--quiet", plain], check=True)
    os.sync()
    gzip, zstd, reading = Path(f"{plain}.gz"), Path(f"{plain}.zst"), tcpdump(plain)
    rows: dict[str, tuple[Command, int, Command]] = {  # ours, its cores, and the baseline
        "`cat`, the limit": (["cat", plain], 1, reading),
        "pcap, one core": (replay(plain), 1, reading),
        "pcap, two cores": (replay(plain), 2, reading),
        "pcapng": (replay(pcapng), 1, tcpdump(pcapng)),
        "in a VLAN": (replay(vlan), 1, tcpdump(vlan)),
        "in PPPoE in a VLAN": (replay(pppoe), 1, tcpdump(pppoe)),
        "`--filter tcp`": (replay(plain, "--filter", "tcp"), 1, reading),
        "`--interval 1s`": (replay(plain, "--interval", "1s"), 1, reading),
        "`--interval 1s`, two cores": (replay(plain, "--interval", "1s"), 2, reading),
        "`--who`": (replay(plain, "--who"), 1, reading),
        "`--who`, two cores": (replay(plain, "--who"), 2, reading),
        "zstd on two cores, over `zstd -dc`": (replay(zstd), 2, ["zstd", "-dc", zstd]),
        "gzip on two cores, over `gzip -dc`": (replay(gzip), 2, ["gzip", "-dc", gzip]),
    }
    table = [["", "ratio", "time", "the baseline's", "peak memory"]]
    for name, (ours, cores, baseline) in rows.items():
        rivals = {"ours": process(ours, cores), "baseline": process(baseline, cores)}
        runs = by_turns(rivals, 3 if "gzip" in name else ROUNDS).values()
        ratio = statistics.median(a.seconds / b.seconds for a, b in zip(*runs, strict=True))
        times = (f"{statistics.median(each.seconds for each in run):.2f} s" for run in runs)
        table.append([name, f"{ratio:.2f}×", *times, f"{next(iter(runs))[0].mebibytes:.0f} MiB"])
    yield "uplink", table
