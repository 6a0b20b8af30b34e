"""Vendors' own fields and flags, and the older protocols."""

import struct
from ipaddress import ip_address

import pytest

from flowcount.capture.exports.decoder import Source
from tests.capture.exports.test_decoder import (
    A6,
    BACK,
    SENDER,
    A,
    B,
    as_packets,
    check,
    counted,
    decoder_of,
    one,
)
from tests.support.exports import IPV4, IPV6, a_set, flow, message, netflow5, sampled, template
from tests.support.reference import ACK, RST, SYN

CLIENT, SERVER = A._replace(src_port=41_000), A._replace(src_port=443, dst_port=41_000)
FIN_PUSH = 9
COUNTED = [*IPV4, (2, 4), (1, 4)]


@pytest.mark.parametrize(
    ("side", "flags", "packets", "size", "held"),
    [
        (CLIENT, SYN | ACK | FIN_PUSH, 9, 900, [SYN, ACK]),
        (CLIENT, SYN | ACK, 2, 112, [SYN, ACK]),
        (SERVER, SYN | ACK | FIN_PUSH, 9, 900, [SYN | ACK, ACK]),
        (CLIENT, SYN, 9, 900, [SYN, ACK]),
        (SERVER, SYN | ACK, 9, 9000, [SYN | ACK, ACK]),
        (CLIENT, SYN, 7, 420, [SYN]),
        (CLIENT, SYN | RST, 2, 84, [SYN]),
        (CLIENT, SYN | ACK | RST, 1, 44, [SYN]),
        (CLIENT, SYN | ACK, 1, 44, [SYN]),
        (SERVER, SYN | ACK | RST, 1, 40, [RST | ACK]),
        (SERVER, ACK | RST, 1, 40, [RST | ACK]),
        (SERVER, SYN | ACK, 1, 44, [SYN | ACK]),
        (SERVER, SYN | ACK, 6, 360, [SYN | ACK]),
        (CLIENT, ACK | RST, 50, 9000, [ACK]),
    ],
)
def test_a_record_counts_as_the_packets_it_held(side, flags, packets, size, held):
    record, counters = side._replace(flags=flags), struct.pack("!II", packets, size)
    old = netflow5([record])
    for datagram in (one(9, COUNTED, record.record + counters), old[:40] + counters + old[48:]):
        check([datagram], [side._replace(flags=each) for each in held])
        assert decoder_of([datagram]).take_counts(Source(SENDER))["both"].packets == 1


def test_finished_connections_across_batches():
    flows = [flow(n, dst_port=n, flags=SYN | ACK) for n in range(700)]
    records = (each.record + struct.pack("!II", 9, 900) for each in flows)
    held = [each._replace(flags=flags) for each in flows for flags in (SYN, ACK)]
    check([one(9, COUNTED, *records)], held)


def test_ports_for_each_protocol():
    fields = [*IPV4[:2], (4, 1), (6, 1), *((n, 2) for n in range(180, 184))]
    tcp = A.addresses + struct.pack("!BB4xHH", 6, ACK, *A[2:4])
    udp = B.addresses + struct.pack("!BBHH4x", 17, 0, *B[2:4])
    check([one(10, fields, tcp, udp)], [A, B._replace(protocol=17)])


@pytest.mark.parametrize(("each", "first", "size"), [(A, 12236, 4), (A6, 12238, 16)])
def test_ciscos_client_and_server(each, first, size):
    own = [(first, size), (first + 1, size), (12240, 2), (12241, 2)]
    check([one(9, [*((n | 0x8000, s) for n, s in own), *IPV4[4:]], each.record)], [each])
    check([one(10, [*((n, s, 9) for n, s in own), *IPV4[4:]], each.record)], [each])


def test_a_source_and_destination_come_before_a_client_and_server():
    check([one(9, [(45004, 4), (45005, 4), *IPV4], BACK.addresses + A.record)], [A])


def test_ports_with_no_protocol_are_kept():
    records = [A._replace(src_port=n).record[:12] for n in range(5)]
    decoder = decoder_of([one(9, IPV4[:4], *records)])
    assert decoder.take_heard()[SENDER].oddities == ["no_protocol"]
    assert decoder.take_counts(Source(SENDER))["both"].sketches["flow"].estimate() == 5
    assert not check([one(9, [*IPV4[:4], (6, 1)], A.record[:12] + bytes([ACK]))], [A]).oddities


def test_zero_addresses_are_no_hosts_but_one_zero_is():
    dhcp = A._replace(src="0.0.0.0")
    check([netflow5([dhcp._replace(dst="0.0.0.0"), dhcp])], [dhcp], no_addresses=1)
    check([one(10, IPV6, A6._replace(src="::", dst="::").record)], [], no_addresses=1)


@pytest.mark.parametrize(
    ("fields", "value", "rate"),
    [
        ([(396, 4), (397, 4)], struct.pack("!II", 1, 99), 100),
        ([(311, 8)], struct.pack("!d", 0.01), 100),
        ([(311, 4)], struct.pack("!f", 0.01), 100),
        ([(311, 8)], struct.pack("!d", float("nan")), 0),
        *(([(34, 4)], struct.pack("<I", n), n) for n in (1, 100, 256, 2222)),
        ([(34, 4)], bytes(4), 1),
    ],
)
def test_rates(fields, value, rate):
    assert check([one(10, IPV4 + fields, A.record + value)], [A]).sampling_rate == rate


def test_a_large_round_rate_in_options_is_not_reversed():
    sets = template(9, 300, [(1, 4), (34, 4)], True), a_set(300, struct.pack("!4xI", 65536))
    assert check([message(9, *sets)], []).sampling_rate == 65536


@pytest.mark.parametrize("agent", ["127.0.0.1", "::1"])
def test_a_loopback_agent_is_named_by_its_sender(agent):
    assert counted(decoder_of([sampled([A], agent=agent)])) == as_packets([A])


def test_netflow_1_and_7():
    a, b = netflow5([A])[24:], netflow5([B])[24:]
    first = struct.pack("!HH12x", 1, 1) + a[:37] + bytes([0, 6, 0, ACK]) + bytes(7)
    check([first, struct.pack("!HH20x", 7, 2) + (b + bytes(4)) * 2], [A, B])


@pytest.mark.parametrize(("version", "path"), [(2, [1, 65000]), (4, [1, 2, 1, 65000, 0, 100])])
def test_sflow_2_and_4(version, path):
    def words(*numbers):
        return struct.pack(f"!{len(numbers)}I", *numbers)

    start = words(1, 0, 0, 64, 0, 0, 0, 0)
    header = start + words(1, 1, 1500, len(A.frame)) + A.frame + bytes(-len(A.frame) % 4)
    extensions = words(3, 1, 0, 0, 0, 0, 2, 1, 9, 24, 24, 3, 0, 0, 0, *path)
    counters = words(2, 0, 0, 30, 2) + bytes(140)
    decoded = start + words(2, 1500, 6) + B.addresses + words(*B[2:5], 0, 0)
    datagram = words(version, 1, 0, 1, 0, 3) + header + extensions + counters + decoded
    assert check([datagram], [A, B]).sampling_rate == 64


def test_a_proxy_header_names_the_exporter_and_cannot_pass_allow():
    ends = ip_address("192.0.2.7").packed * 2 + bytes(4)
    datagram = b"\r\n\r\n\0\r\nQUIT\n\x21\x12\0\x0c" + ends + netflow5([A])
    assert counted(decoder_of([datagram]), Source("192.0.2.7")) == as_packets([A])
    assert decoder_of([datagram], allow=["192.0.2.7"]).take_heard()[""].skipped["refused"] == 1
