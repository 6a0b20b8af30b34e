"""The packets of a small company: its everyday work, and the attacks on it."""

import math
import struct
from collections.abc import Callable, Iterator
from random import Random
from typing import NamedTuple

from flowcount.sketch.counts import DIRECTIONS, Counts, Layout
from flowcount.sketch.tally import Tally
from flowcount.units import DAY, HOUR, LAST_TIME, MINUTE

UPLINK = "wan0"
CONNECTIONS = {UPLINK: 36, "guest0": 5}  # by link, in a minute, on average
NETWORKS = {
    "office": ("192.0.2.0/24",),
    "servers": ("198.51.100.0/24",),
    "guests": ("10.8.0.0/24",),
}

# All are addresses that no host on the Internet has.
_OFFICE, _SERVERS, _GUESTS = 0xC0000200, 0xC6336400, 0x0A080000
_ATTACKERS, _INTERNET = 0xCB007100, 0xC6120000
_TCP, _UDP, _SYN, _ACK = 6, 17, 0x02, 0x10
_ETHERNET = 1
_FRAME = struct.Struct("!12xHBxH5xB2xIIHH8xBB6x")
_IN, _OUT = range(2)

Packets = Iterator[tuple[int, bytes]]  # each with its direction


def _frame(
    source: int, target: int, ports: tuple[int, int], flags: int, protocol: int = _TCP
) -> bytes:
    return _FRAME.pack(0x0800, 0x45, 40, protocol, source, target, *ports, 0x50, flags)


def _client_port(dice: Random) -> int:
    return 32768 + dice.getrandbits(14)


def _work(dice: Random, link: str, connections: int) -> Packets:
    """People browse, a few sites far more than others, and visitors come to the web server."""
    for _ in range(connections):
        far = _INTERNET + 9 + 256 * int(dice.random() ** 3 * 500)
        near = (_OFFICE if link == UPLINK else _GUESTS) + 10 + int(dice.random() ** 2 * 40)
        client, server, way = near, far, _OUT
        if link == UPLINK and dice.random() < 0.25:
            client, server, way = _INTERNET + dice.getrandbits(12), _SERVERS + 80, _IN
        port = _client_port(dice)
        yield way, _frame(client, server, (port, 443), _ACK)
        yield 1 - way, _frame(server, client, (443, port), _ACK)


def _ssh_sweep(dice: Random) -> bytes:
    target = _OFFICE + dice.getrandbits(8)
    return _frame(_ATTACKERS + 66, target, (_client_port(dice), dice.choice((22, 23, 3389))), _SYN)


def _port_scan(dice: Random) -> bytes:
    return _frame(_ATTACKERS + 7, _SERVERS + 25, (54321, dice.randrange(1, 10_000)), _SYN)


def _syn_flood(dice: Random) -> bytes:
    source = _INTERNET + dice.getrandbits(17)
    return _frame(source, _SERVERS + 80, (_client_port(dice), 443), _SYN)


def _reflection(dice: Random) -> bytes:
    source = _INTERNET + dice.getrandbits(17)
    return _frame(source, _SERVERS + 53, (123, _client_port(dice)), 0, _UDP)


class Attack(NamedTuple):
    start: int
    end: int
    rate: int  # packets a minute
    packet: Callable[[Random], bytes]


def attacks_until(now: int) -> list[Attack]:
    """Two are over, and two go on."""
    now -= now % MINUTE
    last_night = (now - 4 * HOUR) // DAY * DAY + 3 * HOUR + 10 * MINUTE
    evening = last_night - DAY - 8 * HOUR
    return [
        Attack(evening, evening + 10 * MINUTE, 2500, _reflection),
        Attack(last_night, last_night + 15 * MINUTE, 900, _ssh_sweep),
        Attack(now - 3 * MINUTE, LAST_TIME, 500, _port_scan),
        Attack(now - 2 * MINUTE, LAST_TIME, 2400, _syn_flood),
    ]


def packets(link: str, start: int, length: int, attacks: list[Attack]) -> Packets:
    """The same each time. `length` is at most a minute."""
    dice, minutes = Random(start + len(link)), length / MINUTE
    busy = 1 - 0.7 * math.cos(2 * math.pi * (start - 2 * HOUR) / DAY)
    yield from _work(dice, link, int(CONNECTIONS[link] * minutes * busy + dice.random()))
    for attack in attacks if link == UPLINK else ():
        if attack.start <= start < attack.end:
            yield from ((_IN, attack.packet(dice)) for _ in range(round(attack.rate * minutes)))


def counted_together(layout: Layout, some: Packets) -> Counts:
    tally = Tally(layout)
    for _, frame in some:
        tally.core.add_packet(frame, _ETHERNET)
    return tally.finish()


def counted_by_direction(layout: Layout, some: Packets) -> dict[str, Counts]:
    listed = list(some)
    return {
        name: counted_together(layout, (each for each in listed if each[0] == way))
        for way, name in enumerate(DIRECTIONS)
    }
