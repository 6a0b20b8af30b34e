import struct

import pytest
from scapy.layers.dot11 import Dot11, Dot11QoS, RadioTap
from scapy.layers.l2 import LLC, SNAP, CookedLinux, CookedLinuxV2, Dot1Q

import flowcount
from tests.support.captures import pcap, write
from tests.support.network import udp_packet
from tests.support.table import AS_TCP4, AS_UDP6, TCP4, UDP6, ether

V4, V6, SNAP4 = bytes(TCP4), bytes(UDP6), bytes(LLC() / SNAP() / TCP4)
WIFI = bytes(Dot11(type=2)) + SNAP4
WIFI_QOS = bytes(Dot11(type=2, subtype=8) / Dot11QoS())


def nflog(order):
    prefix = struct.pack(f"{order}HH", 7, 10) + b"ab\0\0"
    return b"\2\0\0\1" + prefix + struct.pack(f"{order}HH", 4 + len(V4), 9) + V4


LINKS = {
    "null": (0, b"\2\0\0\0" + V4),
    "null from a big-endian mac": (0, b"\0\0\0\x1e" + V6),
    "loop": (108, b"\0\0\0\x18" + V6),
    "ethernet with checksum bits": (0x24000001, bytes(ether() / TCP4) + bytes(4)),
    **{f"raw {number}": (number, V4) for number in (101, 228, 12, 14)},
    "raw ipv6": (229, V6),
    "sll": (113, bytes(CookedLinux() / TCP4)),
    "sll with vlan": (113, bytes(CookedLinux(proto=0x8100) / Dot1Q() / UDP6)),
    "sll with llc": (113, bytes(CookedLinux(proto=4)) + SNAP4),
    "sll2": (276, bytes(CookedLinuxV2(ifindex=3) / UDP6)),
    "ppp": (9, b"\xff\x03\x00\x21" + V4),
    "ppp, compressed": (9, b"\x57" + V6),
    "ppp in hdlc": (50, b"\xff\x03\x00\x57" + V6),
    "cisco's framing in ppp's place": (50, b"\x0f\x00\x08\x00" + V4),
    "pppoe": (51, b"\x11\0\0\1\0\x2a\x00\x21" + V4),
    "cisco hdlc": (104, b"\x0f\x00\x86\xdd" + V6),
    "nflog": (239, nflog("<")),
    "pflog": (117, b"\x3d" + bytes(63) + V4),
    "newer pflog": (117, b"\x64" + bytes(99) + V6),
    "fddi": (10, b"\x50" + bytes(12) + SNAP4),
    "wifi": (105, WIFI),
    "wifi with qos": (105, WIFI_QOS + SNAP4),
    "wifi between access points": (105, bytes(Dot11(type=2, FCfield=3)) + SNAP4),
    "wifi aggregate": (105, WIFI_QOS[:24] + b"\x80\0" + bytes(14) + SNAP4),
    "radiotap": (127, bytes(RadioTap()) + WIFI),
    "radiotap, padded": (
        127,
        bytes(RadioTap(present="TSFT+Flags", Flags=0x20)) + WIFI_QOS + bytes(2) + SNAP4,
    ),
    "pktap": (258, struct.pack("<III96x", 108, 1, 1) + bytes(ether() / TCP4)),
    "pktap as macos numbers it": (149, struct.pack("<III144x", 156, 1, 12) + V6),
    "juniper": (178, b"MGC\0" + bytes(ether() / TCP4)),
    "juniper with extensions": (178, b"MGC\x81\0\3\3\1\1" + bytes(ether() / UDP6)),
    "juniper with no link header": (178, b"MGC\x82\0\3\3\1\1\2\0\0\0" + V4),
    "enc": (109, struct.pack("<3I", 2, 7, 0xC00) + V4),
    "dsa": (284, bytes(12) + b"\xc0\x08\0\0\x08\0" + V4),
    "edsa": (285, bytes(12) + b"\xda\xda\0\0\xc0\x08\0\0\x86\xdd" + V6),
    "broadcom": (281, bytes(12) + b"\x20\0\0\1\x08\0" + V4),
    "broadcom, prepended": (282, b"\x20\0\0\1" + bytes(ether() / TCP4)),
    "prism": (119, struct.pack("<II136x", 0x44, 144) + WIFI),
    "prism from a big-endian router": (119, struct.pack(">II136x", 0x44, 144) + WIFI),
    "avs": (163, struct.pack(">II56x", 0x80211001, 64) + WIFI),
    "avs called prism": (119, struct.pack(">II56x", 0x80211001, 64) + WIFI),
    "frame relay": (107, b"\x18\x41\x03\xcc" + V4),
    "frame relay snap": (107, b"\x18\x41\x03\0\x80\0\0\0\x86\xdd" + V6),
    "frame relay bridge": (107, b"\x18\x41\x03\0\x80\0\x80\xc2\0\7" + bytes(ether() / TCP4)),
    "cisco frame relay": (107, b"\x18\x41\x08\0" + V4),
    "ppi": (192, struct.pack("<BBHI", 0, 0, 12, 105) + bytes(4) + WIFI),
}


def sketch_of(src, dst, protocol, src_port, dst_port):
    sketch = flowcount.MinCount(k=8, m=4)
    sketch.add(flowcount.Flow(src, dst, src_port, dst_port, protocol))
    return sketch


def replay(tmp_path, *arguments, **options):
    return flowcount.replay(write(tmp_path / "link.pcap", pcap(*arguments, **options)), k=8, m=4)


@pytest.mark.parametrize("name", LINKS)
def test_the_flow_is_found(name, tmp_path):
    link_type, packet = LINKS[name]
    expected = sketch_of(*AS_TCP4 if V4 in packet else AS_UDP6)
    assert replay(tmp_path, [packet], link_type).sketches["flow"] == expected


@pytest.mark.parametrize("name", LINKS)
def test_a_cut_packet_gives_its_flow_or_is_truncated(name, tmp_path):
    link_type, packet = LINKS[name]
    report = replay(tmp_path, [packet[:cut] for cut in range(len(packet))], link_type).to_dict()
    assert report["distinct"]["flow"]["estimate"] == report["distinct"]["src_ip"]["estimate"] == 1
    assert report["skipped"]["truncated"] > 20
    assert report["skipped"]["malformed"] == 0


def test_nflog_follows_the_files_byte_order(tmp_path):
    report = replay(tmp_path, [nflog(">")], 239, order=">")
    assert report.sketches["flow"] == sketch_of(*AS_TCP4)


def test_wifi_beacons_and_encrypted_frames_are_not_ip(tmp_path):
    frames = [bytes(Dot11(subtype=8)) + SNAP4, bytes(Dot11(type=2, FCfield=0x40)) + SNAP4]
    assert replay(tmp_path, frames, 105).to_dict()["skipped"]["not_ip"] == 2


@pytest.mark.parametrize("checksum", [b"", b"FCS!"])
def test_every_packet_of_an_aggregate_counts(checksum, tmp_path):
    packets = [SNAP4[:8] + udp_packet(number) + bytes(number) for number in range(5)]
    subframes = [bytes(12) + len(each).to_bytes(2) + each for each in packets]
    body = b"".join(each + bytes(-len(each) % 4) for each in subframes[:-1]) + subframes[-1]
    report = replay(tmp_path, [WIFI_QOS[:24] + b"\x80\0" + body + checksum], 105)
    assert (report.packets, report.sketches["flow"].estimate().value) == (5, 5)
