"""A site's uplink, as a capture. It never goes on a wire with these addresses.

Both directions, 30% IPv6, cut at 96 bytes. Packets come in trains of three on average. A train's
flow is one of 20,000 that are open, the nth in proportion to 1/n, and each lasts 2 to 60 seconds.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.traffic import (
    FILE_HEADER,
    PACKETS_A_SECOND,
    START,
    Bytes,
    Numbers,
    columns,
    scrambled,
)

SNAP_LENGTH = 96
OPEN_FLOWS = 20_000
TAGS = {"plain": "", "vlan": "8100 0007", "pppoe": "8100 0007 8864 1100 0001 0000"}
_CHUNK = 250_000
_SYN, _ACK = 0x02, 0x10
_PCAPNG_HEADER = struct.pack("<3IHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + struct.pack(
    "<2IHH2I", 1, 20, 1, 0, SNAP_LENGTH, 20
)


def _trains(first: int, dice: np.random.Generator) -> tuple[Numbers, Numbers, Numbers]:
    """For each packet: its flow's number, 1 if it is a reply, and its TCP flags."""
    starts = dice.random(_CHUNK) < 1 / 3
    train = starts.cumsum()
    slot = (OPEN_FLOWS ** dice.random(_CHUNK + 1)).astype(np.int64)[train]
    life = (2 + scrambled(slot, 4) % 59) * PACKETS_A_SECOND
    flows = (first + np.arange(_CHUNK) + scrambled(slot, 5)) // life * OPEN_FLOWS + slot
    replies = (dice.random(_CHUNK + 1) < 0.6)[train].astype(np.int64)
    opening = starts & (dice.random(_CHUNK) < 0.03)
    return flows, replies, np.where(opening, _SYN | _ACK * replies, _ACK)


def _frames(flows: Numbers, replies: Numbers, flags: Numbers, tags: str) -> Bytes:
    local = (
        0x0A000000 + scrambled(flows % OPEN_FLOWS, 1) % 2000,
        32768 + scrambled(flows, 2) % 28000,
    )
    remote = scrambled(scrambled(flows, 3) % 50_000, 6), np.where(flows % 11, 443, 80)
    (src, dst), ports = (
        [np.where(replies, b, a) for a, b in ((near, far), (far, near))]
        for near, far in zip(local, remote, strict=True)
    )
    protocol = np.where(scrambled(flows, 7) % 5, 6, 17)
    frames = np.zeros((len(flows), SNAP_LENGTH), np.uint8)
    ipv6 = scrambled(flows, 8) % 10 < 3
    for chosen, types, header, (at_protocol, at_src, at_dst) in (
        (~ipv6, ("0800", "0021"), "4500 05dc 0000 4000 4000 0000" + "00" * 8, (9, 12, 16)),
        (ipv6, ("86dd", "0057"), "6000 0000 05b4 0040" + ("20010db8" + "00" * 12) * 2, (6, 20, 36)),
    ):
        link = bytes.fromhex(f"020000000002 020000000001 {TAGS[tags]} {types[tags == 'pppoe']}")
        start = link + bytes.fromhex(header)
        rows = np.tile(np.frombuffer(start.ljust(SNAP_LENGTH, b"\0"), np.uint8), (chosen.sum(), 1))
        ip, transport = rows[:, len(link) :], rows[:, len(start) :]
        ip[:, at_protocol] = protocol[chosen]
        ip[:, at_src : at_src + 4] = columns(src[chosen], ">u4")
        ip[:, at_dst : at_dst + 4] = columns(dst[chosen], ">u4")
        transport[:, :4] = columns(ports[0][chosen] << 16 | ports[1][chosen], ">u4")
        transport[:, 4:8] = columns(scrambled(np.flatnonzero(chosen), 9), ">u4")
        transport[:, 12], transport[:, 13] = 0x50, flags[chosen]
        frames[chosen] = rows
    return frames


def ipv4_frames(packets: int) -> Bytes:
    """That many of the IPv4 packets, as rows."""
    dice, chunks = np.random.default_rng(0), list[Bytes]()
    while sum(map(len, chunks)) < packets:
        frames = _frames(*_trains(len(chunks) * _CHUNK, dice), "plain")
        chunks.append(frames[frames[:, 12] == 0x08])
    return np.vstack(chunks)[:packets]


def _chunks(packets: int, tags: str, pcapng: bool) -> Iterator[bytes]:
    dice = np.random.default_rng(0)
    yield _PCAPNG_HEADER if pcapng else FILE_HEADER
    for first in range(0, packets, _CHUNK):
        frames = _frames(*_trains(first, dice), tags)
        sizes = dice.choice([88, 590, 1514], _CHUNK, p=[7 / 12, 4 / 12, 1 / 12])
        kept = np.minimum(sizes, SNAP_LENGTH)
        time = START * 10**6 + (first + np.arange(_CHUNK)) * (10**6 // PACKETS_A_SECOND)
        if pcapng:
            head = [kept * 0 + 6, kept + 32, kept * 0, time >> 32, time & 0xFFFFFFFF, kept, sizes]
            tail = [columns(kept + 32, "<u4")]
        else:
            head, tail = [*np.divmod(time, 10**6), kept, sizes], []
        rows = np.hstack([*(columns(each, "<u4") for each in head), frames, *tail])
        place = np.arange(rows.shape[1]) - 4 * len(head)
        yield rows[(place < kept[:, None]) | (place >= SNAP_LENGTH)].tobytes()


def uplink(folder: Path, packets: int, tags: str = "plain", *, pcapng: bool = False) -> Path:
    path = folder / f"uplink-{packets}-{tags}.pcap{'ng' * pcapng}"
    if not path.exists():
        with path.open("wb") as file:
            file.writelines(_chunks(packets, tags, pcapng))
    return path
