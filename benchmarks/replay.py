"""Replay against tcpdump, which only reads; its growth with the input; and the flow tables."""

import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.measure import (
    FLOWCOUNT,
    ROOT,
    Command,
    Table,
    Tables,
    by_turns,
    medians,
    process,
    require,
    seconds_of,
)
from benchmarks.traffic import capture

PACKETS = 20_000_000
ROUNDS = 5
MIXES = ("random", "all new", "heavy-tailed")
NFSTREAM = "import sys, nfstream; sum(1 for _ in nfstream.NFStreamer(sys.argv[1], n_dissections=0))"
SCALAR = (
    "import sys; from flowcount.native import _core; from flowcount.cli import main; "
    "_core.choose_vectors(0); sys.exit(main())"
)


def replay(path: Path, *flags: object) -> Command:
    return [FLOWCOUNT, "replay", path, "--format", "json", *flags]


def tcpdump(path: Path) -> Command:
    return ["tcpdump", "-r", path, "-w", "/dev/null", "tcp port 1"]


def against_tcpdump(scratch: Path) -> Table:
    columns = []
    for mix in MIXES:
        path = capture(scratch, mix, PACKETS)
        rivals = {
            "tcpdump, which only reads": process(tcpdump(path)),
            "`cat`, the limit": process(["cat", path]),
            "`--keys flow`, one core": process(replay(path, "--keys", "flow")),
            "five keys, one core": process(replay(path)),
            "five keys, one core, no AVX": process(
                [sys.executable, "-Pc", SCALAR, *replay(path)[1:]]
            ),
            "five keys and `--who`, one core": process(replay(path, "--who")),
            "five keys, two cores": process(replay(path), cores=2),
        }
        columns.append(medians(rivals, ROUNDS))
    table = [["", *MIXES, "peak memory"]]
    for name in columns[0]:
        timed = ((costs[name].seconds, next(iter(costs.values())).seconds) for costs in columns)
        cells = [f"{seconds / baseline:.2f}× ({seconds:.2f} s)" for seconds, baseline in timed]
        table.append([name, *cells, f"{max(costs[name].mebibytes for costs in columns):.0f} MiB"])
    return table


def start_up() -> Table:
    commands: dict[str, Command] = {
        "`python -c pass`": [sys.executable, "-c", "pass"],
        "replay of a small file, to JSON": replay(ROOT / "pcaps" / "ordinary.pcap"),
    }
    timings = by_turns({name: partial(seconds_of, each) for name, each in commands.items()}, 41)
    bare, *_ = times = [statistics.median(each) for each in timings.values()]
    rows = zip(commands, times, strict=True)
    return [
        ["", "time"],
        *([name, f"{each / bare:.1f}× ({each * 1000:.0f} ms)"] for name, each in rows),
    ]


def growth(scratch: Path) -> Table:
    small, large = capture(scratch, "random", PACKETS // 10), capture(scratch, "random", PACKETS)
    pairs = {
        "packets": (replay(small), replay(large)),
        "packets, with `--interval 1s`": tuple(
            replay(each, "--interval", "1s") for each in (small, large)
        ),
        "flows": (replay(large), replay(capture(scratch, "random", PACKETS, 10_000_000))),
    }
    for compressor, suffix in (("gzip", "gz"), ("zstd", "zst")):
        subprocess.run([compressor, "-1", "--keep", "--quiet", small, large], check=True)
        pairs[f"packets, in {compressor}"] = tuple(
            replay(Path(f"{each}.{suffix}")) for each in (small, large)
        )
    table = [["ten times the", "time", "memory before", "memory after"]]
    for name, (before, after) in pairs.items():
        less, more = medians({"less": process(before), "more": process(after)}, 3).values()
        memory = (f"{each.mebibytes:.1f} MiB" for each in (less, more))
        table.append([name, f"{more.seconds / less.seconds:.1f}×", *memory])
    return table


def peers(scratch: Path) -> Table:
    long, short = capture(scratch, "random", PACKETS // 10), capture(scratch, "random", 100_000)
    (scratch / "nfcapd").mkdir()
    table = [["", "packets", "time", "flowcount's time", "peak memory", "flowcount's memory"]]
    for name, path, command in (
        ("nfpcapd", long, ["nfpcapd", "-r", long, "-w", scratch / "nfcapd"]),
        ("nfstream", short, [sys.executable, "-c", NFSTREAM, short]),
        ("tshark's conversations", short, ["tshark", "-nqr", short, "-zconv,tcp", "-zconv,udp"]),
    ):
        rivals = {name: process(command, cores=2), "ours": process(replay(path), cores=2)}
        theirs, ours = medians(rivals, 3).values()
        times = (f"{each.seconds:.2f} s" for each in (theirs, ours))
        memory = (f"{each.mebibytes:,.0f} MiB" for each in (theirs, ours))
        table.append([name, f"{int(path.stem.split('-')[1]):,}", *times, *memory])
    return table


def tables(scratch: Path) -> Tables:
    require("tcpdump", "time", "taskset", "zstd", "nfpcapd", "tshark")
    yield "replay", against_tcpdump(scratch)
    yield "start-up", start_up()
    yield "growth", growth(scratch)
    yield "peers", peers(scratch)
