"""Flow exports: replay's speed and memory, and the daemon beside nfcapd over loopback."""

import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import (
    CORES,
    FLOWCOUNT,
    ROOT,
    Table,
    Tables,
    cpu_seconds,
    medians,
    process,
    require,
    status_mebibytes,
)
from benchmarks.traffic import FILE_HEADER, START, Bytes, columns, scrambled
from flowcount.capture.exports.receiver import BUFFER_SIZE
from tests.support import eventually, exports
from tests.support.daemon import Daemon, with_only
from tests.support.network import Network

# What a router's usual IPv4 template holds: 48 bytes.
FIELDS = [
    *[(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (6, 1), (10, 4), (14, 4), (1, 4), (2, 4)],
    *[(21, 4), (22, 4), (15, 4), (16, 2), (17, 2), (5, 1), (61, 1)],
]
TEMPLATE = exports.message(9, exports.template(9, 256, FIELDS))
RECORDS = 29  # in a datagram
SIZE = 24 + 48 * RECORDS
MILLION = 1_000_000
RATES = (20_000, 50_000, 100_000, 150_000, 200_000, 400_000)  # datagrams a second
PORT = 2055


def datagrams(records: int, flows: int) -> Iterator[Bytes]:
    """Rows of them. Every record is another flow, until there have been `flows`."""
    blank = np.frombuffer(
        exports.message(9, exports.a_set(256, bytes(SIZE - 24)), time=START), np.uint8
    )
    total = records // RECORDS
    for first in range(0, total, 10_000):
        rows = np.tile(blank, (min(10_000, total - first), 1))
        rows[:, 12:16] = columns(1 + first + np.arange(len(rows)), ">u4")
        numbers = (first * RECORDS + np.arange(len(rows) * RECORDS)) % flows
        body = np.zeros((len(numbers), 48), np.uint8)
        for offset, salt in ((0, 1), (4, 2), (8, 3)):
            body[:, offset : offset + 4] = columns(scrambled(numbers, salt), ">u4")
        body[:, 12:14], body[:, [17, 21, 25, 29]] = (6, 0x1B), (7, 9, 200, 3)
        rows[:, 24:] = body.reshape(len(rows), -1)
        yield rows


def capture(scratch: Path, records: int, flows: int) -> Path:
    def record(datagram: bytes) -> bytes:
        frame: bytes = exports.carried(datagram)
        return struct.pack("<4I", START, 0, len(frame), len(frame)) + frame

    head = np.frombuffer(record(bytes(SIZE))[:-SIZE], np.uint8)
    with (path := scratch / f"exports-{flows}.pcap").open("wb") as file:
        file.write(FILE_HEADER + record(TEMPLATE))
        for rows in datagrams(records, flows):
            file.write(np.hstack([np.tile(head, (len(rows), 1)), rows]).tobytes())
    return path


def replayed(scratch: Path) -> Table:
    table = [["flows", "records a second", "with `--who`", "peak memory", "with `--who`"]]
    for flows in (MILLION, 10 * MILLION):
        path = capture(scratch, 20 * MILLION, flows)
        command = [FLOWCOUNT, "replay", "--exports", path, "--format", "json"]
        costs = medians(
            {"plain": process(command), "who": process([*command, "--who"])}, 5
        ).values()
        speeds = (f"{20 / each.seconds:.1f} million" for each in costs)
        table.append([f"{flows:,}", *speeds, *(f"{each.mebibytes:.1f} MiB" for each in costs)])
        path.unlink()
    return table


@contextmanager
def flowcount(host: Any, scratch: Path) -> Iterator[int]:
    program = ["taskset", "-c", CORES[1], *with_only(), sys.executable, "-Pm", "flowcount"]
    daemon = Daemon(scratch / "log", "--collect", PORT, host=host, capabilities=(), program=program)
    try:
        yield daemon.ready().process.pid
    finally:
        daemon.stop()


@contextmanager
def nfcapd(host: Any, scratch: Path) -> Iterator[int]:
    """It asks for the same socket buffer."""
    flags = ["-4", "-b", "127.0.0.1", "-p", PORT, "-B", BUFFER_SIZE, "-w", scratch]
    command = [*host.prefix, "taskset", "-c", CORES[1], "nfcapd", *flags]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet) as collector:
        try:
            eventually(lambda: bool(sockets_of(collector.pid)))
            yield collector.pid
        finally:
            collector.kill()
    for written in scratch.glob("nfcapd.*"):
        written.unlink()


def sockets_of(pid: int) -> list[list[str]]:
    lines = Path(f"/proc/{pid}/net/udp").read_text().splitlines()
    return [line.split() for line in lines if f"0100007F:{PORT:04X} " in line]


def live(scratch: Path) -> Table:
    sender, path = scratch / "udp_sender", scratch / "datagrams"
    subprocess.run(["cc", "-O2", ROOT / "benchmarks/udp_sender.c", "-o", sender], check=True)
    with path.open("wb") as file:
        file.writelines(rows.tobytes() for rows in datagrams(5 * MILLION, 5 * MILLION))
    sent = path.stat().st_size // SIZE
    table = [
        [
            "records a second",
            "CPU a record",
            "nfcapd's",
            "ratio",
            "lost",
            "nfcapd lost",
            "peak memory",
        ]
    ]
    with Network() as network:
        host = network.host()
        for rate in RATES:
            seconds, costs, losses, memory = [], [], [], []
            for collector in (flowcount, nfcapd):
                with collector(host, scratch) as pid:
                    exports.send(host, PORT, [TEMPLATE])
                    before = cpu_seconds(pid)
                    command = [
                        *host.prefix,
                        "taskset",
                        "-c",
                        CORES[0],
                        sender,
                        path,
                        SIZE,
                        PORT,
                        rate,
                    ]
                    seconds.append(float(subprocess.check_output(list(map(str, command)))))
                    time.sleep(0.3)
                    dropped = int(sockets_of(pid)[0][-1])
                    costs.append((cpu_seconds(pid) - before) / (sent - dropped) / RECORDS * 1e9)
                    losses.append(f"{dropped / sent:.2%}")
                    memory.append(f"{status_mebibytes(pid, 'VmHWM'):.0f} MiB")
            reached = f"{sent * RECORDS / max(seconds) / MILLION:.1f} million"
            times = (f"{each:.0f} ns" for each in costs)
            table.append([reached, *times, f"{costs[0] / costs[1]:.2f}×", *losses, memory[0]])
    return table


def tables(scratch: Path) -> Tables:
    require("cc", "ip", "setpriv", "taskset", "time", "nfcapd", root=True)
    yield "exports-replay", replayed(scratch)
    yield "exports-live", live(scratch)
