"""Named Ethernet frames and what each must count as. Every path through the C is held to it."""

from typing import NamedTuple

from scapy.contrib.geneve import GENEVE
from scapy.contrib.mpls import MPLS
from scapy.layers.dot11 import Dot11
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
from scapy.layers.l2 import ARP, GRE, LLC, SNAP, Dot1AD, Dot1AH, Dot1Q, Dot3, Ether
from scapy.layers.ppp import PPP, PPPoE
from scapy.layers.vxlan import VXLAN

from tests.support.network import A4, A6, B4, B6, NOBODY
from tests.support.reference import RST, SYN, keys_of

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


def case(name, packet, *expected, verdict="flow", cut=None, flags=SYN):
    """The flags are those that scapy gives TCP by default, unless the packet is cut before them."""
    return Case(name, bytes(packet)[:cut], verdict, keys_of(*expected, flags=0 if cut else flags))


def stacked(layer, count):
    stack = layer()
    for _ in range(count - 1):
        stack /= layer()
    return stack


TCP4, UDP6 = ip4() / TCP(sport=40000, dport=443), ip6() / UDP(sport=5353, dport=53)
AS_TCP4, AS_UDP6 = (A4, B4, 6, 40000, 443), (A6, B6, 17, 5353, 53)
PORTS = b"\x00\x07\x00\x09" + bytes(8)


def pseudowire(mac, packet, control_word=b"", **fields):
    return ether() / MPLS(s=1) / (control_word + bytes(Ether(dst=mac, src=mac, **fields) / packet))


def tagged(type, header, packet=TCP4):
    """`header` is in hex, and ends in the packet's EtherType."""
    return ether(type=type) / bytes.fromhex(header) / packet


WIFI_HEADER = bytes(Dot11(type=2, FCfield=1) / LLC() / SNAP(code=0x0800))
NSH_HEADER = "0fc6 0103" + "00" * 20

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
    *(
        case(
            f"{name} with flags {flags:#x}",
            ether() / header / TCP(sport=1, dport=flags, flags=flags),
            *ends,
            6,
            1,
            flags,
            flags=flags,
        )
        for flags in (0x00, 0x06, 0x10, 0x11, 0x12, 0x14, 0x18, 0xC2)
        for name, header, ends in (
            ("ipv4", ip4(), (A4, B4)),
            ("ipv6", ip6(), (A6, B6)),
            ("vlan", Dot1Q() / ip4(dst=A4), (A4, A4)),
        )
    ),
    case(
        "udp that would be a syn",
        ether() / ip4() / UDP(sport=1, dport=2) / (b"\2" * 9),
        A4,
        B4,
        17,
        1,
        2,
    ),
    case("cut before the flags", ether() / ip4() / TCP(sport=1, dport=3), A4, B4, 6, 1, 3, cut=47),
    case("jumbo frame", ether() / TCP4 / bytes(3000), *AS_TCP4),
    case("icmp", ether() / ip4() / ICMP(id=7, seq=9), A4, B4, 1),
    *(
        case(f"icmp type {n}", ether() / ip4(src=B4) / ICMP(type=n), B4, B4, 1, flags=RST * error)
        for n, error in ((0, 0), (3, 1), (5, 1), (11, 1), (12, 1), (13, 0), (35, 0))
    ),
    case("icmpv6 error", ether() / ip6(src=B6, nh=58) / b"\1\4\0\0", B6, B6, 58, flags=RST),
    *(
        case(f"arp {name}", header / ARP(psrc=A4, pdst=B4), A4, B4, 255, verdict="not_ip")
        for name, header in (("plain", ether()), ("in a vlan", ether() / Dot1Q()))
    ),
    case("arp cut short", ether() / ARP(psrc=A4, pdst=B4), verdict="not_ip", cut=41),
    *(
        case(f"protocol {n}", ether() / ip4(proto=n) / PORTS, A4, B4, n, 7, 9)
        for n in (33, 132, 136)
    ),
    *(
        case(f"protocol {n}", ether() / ip4(proto=n) / PORTS, A4, B4, n)
        for n in (0, 47, 50, 51, 254)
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
    *(
        case(f"pseudowire to {mac}, {name}", pseudowire(f"{mac}:00:20:00:20:01", packet), *expected)
        for mac in ("00", "02", "1c", "44", "48", "4c", "60", "6c", "a4")
        for name, packet, expected in (("ipv4", TCP4, AS_TCP4), ("vlan", Dot1Q() / UDP6, AS_UDP6))
    ),
    *(
        case(
            f"pseudowire to {mac}, lldp",
            pseudowire(f"{mac}:00:00:00:00:01", bytes(46), type=0x88CC),
            verdict="not_ip",
        )
        for mac in ("48", "6c")
    ),
    case(
        "control word before a mac of 4", pseudowire("48:00:00:00:08:00", TCP4, bytes(4)), *AS_TCP4
    ),
    case("mpls, wrong checksum", ether() / MPLS(s=1) / ip4(chksum=1) / TCP4.payload, *AS_TCP4),
    case(
        "mpls, ipv4 options",
        ether() / MPLS(s=1) / ip4(options=[IPOption_NOP()] * 8) / TCP4.payload,
        *AS_TCP4,
    ),
    case(
        "mpls, odd addresses",
        ether() / MPLS(s=1) / ip6(src="aaaa::1") / UDP6.payload,
        "aaaa::1",
        *AS_UDP6[1:],
    ),
    case("qinq 0x8200", tagged(0x8200, "0005 8100 0006 0800"), *AS_TCP4),
    case("qinq 0x9200", tagged(0x9200, "0005 86dd", UDP6), *AS_UDP6),
    case("ttag", tagged(0x8988, "0102 0304 0506 0800"), *AS_TCP4),
    case("trustsec", tagged(0x8909, "0101 0001 0011 0800"), *AS_TCP4),
    case("edsa", tagged(0xDADA, "0000 c008 0000 0800"), *AS_TCP4),
    case("arista 64 bits", tagged(0xD28B, "0001 0110 0000000100000002 0800"), *AS_TCP4),
    case("arista 48 bits", tagged(0xD28B, "0001 0020 000100000002 86dd", UDP6), *AS_UDP6),
    case("other arista", tagged(0xD28B, "0002 0010 0000000100000002 0800"), verdict="not_ip"),
    case("macsec", tagged(0x88E5, "0000 00000001 0800") / bytes(16), *AS_TCP4),
    case(
        "macsec channel",
        tagged(0x88E5, "2000 00000001 0200000000010001 0800") / bytes(16),
        *AS_TCP4,
    ),
    case("macsec encrypted", tagged(0x88E5, "0c00 00000001 0800"), verdict="not_ip"),
    case("nsh", tagged(0x894F, NSH_HEADER, ether() / TCP4), *AS_TCP4),
    case("nsh, short", tagged(0x894F, "0fc2 0202 00000000", UDP6), *AS_UDP6),
    case("nsh, impossible", tagged(0x894F, "0fc0 0201 00000000"), verdict="malformed"),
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


def in_udp(port, header, packet=b""):
    return udp_to(port) / bytes.fromhex(header) / packet


def in_ip(protocol, header, packet=b""):
    return ether() / ip4(proto=protocol) / bytes.fromhex(header) / packet


OWN_PORTS = ("vxlan=14789", "capwap=15247")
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
    case("own port", in_udp(14789, "08000000 00000100", ether() / TCP4), *AS_TCP4),
    case(
        "from a vxlan port",
        ether() / ip4() / UDP(sport=4789, dport=9) / VXLAN(flags=8) / ether() / TCP4,
        A4,
        B4,
        17,
        4789,
        9,
    ),
    case("gpe", in_udp(4790, "0c000002 00000100", UDP6), *AS_UDP6),
    case("nsh in gpe", in_udp(4790, "0c000004 00000100" + NSH_HEADER, ether() / TCP4), *AS_TCP4),
    case("tzsp", in_udp(37008, "01000001 01", ether() / TCP4), *AS_TCP4),
    case(
        "tzsp with tags",
        in_udp(37008, "01000012 00 0a01c8 290200ff 01", WIFI_HEADER + bytes(TCP4)),
        *AS_TCP4,
    ),
    case("tzsp keepalive", in_udp(37008, "01040001 01", bytes(20)), A4, B4, 17, 1, 37008),
    case("capwap", in_udp(5247, "00100200 00000000", ether() / UDP6), *AS_UDP6),
    case(
        "capwap from the controller",
        ether()
        / ip4()
        / UDP(sport=15247, dport=9)
        / bytes.fromhex("00100200 00000000")
        / ether()
        / TCP4,
        *AS_TCP4,
    ),
    case(
        "capwap wifi",
        in_udp(5247, "00200320 00000000 04000000 00000000", WIFI_HEADER + bytes(TCP4)),
        *AS_TCP4,
    ),
    case(
        "cisco capwap",
        in_udp(5247, "00100300 00000000 0108", WIFI_HEADER[2:] + bytes(TCP4)),
        *AS_TCP4,
    ),
    case("capwap keepalive", in_udp(5247, "00100008 00000000", bytes(22)), A4, B4, 17, 1, 5247),
    case(
        "capwap later fragment", in_udp(5247, "001002c0 00010580", bytes(22)), A4, B4, 17, 1, 5247
    ),
    case("l2tp", in_udp(1701, "0002 00050009 ff030021", TCP4), *AS_TCP4),
    case("l2tp options", in_udp(1701, "4a02 0043 00050009 00010002 0002 0000 57", UDP6), *AS_UDP6),
    case("l2tp control", in_udp(1701, "c802 000c 00050000 00000000"), A4, B4, 17, 1, 1701),
    case("l2tp lcp", in_udp(1701, "0002 00050009 ff03c021", bytes(8)), A4, B4, 17, 1, 1701),
    case("l2tpv3", in_udp(1701, "00030000 00000007 aabbccdd", ether() / TCP4), *AS_TCP4),
    case("l2tpv3 in ip", in_ip(115, "00000007", ether() / UDP6), *AS_UDP6),
    case("pptp", in_ip(47, "3081880b 002a0007 00000001 00000001 0021", TCP4), *AS_TCP4),
    case("pptp encrypted", in_ip(47, "3001880b 002a0007 00000001 fd", TCP4), A4, B4, 47),
    case("pptp acknowledgement", in_ip(47, "2081880b 00000007 00000001"), A4, B4, 47),
    case("ppp in gre", in_ip(47, "0000880b ff030057", UDP6), *AS_UDP6),
    case("aruba", in_ip(47, "00008310", WIFI_HEADER + bytes(TCP4)), *AS_TCP4),
    case("mpls in udp", udp_to(6635) / MPLS(s=1) / TCP4, *AS_TCP4),
    case("mpls in ip", ether() / ip4(proto=137) / MPLS(s=1) / UDP6, *AS_UDP6),
    case(
        "ethernet in srv6",
        ether() / ip6() / IPv6ExtHdrRouting(type=4, nh=143, addresses=[B6]) / ether() / TCP4,
        *AS_TCP4,
    ),
    case(
        "later fragment of a tunnel",
        ether() / ip4(frag=185, proto=47) / PORTS,
        A4,
        B4,
        verdict="fragment",
    ),
    case("cut inner packet", gre() / TCP4, verdict="truncated", cut=50),
    case("4 tunnels", ether() / stacked(ip4, 4) / UDP6, *AS_UDP6),
    case("5 tunnels", ether() / stacked(ip4, 5) / UDP6, A4, B4, verdict="malformed"),
]
