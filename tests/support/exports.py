"""NetFlow, IPFIX and sFlow, written by hand."""

import socket
import struct
from ipaddress import ip_address
from typing import NamedTuple

from tests.support import hosts
from tests.support.reference import ACK, SYN

VARIABLE, REVERSE = 65535, 29305
IPV4 = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (6, 1), (10, 4), (14, 4)]
IPV6 = [(27, 16), (28, 16), *IPV4[2:]]


class Flow(NamedTuple):
    src: str
    dst: str
    src_port: int
    dst_port: int
    flags: int = ACK
    protocol: int = 6
    input: int = 0
    output: int = 0

    @property
    def frame(self):
        return hosts.frame(*self[:6])

    @property
    def addresses(self):
        return ip_address(self.src).packed + ip_address(self.dst).packed

    @property
    def record(self):
        """For the template IPV4 or IPV6."""
        rest = (self.src_port, self.dst_port, self.protocol, self.flags, self.input, self.output)
        return self.addresses + struct.pack("!HHBBII", *rest)


def flow(number, ipv6=False, **changes):
    form = "2001:db8::{}" if ipv6 else "198.51.100.{}"
    ends = form.format(number % 7), form.format(100 + number % 13), 1024 + number, 443
    return Flow(*ends, SYN if number % 5 == 0 else ACK)._replace(**changes)


def netflow5(flows, sequence=0, sampling=0, engine=0):
    header = struct.pack("!HH12xIHH", 5, len(flows), sequence, engine, sampling)
    return header + b"".join(
        each.addresses + struct.pack("!4xHH16xHHxBB9x", each.input, each.output, *each[2:6])
        for each in flows
    )


def a_set(number, body):
    return struct.pack("!HH", number, 4 + len(body)) + body


def field(element, size, enterprise=None):
    if enterprise is None:
        return struct.pack("!HH", element, size)
    return struct.pack("!HHI", element | 0x8000, size, enterprise)


def template(version, number, fields, options=False):
    """A set with one template. The first field of an options template is its scope."""
    sizes = [len(fields), 1] if options else [len(fields)]
    if options and version == 9:
        sizes = [4, 4 * (len(fields) - 1)]
    head = struct.pack(f"!{1 + len(sizes)}H", number, *sizes)
    return a_set((0 if version == 9 else 2) + options, head + b"".join(field(*f) for f in fields))


def data(number, flows):
    return a_set(number, b"".join(each.record for each in flows))


def message(version, *sets, sequence=0, domain=0, time=0, uptime=0):
    body = b"".join(sets)
    if version == 9:
        return struct.pack("!HH4I", 9, 1, uptime, time, sequence, domain) + body
    return struct.pack("!HH3I", 10, 16 + len(body), time, sequence, domain) + body


def described(version, flows, **header):
    """One message with both templates, and the flows."""
    by_version = [[each for each in flows if (":" in each.src) == ipv6] for ipv6 in (False, True)]
    templates = template(version, 256, IPV4), template(version, 257, IPV6)
    return message(version, *templates, *map(data, (256, 257), by_version), **header)


def tagged(tag, body):
    body += bytes(-len(body) % 4)
    return struct.pack("!II", tag, len(body)) + body


def raw_header(frame, protocol=1):
    return tagged(1, struct.pack("!4I", protocol, 1500, 4, len(frame)) + frame)


def decoded(each):
    body = struct.pack("!II", 1500, each.protocol) + each.addresses
    return tagged(4 if ":" in each.src else 3, body + struct.pack("!4I", *each[2:5], 0))


def flow_sample(*records, rate=1, sides=(0, 0), expanded=False):
    words = (
        (0, 0, 0, rate, 0, 0, 0, sides[0], 0, sides[1]) if expanded else (0, 0, rate, 0, 0, *sides)
    )
    head = struct.pack(f"!{len(words) + 1}I", *words, len(records))
    return tagged(3 if expanded else 1, head + b"".join(records))


def sflow(*samples, agent="192.0.2.1", sequence=0):
    address = ip_address(agent)
    head = struct.pack("!II", 5, 1 if address.version == 4 else 2) + address.packed
    return head + struct.pack("!4I", 0, sequence, 0, len(samples)) + b"".join(samples)


def sampled(flows, rate=1, **header):
    samples = (flow_sample(raw_header(f.frame), rate=rate, sides=f[6:]) for f in flows)
    return sflow(*samples, **header)


WRITERS = {
    "netflow5": netflow5,
    "netflow9": lambda flows, **header: described(9, flows, **header),
    "ipfix": lambda flows, **header: described(10, flows, **header),
    "sflow": sampled,
}


def fragments(datagram, sender="192.0.2.1", port=50_000, size=65_000, identifier=1):
    """The Ethernet frames that carry it, for a capture."""
    udp, src = struct.pack("!4H", port, 2055, 8 + len(datagram), 0) + datagram, ip_address(sender)
    for at in range(0, len(udp), size):
        part, more = udp[at : at + size], at + size < len(udp)
        if src.version == 4:
            words = (0x4500, 20 + len(part), identifier, more << 13 | at // 8, 0x4011, 0)
            yield bytes(12) + struct.pack("!7H", 0x0800, *words) + src.packed * 2 + part
        else:
            head = struct.pack("!HIHBB", 0x86DD, 6 << 28, 8 + len(part), 44, 64) + src.packed * 2
            yield bytes(12) + head + struct.pack("!BxHI", 17, at | more, identifier) + part


def carried(datagram, **options):
    (frame,) = fragments(datagram, **options)
    return frame


def send(host, port, datagrams, sender="127.0.0.1"):
    """Over loopback, in a namespace of the test's own."""
    family, to = (socket.AF_INET6, "::1") if ":" in sender else (socket.AF_INET, "127.0.0.1")
    with host.inside():
        udp = socket.socket(family, socket.SOCK_DGRAM)
    with udp:
        udp.bind((sender, 50_000))
        for datagram in datagrams:
            udp.sendto(datagram, (to, port))
