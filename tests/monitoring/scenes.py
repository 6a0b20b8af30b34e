"""What a router's link carries on a bad day, and on days that only look bad. For files only."""

import random
import socket
from typing import NamedTuple

from tests.support.hosts import connection, packed
from tests.support.reference import ACK, RST, SYN

SCANNER, LAN_HOST, SERVER, PROXY = "203.0.113.7", "192.168.1.66", "192.0.2.80", "192.168.1.8"
SCANNER6, SERVER6 = "2001:db8:bad::7", "2001:db8:1::80"
SECONDS = 80


def at_rate(rate, seconds, exchange):
    """`exchange(n)` gives packets, as arguments for `frame`. Each takes 30 ms to its answer."""
    return [
        (5 + n / rate + 0.03 * turn, packet)
        for n in range(round(rate * seconds))
        for turn, packet in enumerate(exchange(n))
    ]


def address(first, number):
    start = packed(first)
    family = socket.AF_INET if len(start) == 4 else socket.AF_INET6
    return socket.inet_ntop(family, (int.from_bytes(start) + number).to_bytes(len(start)))


def port(number):
    return 1024 + number % 60_000


def scan(ports, rate, scanner=SCANNER, target=SERVER):
    def probe(n):
        there, back = (scanner, target, 40_000, n + 1), (target, scanner, n + 1, 40_000)
        if n + 1 in (22, 80, 443):
            return [(*there, SYN), (*back, SYN | ACK), (*there, RST)]
        return [(*there, SYN), (*back, RST | ACK)]

    return at_rate(rate, ports / rate, probe)


def sweep():
    return at_rate(100, SECONDS, lambda n: [(LAN_HOST, address("10.9.0.0", n), port(n), 445, SYN)])


def syn_flood(rate, sources, first="64.0.0.0", victim=SERVER, ports=(443,)):
    dice = random.Random(1)

    def spoofed(n):
        source, to = address(first, dice.randrange(sources)), dice.choice(ports)
        return [(source, victim, port(n), to, SYN), (victim, source, to, port(n), SYN | ACK)]

    return at_rate(rate, SECONDS, spoofed)


def served(rate, clients, failing=0):
    def visit(n):
        handshake = connection(address("198.18.0.0", n % clients), SERVER, port(n), 443)
        return handshake[: 2 if n % 100 < failing else 4]

    return at_rate(rate, SECONDS, visit)


def lookups():
    def ask(n):
        return [(LAN_HOST, SERVER, port(n), 53, 0, 17), (SERVER, LAN_HOST, 53, port(n), 0, 17)]

    return at_rate(30, SECONDS, ask)


def browsing(rate, client=None, failing=0):
    def visit(n):
        source = client or address("192.168.1.10", n % 200)
        handshake = connection(source, address("100.64.0.0", n), port(n), 443)
        return handshake[: 1 if n % 100 < failing else 4]

    return at_rate(rate, SECONDS, visit)


class Scene(NamedTuple):
    name: str
    packets: object  # a function, since they are many
    scanner: str | None = None
    victim: str | None = None


SCENES = [
    Scene("every port in three seconds", lambda: scan(65_535, 22_000), SCANNER),
    Scene("a default nmap", lambda: scan(1000, 5000), SCANNER),
    Scene("a slow scan", lambda: scan(8000, 100), SCANNER),
    Scene("a sweep from the LAN", sweep, LAN_HOST),
    Scene("a widely spoofed flood", lambda: syn_flood(1000, 1 << 30), victim=SERVER),
    Scene("a flood from one /18", lambda: syn_flood(600, 1 << 14), victim=SERVER),
    Scene("a server with 40 clients", lambda: served(50, 40)),
    Scene("a server whose clients are all new", lambda: served(110, 10**5)),
    Scene("DNS queries", lookups),
    Scene("ordinary traffic", list),
    Scene("a proxy", lambda: browsing(100, PROXY)),
    Scene("a scan on a busy link", lambda: browsing(334) + scan(1000, 50), SCANNER),
    Scene("a busy proxy with a few failures", lambda: browsing(1000, PROXY, failing=1)),
    Scene("a popular server with a few failures", lambda: served(500, 10**5, failing=5)),
    Scene("a scan of a popular server", lambda: served(110, 10**5) + scan(9000, 500), SCANNER),
    Scene("a flood on any port", lambda: syn_flood(600, 1 << 14, ports=range(9999)), None, SERVER),
    Scene("a flood in a sweep", lambda: sweep() + syn_flood(60, 1 << 30), LAN_HOST, SERVER),
    Scene("a scan in IPv6", lambda: scan(1000, 5000, SCANNER6, SERVER6), SCANNER6),
    Scene("a flood in IPv6", lambda: syn_flood(600, 1 << 40, "2001:db8::", SERVER6), None, SERVER6),
]
