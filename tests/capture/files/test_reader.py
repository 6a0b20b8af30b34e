"""pcap and pcapng framing."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowcount
from flowcount.capture.files.reader import CaptureReader, DamageError
from flowcount.capture.files.stream import Stream
from flowcount.native import _core
from flowcount.sketch.counts import Layout
from flowcount.sketch.selection import ALWAYS, NEVER
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from tests.support import KEYS, counts_in
from tests.support.captures import T0, Pcapng, flows, pcap, write
from tests.support.network import udp_frame, udp_packet


@pytest.fixture
def replay(tmp_path):
    def replay_bytes(data, **options):
        return flowcount.replay(write(tmp_path / "capture", data), k=8, m=64, **options).to_dict()

    return replay_bytes


def by_interface(report):
    return {each["name"]: counts_in(each)["flow"] for each in report["interfaces"]}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("variant", [{}, {"nanoseconds": True}, {"modified": True}])
def test_pcap_variants(order, variant, replay):
    report = replay(pcap([(T0 + 0.25, frame) for frame in flows(range(5))], order=order, **variant))
    assert (counts_in(report)["flow"], report["complete"]) == (5, True)
    assert report["first_packet"] == "2026-01-01T00:00:00.25Z"


@pytest.mark.parametrize("snap_length", [0, 54, 0xFFFFFFFF])
def test_odd_but_real_records(snap_length, replay):
    huge, empty = udp_frame(1) + bytes(700_000), struct.pack("<4I", T0, 0, 0, 60)
    longer_than_its_packet = struct.pack("<4I", T0, 0, 42, 10) + udp_frame(2)
    data = pcap([huge], snap_length=snap_length) + empty + longer_than_its_packet
    report = replay(data)
    assert (report["packets"], counts_in(report)["flow"], report["complete"]) == (3, 2, True)


def test_a_time_that_looks_like_a_magic_is_a_time(replay):
    report = replay(pcap([(0x4D3CB2A1, udp_frame(1)), (0x0A0D0D0A, udp_frame(2))]))
    assert (report["packets"], report["complete"]) == (2, True)


@pytest.mark.parametrize("order", "<>")
def test_every_kind_of_pcapng_block(order, replay):
    section = Pcapng(order).interface(b"eth0").interface(link_type=101).interface(b"unused")
    section.packet(udp_frame(1)).obsolete_packet(udp_packet(2), 1).simple_packet(udp_frame(3))
    section.block(0xBAD, bytes(4) + udp_frame(4)).block(4, bytes(4)).block(5, bytes(12))
    report = replay(section)
    assert by_interface(report) == {"eth0": 2, "if1": 1}
    assert (report["packets"], report["untimed"]) == (3, 1)


def test_a_simple_packet_ends_at_the_snap_length_not_at_its_padding(replay):
    report = replay(Pcapng().interface(snap_length=37).simple_packet(udp_frame(1)[:37], 60))
    assert report["skipped"]["truncated"] == 1


@pytest.mark.parametrize(
    ("resolution", "offset", "ticks"),
    [
        (9, None, T0 * 10**9 + 5 * 10**8),
        (3, None, T0 * 1000 + 500),
        (0x80 | 20, None, (T0 << 20) + (1 << 19)),
        (12, T0, 5 * 10**11),
        (0x80 | 60, T0, 1 << 59),
        (None, -10, (T0 + 10) * 10**6 + 500_000),
    ],
)
def test_each_interface_has_its_own_clock(resolution, offset, ticks, replay):
    section = Pcapng(">").interface().interface(resolution=resolution, offset=offset)
    assert replay(section.packet(udp_frame(1), 1, ticks))["last_packet"] == "2026-01-01T00:00:00.5Z"


def test_an_impossible_time_is_no_time(replay):
    report = replay(Pcapng().interface().packet(udp_frame(1), ticks=2**64 - 1), interval="1s")
    assert (report["packets"], report["untimed"], report["intervals"]) == (1, 1, [])


def test_sll2_is_counted_by_interface_index(replay):
    def cooked(index, number):
        return struct.pack("!HHIH10x", 0x0800, 0, index, 1) + udp_packet(number)

    report = replay(pcap([cooked(2, 1), cooked(7, 1), cooked(2, 2)], link_type=276))
    assert (by_interface(report), counts_in(report)["flow"]) == ({"ifindex2": 2, "ifindex7": 1}, 2)


JOINED = b"".join(
    [
        pcap(flows(range(3))),
        bytes(Pcapng(">").interface(b"a", link_type=101).packet(udp_packet(3))),
        bytes(
            Pcapng()
            .interface(b"b")
            .interface(b"c")
            .packet(udp_frame(4), 1)
            .simple_packet(udp_frame(5))
        ),
        pcap([udp_packet(6)], link_type=101, order=">", modified=True),
        pcap(flows([7, 8]), nanoseconds=True),
    ]
)


def test_joined_files(replay):
    report = replay(JOINED)
    assert (by_interface(report), report["complete"]) == ({"if0": 6, "a": 1, "b": 1, "c": 1}, True)


def read_in_pieces(data, sizes):
    position = 0

    def read(view):
        nonlocal position
        piece = data[position : position + min(len(view), sizes[position % len(sizes)])]
        view[: len(piece)], position = piece, position + len(piece)
        return len(piece)

    tally, stopped_at = Tally(Layout(Shape(8, 4), 0, KEYS)), None
    try:
        CaptureReader(Stream(read), _core.Reader(ALWAYS, NEVER), lambda _: tally.core).read()
    except DamageError as error:
        stopped_at = error.offset
    counts = tally.take()
    return counts.sketches, counts.packets, stopped_at


@given(
    st.lists(st.integers(1, 200), min_size=1),
    st.lists(st.tuples(st.integers(0, len(JOINED) - 1), st.integers(0, 255)), max_size=3),
)
def test_one_result_however_the_input_is_split(sizes, damage):
    data = bytearray(JOINED)
    for position, byte in damage:
        data[position] = byte
    assert read_in_pieces(data, sizes) == read_in_pieces(data, [len(data)])


def test_a_file_cut_at_any_byte_keeps_its_whole_records():
    boundary, counted = 0, 0
    for cut in range(len(JOINED) + 1):
        _, packets, stopped_at = read_in_pieces(JOINED[:cut], [7])
        if stopped_at is None:
            assert packets - counted in (0, 1)
            boundary, counted = cut, packets
        else:
            assert (stopped_at, packets) == (boundary, counted)
    assert (boundary, counted) == (len(JOINED), 9)


def good_section():
    return Pcapng().interface().packet(udp_frame(1))


@pytest.mark.parametrize(
    ("start", "damage", "words"),
    [
        (pcap(flows([1])), struct.pack("<4I", T0, 0, 1 << 30, 60), "limit of 16 MiB"),
        (pcap(flows([1])), bytes(4096), "zeros"),
        (pcap(flows([1])), struct.pack(">3I", 0x0A0D0D0A, 30, 0x1A2B3C4D), "impossible length"),
        (good_section(), struct.pack("<3I", 6, 13, 0), "impossible length"),
        (good_section(), struct.pack("<3I", 6, 1 << 30, 0), "limit of 16 MiB"),
        (good_section(), struct.pack("<3I", 9, 12, 16), "two lengths differ"),
        (good_section(), struct.pack("<8I", 6, 32, 0, 0, 0, 9, 9, 32), "overruns"),
        (good_section(), struct.pack("<8I", 6, 32, 1, 0, 0, 0, 0, 32), "never described"),
        (good_section(), struct.pack("<4I2HI", 1, 24, 1, 0, 2, 99, 24), "option that overruns"),
    ],
)
def test_damage_is_placed_and_named(start, damage, words, replay):
    report = replay(bytes(start) + damage)
    (source,) = report["inputs"]
    assert (report["packets"], report["complete"], source["offset"]) == (
        1,
        False,
        len(bytes(start)),
    )
    assert words in source["problem"]


def test_the_limit_on_interfaces(replay):
    section = good_section()
    for _ in range(5000):
        section.interface()
    assert "limit of 1024 interfaces" in replay(section)["inputs"][0]["problem"]

    sections = (Pcapng().interface(b"%d" % n).packet(udp_frame(n)) for n in range(2000))
    report = replay(b"".join(map(bytes, sections)))
    assert "limit of 1024 interfaces" in report["inputs"][0]["problem"]
    assert report["packets"] == 1024
