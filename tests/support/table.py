"""Named Ethernet frames and what each must count as. Every path through the C is held to it."""

from typing import NamedTuple

from scapy.contrib.geneve import GENEVE
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import (
    ICMPv6EchoRequest,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrRouting,
    PadN,
)
from scapy.layers.l2 import GRE, LLC, SNAP, Dot1AD, Dot1AH, Dot1Q, Dot3, Ether
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN

from tests.support.network import A4, A6, B4, B6, NOBODY
from tests.support.reference import keys_of

MACS = {"src": "02:00:00:00:00:01", "dst": NOBODY}


class Case(NamedTuple):
    name: str
    frame: bytes
    verdict: str
    keys: dict


def ether(**fields):
    return Ether(**MACS, **fields)


def ip4(**fields):
    return IP(**{"src": A4, "dst": B4, **fields})


def ip6(**fields):
    return IPv6(**{"src": A6, "dst": B6, **fields})


def case(name, packet, *expected, verdict="flow", cut=None):
    return Case(name, bytes(packet)[:cut], verdict, keys_of(*expected))


def stacked(layer, count):
    stack = layer()
    for _ in range(count - 1):
        stack /= layer()
    return stack


TCP4, UDP6 = ip4() / TCP(sport=40000, dport=443), ip6() / UDP(sport=5353, dport=53)
AS_TCP4, AS_UDP6 = (A4, B4, 6, 40000, 443), (A6, B6, 17, 5353, 53)
PORTS = b"\x00\x07\x00\x09" + bytes(8)

PLAIN = [
    case("ipv4 tcp", ether() / TCP4, *AS_TCP4),
    case(
        "ipv4 reply",
        ether() / ip4(src=B4, dst=A4) / TCP(sport=443, dport=40000),
        B4,
        A4,
        6,
        443,
        40000,
    ),
    case("ipv4 to itself", ether() / ip4(dst=A4) / UDP(sport=256, dport=255), A4, A4, 17, 256, 255),
    case("ipv4 options", ether() / ip4(options=[IPOption_NOP()] * 40) / TCP4.payload, *AS_TCP4),
    case("ipv4 length 0", ether() / ip4(len=0, chksum=0) / TCP4.payload, *AS_TCP4),
    case("jumbo frame", ether() / TCP4 / bytes(3000), *AS_TCP4),
    case("icmp", ether() / ip4() / ICMP(id=7, seq=9), A4, B4, 1),
    *(
        case(f"protocol {n}", ether() / ip4(proto=n) / PORTS, A4, B4, n, 7, 9)
        for n in (33, 132, 136)
    ),
    *(
        case(f"protocol {n}", ether() / ip4(proto=n) / PORTS, A4, B4, n)
        for n in (0, 47, 50, 51, 255)
    ),
    case("first fragment", ether() / ip4(flags="MF") / TCP4.payload, *AS_TCP4),
    case("later fragment", ether() / ip4(frag=185, proto=17) / PORTS, A4, B4, verdict="fragment"),
    case("ipv6 udp", ether() / UDP6, *AS_UDP6),
    case(
        "ipv6 reply",
        ether() / ip6(src=B6, dst=A6) / UDP(sport=53, dport=5353),
        B6,
        A6,
        17,
        53,
        5353,
    ),
    case("ipv6 to itself", ether() / ip6(dst=A6) / TCP(sport=256, dport=255), A6, A6, 6, 256, 255),
    case("ipv6 length 0", ether() / ip6(plen=0) / UDP6.payload, *AS_UDP6),
    case("icmpv6", ether() / ip6() / ICMPv6EchoRequest(), A6, B6, 58),
    case("ipv6 ah", ether() / ip6(nh=51) / PORTS, A6, B6, 51),
    case(
        "ipv6 extensions",
        ether()
        / ip6()
        / IPv6ExtHdrHopByHop(options=[PadN(optdata=bytes(200))])
        / IPv6ExtHdrRouting(addresses=[B6])
        / IPv6ExtHdrFragment(m=1, res1=9)
        / IPv6ExtHdrDestOpt()
        / UDP6.payload,
        *AS_UDP6,
    ),
    case(
        "12 extensions", ether() / ip6() / stacked(IPv6ExtHdrDestOpt, 12) / UDP6.payload, *AS_UDP6
    ),
    case(
        "13 extensions",
        ether() / ip6() / stacked(IPv6ExtHdrDestOpt, 13) / UDP6.payload,
        *(A6, B6),
        verdict="malformed",
    ),
    case(
        "ipv6 later fragment",
        ether() / ip6() / IPv6ExtHdrFragment(offset=1, nh=17) / PORTS,
        *(A6, B6),
        verdict="fragment",
    ),
    case("vlan", ether() / Dot1Q(vlan=5) / TCP4, *AS_TCP4),
    case("qinq", ether() / Dot1AD() / Dot1Q() / UDP6, *AS_UDP6),
    case("old qinq", ether(type=0x9100) / Dot1Q() / TCP4, *AS_TCP4),
    case("16 tags", ether() / stacked(Dot1Q, 16) / TCP4, *AS_TCP4),
    case("18 tags", ether() / stacked(Dot1Q, 18) / TCP4, verdict="malformed"),
    case("pppoe", ether() / Dot1Q() / PPPoE() / b"\x00\x21" / TCP4, *AS_TCP4),
    case("pppoe short protocol", ether() / PPPoE() / b"\x57" / UDP6, *AS_UDP6),
    case("pppoe lcp", ether() / PPPoE() / PPP(proto=0xC021) / bytes(8), verdict="not_ip"),
    case("mpls", ether() / MPLS(s=0) / MPLS(s=1) / UDP6, *AS_UDP6),
    case("mpls pseudowire", ether() / MPLS(s=1) / bytes(4) / ether() / TCP4, *AS_TCP4),
    case("llc snap", Dot3(**MACS) / LLC() / SNAP() / TCP4, *AS_TCP4),
    case("vendor snap", Dot3(**MACS) / LLC() / SNAP(OUI=12, code=0x800) / TCP4, verdict="not_ip"),
    case("spanning tree", Dot3(**MACS) / LLC(dsap=0x42, ssap=0x42) / bytes(35), verdict="not_ip"),
    case("pbb", ether() / Dot1AD() / Dot1AH() / ether() / Dot1Q() / TCP4, *AS_TCP4),
    case("vn-tag", ether(type=0x8926) / b"\0\0\0\0\x08\x00" / TCP4, *AS_TCP4),
    case("fabricpath", ether(type=0x8903) / bytes(2) / ether() / UDP6, *AS_UDP6),
    case("lldp", ether(type=0x88CC) / bytes(46), verdict="not_ip"),
    case("short frame, no ip", ether(type=0x88CC) / bytes(6), verdict="not_ip"),
    case("cut in the ipv4 header", ether() / TCP4, verdict="truncated", cut=33),
    case("cut in the ports", ether() / TCP4, A4, B4, verdict="truncated", cut=37),
    case("cut after the ports", ether() / TCP4, *AS_TCP4, cut=38),
    case("icmp cut after ip", ether() / ip4() / ICMP(), A4, B4, 1, cut=34),
    case("cut in the ipv6 header", ether() / UDP6, verdict="truncated", cut=53),
    case("ipv6 cut in the ports", ether() / UDP6, A6, B6, verdict="truncated", cut=57),
    case("ipv6 cut after the ports", ether() / UDP6, *AS_UDP6, cut=58),
    case(
        "cut in an extension",
        ether() / ip6() / IPv6ExtHdrHopByHop(),
        A6,
        B6,
        verdict="truncated",
        cut=55,
    ),
    case("header length 4", ether() / ip4(ihl=4) / TCP4.payload, verdict="malformed"),
    case("ipv6 called ipv4", ether(type=0x0800) / UDP6, verdict="malformed"),
    case("ipv4 called ipv6", ether(type=0x86DD) / TCP4 / bytes(20), verdict="malformed"),
    case("tunnel left alone", ether() / ip4() / GRE() / UDP6, A4, B4, 47),
]


def udp_to(port):
    return ether() / ip4() / UDP(sport=1, dport=port)


def gre(**fields):
    return ether() / ip4() / GRE(**fields)


GTP = b"\x30\xff" + bytes(6)
GTP_WITH_EXTENSION = b"\x34\xff" + bytes(9) + b"\x85" + b"\x01\x10\x01\x00"

TUNNELS = [
    case("no tunnel", ether() / TCP4, *AS_TCP4),
    case("no tunnel, ipv6", ether() / UDP6, *AS_UDP6),
    case("ip in ip", ether() / ip4(dst=A4) / TCP4, *AS_TCP4),
    case("6in4", ether() / ip4() / UDP6, *AS_UDP6),
    case("4in6", ether() / ip6() / IPv6ExtHdrDestOpt(nh=4) / TCP4, *AS_TCP4),
    case("vxlan", udp_to(4789) / VXLAN(flags=8) / ether() / Dot1Q() / TCP4, *AS_TCP4),
    case("linux vxlan", udp_to(8472) / VXLAN(flags=8) / ether() / UDP6, *AS_UDP6),
    case("lldp in vxlan", udp_to(4789) / VXLAN(flags=8) / ether(type=0x88CC), verdict="not_ip"),
    case("not vxlan", udp_to(4789) / bytes(60), A4, B4, 17, 1, 4789),
    case(
        "geneve",
        udp_to(6081) / GENEVE(optionlen=2, proto=0x6558) / bytes(8) / ether() / TCP4,
        *AS_TCP4,
    ),
    case("gre", gre() / TCP4, *AS_TCP4),
    case("gre options", gre(chksum_present=1, key_present=1, seqnum_present=1) / UDP6, *AS_UDP6),
    case("gre ethernet", gre(proto=0x6558, key_present=1) / ether() / TCP4, *AS_TCP4),
    case("gre in udp", udp_to(4754) / GRE() / TCP4, *AS_TCP4),
    case("gre keepalive", gre(proto=0), A4, B4, 47),
    case("erspan 1", gre(proto=0x88BE) / ether() / TCP4, *AS_TCP4),
    case("erspan 2", gre(proto=0x88BE, seqnum_present=1) / bytes(8) / ether() / TCP4, *AS_TCP4),
    case("erspan 3", gre(proto=0x22EB) / bytes(12) / ether() / UDP6, *AS_UDP6),
    case(
        "erspan 3 subheader",
        gre(proto=0x22EB) / (bytes(11) + b"\1" + bytes(8)) / ether() / UDP6,
        *AS_UDP6,
    ),
    case("gtp", udp_to(2152) / GTP / TCP4, *AS_TCP4),
    case("gtp extension", udp_to(2152) / GTP_WITH_EXTENSION / UDP6, *AS_UDP6),
    case("gtp echo", udp_to(2152) / b"\x32\x01" / bytes(10), A4, B4, 17, 1, 2152),
    case("cut inner packet", gre() / TCP4, verdict="truncated", cut=50),
    case("4 tunnels", ether() / stacked(ip4, 4) / UDP6, *AS_UDP6),
    case("5 tunnels", ether() / stacked(ip4, 5) / UDP6, A4, B4, verdict="malformed"),
]
