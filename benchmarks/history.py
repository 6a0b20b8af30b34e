"""The history: its disk beside nfcapd's, how far back the default budget reaches, and queries."""

import subprocess
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.exports import PORT, RECORDS, TEMPLATE, datagrams, sockets_of
from benchmarks.measure import FLOWCOUNT, Table, Tables, medians, process, require
from benchmarks.traffic import Bytes, columns, scrambled
from flowcount.capture.exports.receiver import BUFFER_SIZE
from flowcount.daemon.config.settings import Counting, History, Settings, Who
from flowcount.history.entries import PERIOD, on_disk
from flowcount.history.folder import Folder
from flowcount.history.reach import file_sizes, reach
from flowcount.history.record import Record
from flowcount.units import DAY, HOUR, MIB, MINUTE, format_duration, format_time
from tests.history.aged import Aged
from tests.support import eventually, exports
from tests.support.daemon import Daemon
from tests.support.network import Network

LOADS = ((100_000, "a site"), (1_000_000, "a site"), (100_000, "random"))  # flows a minute
FILES_A_DAY = DAY // PERIOD + DAY // HOUR + 1
# A year of `who` exits with 3, since it reaches back further than the addresses do.
_OR_INCOMPLETE = ("sh", "-c", '"$@" || [ $? = 3 ]', "sh")
BUFFER = min(BUFFER_SIZE, int(Path("/proc/sys/net/core/rmem_max").read_text()))
_BURST = BUFFER // 4096  # datagrams that are sure to fit it


def period_of_exports(flows_a_minute: int, addresses: str) -> Iterator[Bytes]:
    """Five minutes of NetFlow v9, with the times and sizes that nfcapd must store too.

    A site has 2,000 hosts that talk to 50,000 servers, with a record for each direction.
    """
    total, first, dice = flows_a_minute * PERIOD // MINUTE, 0, np.random.default_rng(0)
    for rows in datagrams(total, total):
        body = rows[:, 24:].reshape(-1, 48).copy()
        numbers = first + np.arange(len(body))
        first += len(body)
        if addresses == "a site":
            pairs, is_reply = np.divmod(numbers, 2)
            local = 0x0A000000 + scrambled(pairs, 1) % 2000, 32768 + scrambled(pairs, 2) % 28000
            remote = scrambled(scrambled(pairs, 3) % 50_000, 6), np.where(pairs % 11, 443, 80)
            for side, (near, far) in enumerate(((local, remote), (remote, local))):
                address, port = np.where(is_reply, far, near)
                body[:, 4 * side : 4 * side + 4] = columns(address, ">u4")
                body[:, 8 + 2 * side : 10 + 2 * side] = columns(port, ">u2")
        packets = (1000 ** dice.random(len(body)) ** 2).astype(np.int64)
        ended = 60_000 + numbers * 300_000 // total  # in milliseconds
        began = ended - np.minimum(dice.integers(0, 60, len(body)) * packets, 60_000)
        size = packets * dice.integers(60, 1500, len(body))
        for offset, values in ((22, size), (26, packets), (30, ended), (34, began)):
            body[:, offset : offset + 4] = columns(values, ">u4")
        rows[:, 24:] = body.reshape(len(rows), -1)
        yield rows


def deliver(host: Any, pid: int, chunks: Iterable[Bytes]) -> int:
    """No faster than the collector reads, so that none is lost. Gives the number of records."""
    eventually(lambda: bool(sockets_of(pid)))
    exports.send(host, PORT, [TEMPLATE])
    sent = 0
    for rows in chunks:
        for first in range(0, len(rows), _BURST):
            exports.send(host, PORT, map(bytes, rows[first : first + _BURST]))
            while not sockets_of(pid)[0][4].endswith(":00000000"):  # its receive queue
                time.sleep(0.002)
        sent += len(rows) * RECORDS
    assert sockets_of(pid)[0][-1] == "0", "datagrams were dropped"
    return sent


def by_flowcount(host: Any, folder: Path, chunks: Iterable[Bytes]) -> Record:
    """What the daemon writes. A run that straddles two periods is joined into one."""
    (config := folder / "config").write_text("who: true\nhistory: {dir: history}\n")
    daemon = Daemon(folder / "log", "--collect", PORT, "--config", config, host=host)
    try:
        sent = deliver(host, daemon.ready().process.pid, chunks)
    finally:
        daemon.stop()
    history = Folder(str(folder / "history"))
    period, *others = (history.record(e) for e in history.entries() if e.length == PERIOD)
    for each in others:
        period.absorb(each)
    assert period.census.total().packets == sent
    return period


def by_nfcapd(host: Any, folder: Path, chunks: Iterable[Bytes]) -> int:
    """The size of its files, with LZ4."""
    flags = ["-4", "-b", "127.0.0.1", "-p", PORT, "-B", BUFFER, "-y", "-w", folder]
    command = [*host.prefix, "nfcapd", *flags]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet) as collector:
        try:
            deliver(host, collector.pid, chunks)
        finally:
            collector.terminate()
    return sum(each.stat().st_size for each in folder.glob("nfcapd.*"))


def size_of(record: Record) -> int:
    return sum(map(len, record.encode()))


def disk(scratch: Path) -> tuple[Table, list[Record]]:
    """docs/performance.md says how five minutes are scaled to a day."""
    table = [
        [
            *("flows a minute", "addresses", "a period", "without addresses"),
            *("a day on disk", "written a day", "nfcapd, either", "ratio on disk"),
        ]
    ]
    periods = []
    with Network() as network:
        host = network.host()
        for number, (rate, addresses) in enumerate(LOADS):
            (folder := scratch / f"load-{number}").mkdir()
            chunks = list(period_of_exports(rate, addresses))
            periods.append(period := by_flowcount(host, folder, chunks))
            theirs = by_nfcapd(host, folder, chunks) * (DAY // PERIOD)
            whole, bare = size_of(period), size_of(period.without_addresses(lambda _: True))
            stored = FILES_A_DAY * on_disk(whole)
            days = (f"{each / 1e6:,.0f} MB" for each in (stored, stored + on_disk(bare), theirs))
            files = (f"{each / 1e3:.0f} kB" for each in (whole, bare))
            table.append([f"{rate:,}", addresses, *files, *days, f"1 : {theirs / stored:.0f}"])
    return table, periods


def budget(aged: Aged) -> Table:
    kept, most = aged.live_a_day()
    planned = reach(file_sizes(Settings().layout(Counting(who=Who()), 0), 1), History().limits)
    return [
        ["", "5-minute periods", "hours", "days", "most disk"],
        [
            "the least that was kept",
            *(format_duration(n - n % HOUR) for n in kept),
            f"{most / MIB:.1f} MiB",
        ],
        ["`flowcount plan`", *map(format_duration, planned), f"{History().disk / MIB:.0f} MiB"],
    ]


def queries(aged: Aged) -> Table:
    table = [
        ["", *(f"{span}: {each}" for span in ("30 days", "365") for each in ("time", "memory"))]
    ]
    for question in ("history --interval 1d", "who", "events"):
        command = [
            *_OR_INCOMPLETE,
            FLOWCOUNT,
            *question.split(),
            aged.keeper.folder.path,
            "--since",
        ]
        spans = {f"{n}": process([*command, format_time(aged.now - n * DAY)]) for n in (30, 365)}
        costs = (
            (f"{e.seconds:.2f} s", f"{e.mebibytes:.0f} MiB") for e in medians(spans, 3).values()
        )
        table.append([f"`{question}`", *(cell for each in costs for cell in each)])
    return table


def tables(scratch: Path) -> Tables:
    require("ip", "setpriv", "taskset", "time", "nfcapd", root=True)
    table, periods = disk(scratch)
    yield "history-disk", table
    aged = Aged(scratch / "aged", periods[0].census, History().limits)
    yield "history-budget", budget(aged)
    yield "history-queries", queries(aged)
