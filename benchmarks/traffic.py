"""Synthetic captures, built with numpy since they run to gigabytes. They never go on a wire."""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowcount import MinCount
from flowcount.native import _core
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.selection import ALWAYS, NEVER

Bytes = NDArray[np.uint8]
Numbers = NDArray[np.int64]

FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
START = 1_767_225_600
PACKETS_A_SECOND = 200_000
SNAP_LENGTH = 256
_CHUNK = 250_000
_RECORD_HEADER = 16


def columns(values: Numbers | int, layout: str) -> Bytes:
    """Each value's bytes, as a row."""
    return (
        np.atleast_1d(values).astype(layout).view(np.uint8).reshape(-1, np.dtype(layout).itemsize)
    )


def scrambled(numbers: Numbers, salt: int) -> Numbers:
    """A bijection on 32 bits that looks random."""
    mixed = (numbers + salt) & 0xFFFFFFFF
    for factor in (0x7FEB352D, 0x46CA68B):
        mixed = ((mixed ^ mixed >> 15) * factor) & 0xFFFFFFFF
    return mixed


def _records(flows: Numbers, first_packet: int, width: int, pattern: str = "random") -> Bytes:
    """A row for each packet: its record header, then TCP or UDP in IPv4 in Ethernet."""
    src, dst = scrambled(flows, 1), scrambled(flows, 2)
    ports = scrambled(flows, 3) | 0x04000400
    if pattern == "addresses":
        src, dst, ports = 0x0A000000 + flows, flows * 0 + 0xC0000201, flows * 0 + 0x9C4001BB
    elif pattern == "ports":
        src, dst, ports = flows * 0 + 0x0A000001, flows * 0 + 0xC0000201, flows
    seconds, within = np.divmod(first_packet + np.arange(len(flows)), PACKETS_A_SECOND)
    rows = np.zeros((len(flows), _RECORD_HEADER + width), np.uint8)
    rows[:, 0:4] = columns(START + seconds, "<u4")
    rows[:, 4:8] = columns(within * (10**6 // PACKETS_A_SECOND), "<u4")
    rows[:, 8:12] = rows[:, 12:16] = columns(width, "<u4")
    frames = rows[:, _RECORD_HEADER:]
    frames[:, :24] = np.frombuffer(
        bytes.fromhex("020000000002 020000000001 0800 4500002e000040004006"), np.uint8
    )
    frames[:, 26:30], frames[:, 30:34] = columns(src, ">u4"), columns(dst, ">u4")
    frames[:, 34:38] = columns(ports, ">u4")
    if width > 46:
        frames[:, 46:48] = (0x50, 0x10)  # TCP's header length, and ACK
    if pattern == "random":
        udp = dst % 5 == 0
        frames[udp, 23], frames[udp, 39:40] = 17, 26
    return rows


def numbered_flows(first: int, count: int, pattern: str) -> memoryview:
    """A pcap with one packet of each flow. They are "random", or count "addresses" or "ports"."""
    rows = _records(np.arange(first, first + count), 0, 38, pattern)
    return memoryview(FILE_HEADER + rows.tobytes())


def attempts(sources: Numbers, targets: Numbers, *, ipv6: bool = False) -> memoryview:
    """A pcap of SYNs. In IPv6 the numbers are the addresses' last 32 bits."""
    header = (
        "86dd 60000000 0014 0640" + ("20010db8" + "00" * 12) * 2
        if ipv6
        else "0800 4500002800004000 4006 0000" + "00" * 8
    )
    frame = bytes(12) + bytes.fromhex(header + "9c4001bb 0000000000000000 5002")
    record = struct.pack("<4I", START, 0, len(frame), len(frame)) + frame
    rows = np.tile(np.frombuffer(record, np.uint8), (len(sources), 1))
    end, size = len(record) - 14, 16 if ipv6 else 4
    rows[:, end - size - 4 : end - size] = columns(sources, ">u4")
    rows[:, end - 4 : end] = columns(targets, ">u4")
    return memoryview(FILE_HEADER + rows.tobytes())


def feed(tally: _core.Tally, capture: memoryview) -> None:
    reader = _core.Reader(ALWAYS, NEVER)
    event, used = reader.feed(capture)
    if event == _core.NEED_ROUTE:
        reader.route(tally, None)
        reader.feed(capture[used:])


def count_into(sketch: MinCount, capture: memoryview) -> MinCount:
    lent = tuple(sketch.cells if key == sketch.key else None for key in KEY_TABLE)
    feed(_core.Tally(lent, sketch.shape, sketch.seed), capture)
    return sketch


def _realistic(flows: Numbers, first_packet: int, dice: np.random.Generator) -> bytes:
    """The simple internet mix of sizes, cut at SNAP_LENGTH, with 30% of the flows in IPv6."""
    rows = _records(flows, first_packet, SNAP_LENGTH)
    frames, ipv6 = rows[:, _RECORD_HEADER:], flows % 10 < 3
    sizes = dice.choice([60, 590, 1514], len(flows), p=[7 / 12, 4 / 12, 1 / 12])
    sizes = np.where(ipv6, np.maximum(sizes, 74), sizes)
    frames[:, 16:18] = columns(sizes - 14, ">u2")
    old = frames[ipv6]
    new = np.zeros_like(old)
    new[:, :12], new[:, 12:15] = old[:, :12], (0x86, 0xDD, 0x60)
    new[:, 18:20], new[:, 20], new[:, 21] = columns(sizes[ipv6] - 54, ">u2"), old[:, 23], 64
    new[:, 22:26] = new[:, 38:42] = (0x20, 0x01, 0x0D, 0xB8)
    new[:, 34:38], new[:, 50:54], new[:, 54:74] = old[:, 26:30], old[:, 30:34], old[:, 34:54]
    frames[ipv6] = new
    captured = np.minimum(sizes, SNAP_LENGTH)
    rows[:, 8:12], rows[:, 12:16] = columns(captured, "<u4"), columns(sizes, "<u4")
    kept: Bytes = rows[np.arange(rows.shape[1]) < _RECORD_HEADER + captured[:, None]]
    return kept.tobytes()


def _chunks(mix: str, packets: int, flows: int) -> Iterator[bytes]:
    dice = np.random.default_rng(0)
    yield FILE_HEADER
    for first in range(0, packets, _CHUNK):
        size = min(_CHUNK, packets - first)
        if mix == "heavy-tailed":  # flow n is picked in proportion to 1/n
            yield _realistic((flows ** dice.random(size)).astype(np.int64), first, dice)
        elif mix == "all new":
            yield _records(np.arange(first, first + size), first, 60).tobytes()
        else:
            yield _records(dice.integers(0, flows, size), first, 60).tobytes()


def capture(folder: Path, mix: str, packets: int, flows: int = 1_000_000) -> Path:
    """Write one of the mixes: "random", "all new" or "heavy-tailed"."""
    path = folder / f"{mix.replace(' ', '-')}-{packets}-{flows}.pcap"
    if not path.exists():
        with path.open("wb") as file:
            file.writelines(_chunks(mix, packets, flows))
    return path
