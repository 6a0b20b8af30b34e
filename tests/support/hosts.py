"""Made-up traffic between any addresses. For files only: it never goes on a wire."""

import random
import socket
import struct

from tests.support.reference import ACK, SYN


def packed(address):
    """Far quicker than `ipaddress`, which matters in scenes of 300,000 packets."""
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def frame(src, dst, src_port, dst_port, flags=SYN, protocol=6):
    a, b = packed(str(src)), packed(str(dst))
    header = b"\x08\x00\x45" + bytes(8) + bytes([protocol, 0, 0])
    if len(a) == 16:
        header = b"\x86\xdd\x60" + bytes(5) + bytes([protocol, 64])
    return bytes(12) + header + a + b + struct.pack("!HH8xBB6x", src_port, dst_port, 0x50, flags)


def connection(client, server, client_port, port):
    """The three packets of a handshake, as arguments for `frame`."""
    there, back = (client, server, client_port, port), (server, client, port, client_port)
    return [(*there, SYN, 6), (*back, SYN | ACK, 6), (*there, ACK, 6), (*back, ACK, 6)]


def mixed(count, seed=1):
    """Skewed hosts in both versions, with connections, unanswered attempts and UDP."""
    dice, packets = random.Random(seed), []
    while len(packets) < count:
        form = dice.choice(["192.0.{}.{}", "2001:db8:1{}::{}"])
        src, dst = (
            form.format(dice.randrange(3), min(int(dice.paretovariate(0.5)), 250)) for _ in "ab"
        )
        ends = (
            src,
            dst,
            dice.randrange(1024, 65536),
            dice.choice([22, 53, 443, dice.randrange(1, 2000)]),
        )
        packets += dice.choice([connection(*ends), [(*ends, SYN, 6)], [(*ends, 0, 17)]])
    return packets
