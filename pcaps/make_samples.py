"""Writes the sample captures, and their exact counts, from a fixed seed.

Usage: python pcaps/make_samples.py [FOLDER]

The counts come from scapy's view of the packets, so they owe nothing to flowcount. Addresses are
from the ranges set aside for documentation and benchmarks.
"""

import json
import random
import sys
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from scapy.layers.dns import DNS, DNSQR
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.packet import Packet
from scapy.utils import PcapWriter

START = 1_767_261_600  # 2026-01-01 10:00 UTC
SNAP_LENGTH = 96
HOST_MAC, ROUTER_MAC = "02:00:00:00:00:01", "02:00:00:00:00:fe"
SERVER = "192.0.2.80"

Timed = tuple[float, Packet]


def frame(packet: Packet, *, inbound: bool) -> Packet:
    src, dst = (ROUTER_MAC, HOST_MAC) if inbound else (HOST_MAC, ROUTER_MAC)
    return Ether(src=src, dst=dst) / packet


def exchange(
    time: float, ends: tuple[str, str], turns: list[tuple[bool, Packet]]
) -> Iterator[Timed]:
    """Each turn says whether it is the remote end's."""
    network = IPv6 if ":" in ends[0] else IP
    for number, (inbound, payload) in enumerate(turns):
        src, dst = ends[::-1] if inbound else ends
        yield time + number * 0.021, frame(network(src=src, dst=dst) / payload, inbound=inbound)


def web_visit(dice: random.Random, port: int) -> list[tuple[bool, Packet]]:
    turns = [(False, "S", 0), (True, "SA", 0), (False, "PA", 517)]
    turns += [(True, "PA", 1400)] * min(int(dice.paretovariate(1.4)), 12)
    turns += [(False, "FA", 0), (True, "FA", 0)]
    return [
        (
            inbound,
            TCP(sport=443 if inbound else port, dport=port if inbound else 443, flags=flags)
            / bytes(size),
        )
        for inbound, flags, size in turns
    ]


def lookup(dice: random.Random, port: int) -> list[tuple[bool, Packet]]:
    number, question = dice.randrange(1 << 16), DNSQR(qname=f"w{dice.randrange(99)}.example")
    return [
        (False, UDP(sport=port, dport=53) / DNS(id=number, qd=question)),
        (True, UDP(sport=53, dport=port) / DNS(id=number, qd=question, qr=1)),
    ]


def office(dice: random.Random, minutes: int, sessions_a_minute: int) -> Iterator[Timed]:
    """Web, DNS, ping and ARP from twenty hosts, a third of it over IPv6."""
    for _ in range(minutes * sessions_a_minute):
        time, port = dice.uniform(0, minutes * 60 - 1), dice.randrange(32768, 61000)
        host, site = dice.randrange(10, 30), min(int(dice.paretovariate(0.6)), 250)
        kind, over_ipv6 = dice.random(), dice.random() < 1 / 3
        local = f"2001:db8:1::{host}" if over_ipv6 else f"192.0.2.{host}"
        if kind < 0.55:
            remote = f"2001:db8:2::{site}" if over_ipv6 else f"198.51.100.{site}"
            yield from exchange(time, (local, remote), web_visit(dice, port))
        elif kind < 0.92:
            resolver = "2001:db8:3::53" if over_ipv6 else "203.0.113.53"
            yield from exchange(time, (local, resolver), lookup(dice, port))
        elif kind < 0.96:
            ping: list[tuple[bool, Packet]] = [(False, ICMP(type=8)), (True, ICMP(type=0))]
            yield from exchange(time, (f"192.0.2.{host}", "203.0.113.1"), ping)
        else:
            who_has = ARP(hwsrc=HOST_MAC, psrc=f"192.0.2.{host}", pdst="192.0.2.1")
            yield time, Ether(src=HOST_MAC, dst="ff:ff:ff:ff:ff:ff") / Dot1Q(vlan=10) / who_has


def ordinary(dice: random.Random) -> Iterator[Timed]:
    return office(dice, minutes=10, sessions_a_minute=55)


def scan(dice: random.Random) -> Iterator[Timed]:
    """In the last three minutes of six, one host tries 4,500 ports of a firewalled server."""
    yield from office(dice, minutes=6, sessions_a_minute=12)
    for number, port in enumerate(dice.sample(range(1, 10_001), 4500)):
        probe = IP(src="203.0.113.66", dst=SERVER) / TCP(sport=40404, dport=port, flags="S")
        yield 180 + number / 25, frame(probe, inbound=True)


def flood(dice: random.Random) -> Iterator[Timed]:
    """SYNs from spoofed sources: a short trial, and then a wave that lasts to the end."""
    yield from office(dice, minutes=12, sessions_a_minute=25)
    trial = (dice.triangular(410, 460) for _ in range(3000))
    wave = (dice.triangular(530, 719.9, 719.9) for _ in range(26_000))
    for time in (*trial, *wave):
        spoofed = str(IPv4Address("198.18.0.0") + dice.randrange(1 << 17))
        syn = TCP(sport=dice.randrange(1024, 1 << 16), dport=443, flags="S")
        yield time, frame(IP(src=spoofed, dst=SERVER) / syn, inbound=True)


def exact_counts(packets: list[Packet]) -> dict[str, int]:
    flows: set[tuple[Any, ...]] = set()
    for packet in packets:
        if network := packet.getlayer(IP) or packet.getlayer(IPv6):
            upper = network.payload
            ports = (upper.sport, upper.dport) if isinstance(upper, TCP | UDP) else (0, 0)
            flows.add(((network.src, ports[0]), (network.dst, ports[1]), upper.name))
    return {
        "packets": len(packets),
        "flow": len(flows),
        "conversation": len({(*sorted((src, dst)), name) for src, dst, name in flows}),
        "src_ip": len({src[0] for src, _, _ in flows}),
        "dst_ip": len({dst[0] for _, dst, _ in flows}),
        "dst_port": len({(dst[1], name) for _, dst, name in flows if name != "ICMP"}),
    }


def write(path: Path, timed: list[Timed]) -> None:
    with PcapWriter(str(path), linktype=1, snaplen=SNAP_LENGTH) as writer:
        writer.write_header(None)
        for time, packet in timed:
            whole, (seconds, micro) = bytes(packet), divmod(round(time * 1e6), 10**6)
            writer.write_packet(whole[:SNAP_LENGTH], START + seconds, micro, wirelen=len(whole))


def main(folder: Path) -> None:
    counts = {}
    for make in (ordinary, scan, flood):
        timed = sorted(make(random.Random(make.__name__)), key=lambda each: each[0])
        write(folder / f"{make.__name__}.pcap", timed)
        counts[f"{make.__name__}.pcap"] = exact_counts([packet for _, packet in timed])
    (folder / "counts.json").write_text(json.dumps(counts, indent=2) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
