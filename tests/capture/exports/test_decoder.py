"""Each way in which exporters differ, as a datagram of our own making."""

import struct
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcount.capture.exports.decoder import Decoder, Source, packed
from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.sketch.counts import Layout
from flowcount.sketch.keys import KEYS
from flowcount.sketch.sample import Sampling
from flowcount.sketch.selection import EVERYTHING
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from tests.support.exports import (
    IPV4,
    IPV6,
    REVERSE,
    VARIABLE,
    WRITERS,
    a_set,
    data,
    decoded,
    flow,
    flow_sample,
    message,
    netflow5,
    raw_header,
    sampled,
    sflow,
    tagged,
    template,
)
from tests.support.reference import ACK, RST, SYN

LAYOUT = Layout(Shape(8, 4), 7, KEYS, Sampling(Shape(8, 4)))
SENDER = "192.0.2.1"
A, B, A6 = flow(1), flow(2), flow(1, ipv6=True)
BACK = A._replace(src=A.dst, dst=A.src, src_port=A.dst_port, dst_port=A.src_port, flags=0)
BOTH_VERSIONS = pytest.mark.parametrize("version", [9, 10])


def contents(counts):
    cells = {key: list(sketch.cells) for key, sketch in counts.sketches.items()}
    return cells, counts.samples.by_key, list(counts.samples.answers["acked"].cells)


def as_packets(flows):
    tally = Tally(LAYOUT)
    for each in flows:
        tally.core.add_packet(each.frame, 1)
    return contents(tally.finish())


def decoder_of(datagrams, max_exporters=4, **options):
    """A datagram is its bytes, or those with a sender and a port."""
    decoder = Decoder(lambda _: LAYOUT, EVERYTHING, max_exporters, **options)
    for each in datagrams:
        datagram, sender, port = each if isinstance(each, tuple) else (each, SENDER, 1)
        decoder.core.decode(packed(sender), port, datagram)
    return decoder


def counted(decoder, source=None, direction="both"):
    taken = decoder.take_counts(source or Source(SENDER))
    return contents(taken.get(direction) or LAYOUT.empty_counts())


def check(datagrams, flows, **skipped):
    decoder = decoder_of(datagrams)
    heard = reduce(ExporterStatistics.joined, decoder.take_heard().values())
    assert {reason: n for reason, n in heard.skipped.items() if n} == skipped
    assert counted(decoder) == as_packets(flows)
    return heard


def one(version, fields, *records):
    return message(version, template(version, 256, fields), a_set(256, b"".join(records)))


@pytest.mark.parametrize("protocol", WRITERS)
@given(st.lists(st.lists(st.integers(0, 300), min_size=1, max_size=30), max_size=12))
def test_any_split_over_datagrams_gives_the_sketch_of_the_packets(protocol, parts):
    flows = [[flow(n, ipv6=protocol != "netflow5" and n % 3 == 0) for n in part] for part in parts]
    heard = check(map(WRITERS[protocol], flows), [each for part in flows for each in part])
    assert heard.records == sum(map(len, parts))


@pytest.mark.parametrize("protocol", WRITERS)
def test_a_datagram_cut_anywhere_invents_nothing_and_is_counted(protocol):
    flows = [flow(n) for n in range(3)]
    whole = WRITERS[protocol](flows)
    for size in range(len(whole)):
        decoder = decoder_of([whole[:size]])
        heard = reduce(ExporterStatistics.joined, decoder.take_heard().values())
        assert counted(decoder) == as_packets(flows[: heard.records])
        assert heard.skipped["malformed"] or protocol == "netflow9"  # which states no size


@BOTH_VERSIONS
def test_padding_and_a_tail_of_zeros_are_no_fault(version):
    padded = a_set(256, A.record + b"\xff" * 3)
    check(
        [message(version, template(version, 256, IPV4), padded, data(256, [B])) + bytes(40)], [A, B]
    )


@BOTH_VERSIONS
@pytest.mark.parametrize("size", [0, 3, 2000])
def test_a_wrong_set_size_keeps_what_came_before(version, size):
    sets = template(version, 256, IPV4), data(256, [A]), struct.pack("!HH", 256, size)
    check([message(version, *sets)], [A], malformed=1)


@BOTH_VERSIONS
def test_data_before_its_template_skips_that_set_alone(version):
    sets = data(257, [A6]), template(version, 256, IPV4), data(256, [A])
    check([message(version, *sets)], [A], no_template=1)


@BOTH_VERSIONS
def test_templates_are_scoped_and_replaced_at_once(version):
    first, other = (
        message(version, template(version, 256, f), domain=n) for n, f in enumerate((IPV4, IPV6))
    )
    uses = message(version, data(256, [A]), template(version, 256, IPV6), data(256, [A6]))
    elsewhere = (uses, "192.0.2.9", 1)
    check([first, other, message(19 - version, data(256, [B])), uses], [A, A6], no_template=1)
    assert decoder_of([first, elsewhere]).take_heard()["192.0.2.9"].skipped["no_template"] == 1


@BOTH_VERSIONS
def test_a_port_has_its_own_templates_or_else_the_newest(version):
    defined = [
        (message(version, template(version, 256, f)), SENDER, n) for n, f in enumerate((IPV4, IPV6))
    ]
    used = [(message(version, data(256, [f])), SENDER, port) for f, port in ((A, 0), (A6, 9))]
    check(defined + used, [A, A6])


def test_a_withdrawal_is_ignored():
    withdrawals = [a_set(kind, struct.pack("!HH", 256, 0)) for kind in (2, 3)]
    check([message(10, template(10, 256, IPV4), *withdrawals, data(256, [A]))], [A])


@BOTH_VERSIONS
def test_options_are_no_flows_even_with_addresses(version):
    options = template(version, 256, [(1, 4), *IPV4], options=True)
    check(
        [message(version, template(version, 256, IPV4), options, a_set(256, bytes(4) + A.record))],
        [],
    )


@BOTH_VERSIONS
def test_fields_of_no_size(version):
    check([one(version, [(99, 0), *IPV4], A.record)], [A])
    check([one(version, [(8, 0), (12, 0)], A.record)], [], malformed=1, no_template=1)


@BOTH_VERSIONS
def test_variable_and_odd_sizes(version):
    fields = [(82, VARIABLE), (1, 3), *IPV4[:2], (83, VARIABLE), (7, 4), (11, 2), (4, 2), (6, 2)]

    def record(each, name):
        return name + bytes(3) + each.addresses + b"\0" + struct.pack("!I3H", *each[2:4], 6, ACK)

    check([one(version, fields, record(A, b"\2ab"), record(B, b"\xff\1\0" + bytes(256)))], [A, B])
    check([one(version, fields, record(A, b"\0"), record(B, b"\x7f"))], [A], malformed=1)


def test_an_enterprises_elements_are_not_the_standards():
    check([one(10, [(8, 4, 9), *IPV4], b"\1\2\3\4" + A.record)], [A])
    check([one(9, [(0x8008, 4), *IPV4], b"\1\2\3\4" + A.record)], [A])


def test_of_two_pairs_the_one_that_is_set_or_else_the_outer_counts():
    records = (
        bytes(8) + A6.record,
        A.addresses + bytes(32) + A.record[8:],
        B.addresses + flow(2, True).record,
    )
    check([one(10, [*IPV4[:2], *IPV6], *records)], [A6, A, B])
    check([one(10, IPV4 + IPV4, A.record + B.record)], [A])


def test_records_that_lack_fields():
    check([one(10, [(56, 6)], bytes(range(12)))], [], no_addresses=2)
    check([one(10, IPV4[:2], A.addresses)], [A._replace(protocol=0)])
    check([one(10, [(315, VARIABLE)], bytes([len(A.frame)]) + A.frame)], [A])
    check([one(10, [(313, len(A6.frame) - 14)], A6.frame[14:])], [A6])


@pytest.mark.parametrize("protocol", WRITERS)
def test_icmp_has_no_ports(protocol):
    pings = [A._replace(protocol=1, src_port=n, dst_port=2048) for n in range(3)]
    check([WRITERS[protocol](pings)], pings[:1])


@pytest.mark.parametrize(
    ("counter", "reverse"),
    [
        *(((n, 4, REVERSE), True) for n in (1, 2, 85, 86)),
        ((232, 4), True),
        ((299, 4), True),
        ((23, 4), False),
        ((24, 4), False),
    ],
)
def test_a_reply_adds_the_reverse_flow(counter, reverse):
    datagram = one(10, [*IPV4, counter], A.record + b"\0\0\0\1", B.record + bytes(4))
    assert check([datagram], [A, B, *[BACK] * reverse]).records == 2


def test_the_tuple_is_the_one_before_nat():
    check(
        [one(9, [(225, 4), (226, 4), (227, 2), (40001, 4), *IPV4], bytes(range(14)) + A.record)],
        [A],
    )


@pytest.mark.parametrize(
    ("summed", "like"), [(SYN, SYN), (SYN | RST, SYN), (SYN | ACK | 1, ACK), (ACK | RST, ACK)]
)
def test_summed_flags(summed, like):
    for protocol in ("netflow5", "ipfix"):
        check([WRITERS[protocol]([A._replace(flags=summed)])], [A._replace(flags=like)])


def test_sflow_samples_of_every_kind():
    others = (
        tagged(2, bytes(12)),
        tagged(5, bytes(24) + raw_header(B.frame)),
        tagged(1 << 12 | 1, bytes(8)),
    )
    flows = (
        flow_sample(
            tagged(1001, bytes(16)), decoded(B), raw_header(A.frame + b"odd"), expanded=True
        ),
        flow_sample(raw_header(A6.frame[14:], protocol=12)),
        flow_sample(raw_header(flow(3).frame[:36]), decoded(flow(3))),
        flow_sample(decoded(flow(4, True))),
        flow_sample(raw_header(bytes(12) + b"\x08\x06" + bytes(28))),
    )
    heard = check([sflow(*others, *flows)], [A, A6, flow(3), flow(4, True)], no_addresses=1)
    assert heard.records == 4


def test_an_sflow_exporter_is_its_agent_unless_that_is_unset():
    decoder = decoder_of([sampled([A], agent="2001:db8::9"), sampled([B], agent="0.0.0.0")])
    assert counted(decoder, Source("2001:db8::9")) == as_packets([A])
    assert counted(decoder) == as_packets([B])


@pytest.mark.parametrize(
    "datagram",
    [
        netflow5([A], sampling=1 << 14 | 100),
        sampled([A], rate=100),
        one(9, [*IPV4, (34, 4)], A.record + struct.pack("!I", 100)),
        *(
            message(
                version,
                template(version, 300, [(1, 4), *((n, 2) for n in values)], options=True),
                a_set(300, struct.pack(f"!4x{len(values)}H", *values.values())),
                template(version, 256, IPV4),
                data(256, [A]),
            )
            for version in (9, 10)
            for values in ({50: 100}, {305: 1, 306: 99}, {309: 2, 310: 200})
        ),
    ],
)
def test_the_sampling_rate_is_read_and_never_applied(datagram):
    assert check([datagram], [A]).sampling_rate == 100


@pytest.mark.parametrize(
    ("protocol", "units"), [("netflow5", 3), ("netflow9", 1), ("ipfix", 3), ("sflow", 1)]
)
@pytest.mark.parametrize(
    ("order", "missing"),
    [
        ([0, 1, 2], 0),
        ([0, 1, 4, 5], 2),
        ([0, 1, 3, 2, 4], 0),
        ([10**5, 10**5 + 1, 0, 1], 0),
        ([0, 0, 0], 0),
        ([-2, -1, 1], 1),
    ],
)
def test_loss_by_sequence_numbers(protocol, units, order, missing):
    datagrams = [WRITERS[protocol]([A, B, A], sequence=n * units % 2**32) for n in order]
    assert check(datagrams, [A, B]).lost == missing * units


def test_the_usual_mistakes_in_numbering_are_no_loss():
    sizes = [3, 5, 2, 7]
    for version, including in ((9, 0), (10, 1)):
        write = WRITERS["netflow9" if version == 9 else "ipfix"]
        datagrams = [
            write([A] * n, sequence=sum(sizes[: i + including])) for i, n in enumerate(sizes)
        ]
        assert check(datagrams, [A]).lost == 0
    unread = message(10, data(300, [B] * 9), sequence=1)
    around = [WRITERS["ipfix"]([A], sequence=n) for n in (0, 10)]
    assert check([around[0], unread, around[1]], [A], no_template=1).lost == 0


def test_one_exporter_evicts_only_its_own_unused_templates():
    flood = [message(9, template(9, 300 + n, IPV6), data(256, [A])) for n in range(2000)]
    defined = message(9, template(9, 256, IPV4))
    decoder = decoder_of(
        [(defined, "192.0.2.9", 1), defined, *flood, (message(9, data(256, [B])), "192.0.2.9", 1)]
    )
    heard = decoder.take_heard()
    assert (heard[SENDER].records, heard["192.0.2.9"].records) == (2000, 1)
    assert (len(decoder.templates(SENDER)), heard[SENDER].skipped["template_limit"]) == (
        512,
        2001 - 512,
    )


@pytest.mark.parametrize("extra", [[(1, 1)] * 505, [(82, VARIABLE)] * 64, [(1, 40_000)] * 2])
def test_a_template_over_the_limits_replaces_the_old_and_spares_the_next(extra):
    both = a_set(0, template(9, 256, IPV4 + extra)[4:] + template(9, 257, IPV6)[4:])
    datagram = message(9, template(9, 256, IPV4), both, data(256, [A]), data(257, [A6]))
    check([datagram], [A6], template_limit=1, no_template=1)


def test_strangers_and_exporters_over_the_cap_are_only_counted():
    senders = [*(f"192.0.2.{n}" for n in range(1, 7)), "198.51.100.1", "2001:db9::1", "2001:db8::1"]
    datagrams = [(b"hello", "192.0.2.77", 1), *((netflow5([A]), each, 1) for each in senders)]
    heard = decoder_of(datagrams, allow=["192.0.2.0/24", "2001:db8::/32"]).take_heard()
    assert list(heard) == ["", *senders[:4]]
    assert [heard[""].skipped[r] for r in ("malformed", "exporter_limit", "refused")] == [1, 3, 2]


@pytest.mark.parametrize("protocol", WRITERS)
def test_by_interface(protocol):
    flows = [A._replace(input=7, output=9), B._replace(input=9), flow(3)]
    decoder = decoder_of([WRITERS[protocol](flows)], by_interface=True)
    nine = decoder.take_counts(Source(SENDER, 9))
    assert [contents(nine[way]) for way in ("in", "out")] == [as_packets([B]), as_packets([A])]
    assert counted(decoder, Source(SENDER, 7), "in") == as_packets([A])
    assert counted(decoder) == as_packets([flow(3)])
