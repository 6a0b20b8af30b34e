"""Minutes on made-up links, written from how networks behave. For files only.

A scene gives (seconds, frame) for what happens on top of an office's ordinary traffic. Unless it
has no past, it begins after eight ordinary minutes.
"""

import random
from typing import NamedTuple

from tests.monitoring.scenes import address
from tests.support.hosts import connection, frame, packed
from tests.support.reference import ACK, RST, SYN

HOST, ROUTER, SERVER = "10.0.0.66", "10.0.0.1", "192.0.2.80"
ICMP, TCP, UDP, GRE, FIN = 1, 6, 17, 47, 1
SECONDS, PAST = 70, 480


def stranger(dice):
    return address("240.0.0.0", dice.randrange(15 << 24))


def high(dice):
    return dice.randrange(1024, 65536)


def steadily(rate, packets, seconds=SECONDS, start=0):
    """`packets(dice, n)` gives the frames of the nth exchange."""
    dice = random.Random(f"{rate} {start}")
    return [
        (start + n / rate, each) for n in range(round(rate * seconds)) for each in packets(dice, n)
    ]


def udp(src, dst, src_port, dst_port):
    return frame(src, dst, src_port, dst_port, 0, UDP)


def icmp(src, dst, kind):
    return frame(src, dst, kind << 8, 0, 0, ICMP)


def arp(src, dst):
    return (
        bytes(12)
        + bytes.fromhex("0806 0001 0800 0604 0001")
        + bytes(6)
        + packed(src)
        + bytes(6)
        + packed(dst)
    )


def talk(*ends):
    return [frame(*each) for each in connection(*ends)]


def office(seconds):
    return steadily(
        3, lambda d, n: talk(address("10.0.0.10", n % 40), stranger(d), high(d), 443), seconds
    )


def sweep(rate, probe, **when):
    return steadily(rate, lambda d, n: [probe(address("10.8.0.0", n))], **when)


def spoofed(rate, packet, **when):
    return steadily(rate, lambda dice, n: [packet(dice, stranger(dice))], **when)


def peer_to_peer(dice, _):
    peer, port = stranger(dice), 6881 if dice.random() < 0.5 else high(dice)
    return [udp(HOST, peer, 6881, port), *[udp(peer, HOST, port, 6881)] * (dice.random() < 0.1)]


def visit(dice, _):
    return talk(stranger(dice), SERVER, high(dice), 443)


def goes_down():
    before = steadily(25, visit, 150, start=-150)
    return before + spoofed(25, lambda d, src: frame(src, SERVER, high(d), 443), seconds=150)


def building_up():
    return [
        each
        for minute in range(6)
        for each in spoofed(
            6 * minute + 6, lambda d, s: udp(s, SERVER, high(d), 53), seconds=60, start=60 * minute
        )
    ]


def pulses():
    def pulse(start):
        return spoofed(400, lambda d, s: udp(s, SERVER, high(d), high(d)), seconds=5, start=start)

    return pulse(0) + pulse(150) + pulse(300)


class Scene(NamedTuple):
    name: str
    packets: object  # a function, since they are many
    event: str = ""  # its kind and who
    says: str = ""  # a part of its summary
    past: bool = True


def without_past(scene):
    return scene._replace(name=f"{scene.name}, with no past", past=False)


QUIET = [
    Scene(
        "a traceroute",
        lambda: steadily(9, lambda d, n: [udp(HOST, SERVER, high(d), 33434 + n)], 10),
    ),
    Scene("a P2P node whose peers are nearly all gone", lambda: steadily(30, peer_to_peer)),
    Scene(
        "a router that looks up its IPv6 neighbours",
        lambda: steadily(
            10, lambda d, n: [frame("fe80::1", address("ff02::1:ff00:0", n), 135 << 8, 0, 0, 58)]
        ),
    ),
    Scene(
        "a router that asks for many hosts of a large segment",
        lambda: steadily(8, lambda d, n: [arp(ROUTER, address("10.4.0.0", d.randrange(8192)))]),
    ),
    Scene(
        "a router that tells strangers of unreachable hosts",
        lambda: steadily(
            12,
            lambda d, n: [
                frame(s := stranger(d), address("192.0.2.0", n % 256), high(d), high(d)),
                icmp(ROUTER, s, 3),
            ],
        ),
    ),
    Scene(
        "a server whose requests come by another link",
        lambda: steadily(30, lambda d, n: [frame(SERVER, stranger(d), 443, high(d), ACK)]),
    ),
    Scene(
        "a distant victim's SYN-ACKs to our forged addresses",
        lambda: steadily(
            30,
            lambda d, n: [
                frame("240.1.1.1", address("192.0.2.0", n % 256), 80, high(d), SYN | ACK)
            ],
        ),
    ),
    Scene(
        "a burst of flows that is soon over",
        lambda: steadily(800, lambda d, n: talk(HOST, SERVER, 1024 + n, 443), 5, 2),
    ),
    Scene(
        "a subnet's clients that all try a server that is gone",
        lambda: steadily(
            20, lambda d, n: [frame(address("2001:db8:1::", n), "2001:db8:2::1", high(d), 8080)]
        ),
    ),
    Scene(
        "calls that are copied to a recorder",
        lambda: steadily(
            10, lambda d, n: [udp(HOST, SERVER, 20_000 + 2 * n, d.randrange(16_384, 32_768))]
        ),
    ),
    Scene(
        "traceroutes to a dozen sites",
        lambda: steadily(
            15, lambda d, n: [udp(HOST, f"10.{n // 90}.0.1", high(d), 33434 + n % 90)]
        ),
    ),
    Scene(
        "a database whose requests come by another link",
        lambda: steadily(
            30, lambda d, n: [frame(SERVER, address("10.4.0.0", n % 500), 5432, high(d), ACK)]
        ),
    ),
    Scene(
        "hosts that check their addresses by ARP after a power cut",
        lambda: sweep(50, lambda to: arp("0.0.0.0", to), seconds=5),
    ),
]
QUIET += [
    *map(without_past, QUIET),
    Scene("a server that goes down", goes_down),
    Scene(
        "a capture that starts in an outage",
        lambda: steadily(30, lambda d, n: [frame(HOST, stranger(d), high(d), 443)]),
        past=False,
    ),
    Scene(
        "a capture that starts with the server down",
        lambda: spoofed(40, lambda d, s: frame(s, SERVER, high(d), 443)),
        past=False,
    ),
]
LOUD = [
    Scene(
        "a UDP scan",
        lambda: steadily(
            20, lambda d, n: [udp(HOST, SERVER, 40_000, n + 1), icmp(SERVER, HOST, 3)]
        ),
        f"scan {HOST}",
        f"UDP ports on {SERVER}",
    ),
    Scene(
        "a UDP scan that waits for each refusal",
        lambda: steadily(
            0.9, lambda d, n: [udp(HOST, SERVER, 40_000, 7 + n**2 * 9), icmp(SERVER, HOST, 3)]
        ),
        f"scan {HOST}",
        f"UDP ports on {SERVER}",
    ),
    Scene(
        "a FIN scan",
        lambda: steadily(
            20,
            lambda d, n: [
                frame(HOST, SERVER, 40_000, n + 1, FIN),
                frame(SERVER, HOST, n + 1, 40_000, RST | ACK),
            ],
        ),
        f"scan {HOST}",
        "a port scan",
    ),
    Scene(
        "pings to a /24",
        lambda: sweep(50, lambda to: icmp(HOST, to, 8), seconds=5),
        f"scan {HOST}",
        "pings about 250 addresses in a minute, mostly in vain: a sweep of 10.8.0.0/24",
    ),
    Scene(
        "ARP for a /24",
        lambda: sweep(50, lambda to: arp(HOST, to), seconds=5),
        f"scan {HOST}",
        "asks by ARP for about 250 addresses",
    ),
    Scene(
        "a worm",
        lambda: steadily(10, lambda d, n: [frame(HOST, stranger(d), high(d), 23)]),
        f"scan {HOST}",
        "a scan across the Internet",
    ),
    Scene(
        "six scanners side by side",
        lambda: steadily(
            60,
            lambda d, n: [
                frame(address("203.0.113.1", n % 6), address("10.8.0.0", n), high(d), 22)
            ],
        ),
        "scan 203.0.113.0/24",
        "6 addresses in 203.0.113.0/24 try TCP port 22",
    ),
    Scene(
        "a GRE flood",
        lambda: spoofed(300, lambda d, s: frame(s, SERVER, 0, 0, 0, GRE)),
        f"flood {SERVER}",
        "a GRE flood",
    ),
    Scene(
        "a flood from memcached servers, which draws errors",
        lambda: steadily(
            300,
            lambda d, n: [
                udp(s := address("240.0.0.0", n % 900 << 12), SERVER, 11211, high(d)),
                icmp(SERVER, s, 3),
            ],
        ),
        f"flood {SERVER}",
        "mostly from port 11211: a reflection flood",
    ),
    Scene(
        "a flood over an IPv6 subnet",
        lambda: steadily(
            600,
            lambda d, n: [
                udp(
                    address("2001:db8:100::", n << 64), address("2001:db8:1::", n), high(d), high(d)
                )
            ],
        ),
        "flood 2001:db8:1::/64",
        "spread over the prefix",
    ),
    Scene(
        "a UDP sweep that poses as DNS replies",
        lambda: sweep(20, lambda to: udp(HOST, to, 53, 1900)),
        f"scan {HOST}",
        "UDP port 1900",
    ),
    Scene(
        "a worm that keeps to private addresses",
        lambda: steadily(
            20, lambda d, n: [frame(HOST, address("10.0.0.0", d.randrange(1 << 24)), high(d), 445)]
        ),
        f"scan {HOST}",
        "a sweep of 10.0.0.0/8",
    ),
    Scene(
        "a sweep of two distant subnets",
        lambda: steadily(
            50,
            lambda d, n: [frame(HOST, f"{net}.{n}", high(d), 22) for net in ("10.8.0", "192.0.2")],
            5,
        ),
        f"scan {HOST}",
        "a sweep of several networks",
    ),
    Scene(
        "a scan of IP protocols",
        lambda: steadily(50, lambda d, n: [frame(HOST, SERVER, 0, 0, 0, n)], 5),
        f"scan {HOST}",
        f"IP protocols on {SERVER} in a minute, mostly in vain: a protocol scan",
    ),
    Scene(
        "SYN-ACKs that web servers reflect",
        lambda: spoofed(300, lambda d, s: frame(s, SERVER, 443, high(d), SYN | ACK)),
        f"flood {SERVER}",
        "mostly from port 443: a reflection flood",
    ),
]
LOUD += [
    *map(without_past, LOUD),
    Scene(
        "a flood whose SYNs are each followed by a forged ACK",
        lambda: steadily(
            100,
            lambda d, n: [
                frame(source, SERVER, 40_000 + n, 443, flags)
                for source in [stranger(d)]
                for flags in (SYN, ACK)
            ],
        ),
        f"flood {SERVER}",
        "on port 443",
    ),
    Scene("a flood that builds up", building_up, f"flood {SERVER}", "UDP on port 53"),
    Scene("a flood in pulses", pulses, f"flood {SERVER}", "a UDP flood"),
    Scene(
        "a host that fills the NAT's table",
        lambda: steadily(100, lambda d, n: talk(HOST, SERVER, 1024 + n, 443), 120),
        f"surge {HOST}",
        f"most are TCP from {HOST}",
    ),
]
