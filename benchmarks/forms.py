"""Replay of a site's uplink, in each form that it comes in."""

import os
import subprocess
from pathlib import Path

from benchmarks.measure import Command, Tables, require
from benchmarks.replay import replay, tcpdump
from benchmarks.uplink import against
from benchmarks.uplink_traffic import uplink

PACKETS = 3_000_000
ROUNDS = 3


def tables(scratch: Path) -> Tables:
    require("tcpdump", "time", "taskset", "zstd")
    plain, pcapng = uplink(scratch, PACKETS), uplink(scratch, PACKETS, pcapng=True)
    vlan, pppoe = uplink(scratch, PACKETS, "vlan"), uplink(scratch, PACKETS, "pppoe")
    for compressor in ("gzip", "zstd"):
        subprocess.run([compressor, "--keep", "--quiet", plain], check=True)
    os.sync()
    gzip, zstd = Path(f"{plain}.gz"), Path(f"{plain}.zst")
    rows: dict[str, tuple[Command, int, Command]] = {
        "pcap": (replay(plain), 1, tcpdump(plain)),
        "`--filter tcp`": (replay(plain, "--filter", "tcp"), 1, tcpdump(plain)),
        "pcapng": (replay(pcapng), 1, tcpdump(pcapng)),
        "in a VLAN": (replay(vlan), 1, tcpdump(vlan)),
        "in PPPoE in a VLAN": (replay(pppoe), 1, tcpdump(pppoe)),
        "zstd on two cores, over `zstd -dc`": (replay(zstd), 2, ["zstd", "-dc", zstd]),
        "gzip on two cores, over `gzip -dc`": (replay(gzip), 2, ["gzip", "-dc", gzip]),
    }
    yield "forms", against(rows, ROUNDS)
