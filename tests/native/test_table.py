"""One table of packets, through every path: the same cells and the same verdicts."""

import random
import struct
from collections import Counter
from contextlib import closing

import pytest

from flowcount.audit.replay import run_replay
from flowcount.audit.scan import Watcher
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import describe_links, link_indexes
from flowcount.capture.live.ring import RingTap
from flowcount.capture.live.tap import end_step
from flowcount.capture.live.xdp import XdpTap
from flowcount.capture.plan import CapturePlan
from flowcount.native import _core
from flowcount.sketch.counts import Layout
from flowcount.sketch.keys import DEFAULT_KEYS, KEYS, VERDICTS
from flowcount.sketch.sample import Sampling
from flowcount.sketch.selection import EVERYTHING, Selection
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from tests.support import bpf, need_root, reference
from tests.support.captures import pcap, write
from tests.support.cells import cells_of
from tests.support.table import OWN_PORTS, PLAIN, TUNNELS, Case

LAYOUT = Layout(Shape(9, 16), 0xDEADBEEF, KEYS, Sampling(Shape(8, 4), KEYS))
TABLES = pytest.mark.parametrize("table", [PLAIN, TUNNELS], ids=["outer", "decapsulated"])


def assert_counted_as(counts, cases, layout=LAYOUT):
    names = [case.name for case in cases][:3]
    verdicts = Counter(case.verdict for case in cases)
    assert list(counts.verdicts) == [verdicts[verdict] for verdict in VERDICTS], names
    for key in layout.keys:
        items = [case.keys[key] for case in cases if key in case.keys]
        expected = reference.cells(items, *layout.shape, layout.seed)
        assert list(cells_of(counts.sketches[key])) == expected, (key, names)
    assert bool(counts.samples) == bool(layout.sampling)
    for key in layout.sampling.keys if layout.sampling else ():
        items = [case.keys[key] for case in cases if key in case.keys]
        expected = reference.sample(items, *layout.sampling.shape, layout.seed)
        assert counts.samples.by_key[key].entries == expected, (key, names)
    for key in ("acked", "answered") if layout.sampling else ():
        items = [case.keys[key] for case in cases if key in case.keys]
        expected = reference.cells(items, *layout.sampling.answer_shape, layout.seed)
        assert list(counts.samples.answers[key].cells) == expected, names


def selection_for(table):
    return Selection(decapsulate=True, tunnel_ports=OWN_PORTS) if table is TUNNELS else Selection()


def replayed(path, cases, layout=LAYOUT, selection=EVERYTHING):
    write(path, pcap(case.frame for case in cases))
    return run_replay([str(path)], layout, selection, Watcher()).census.interfaces["if0"]


def random_cases(count):
    """Never put on a wire: the addresses are anyone's."""
    dice, cases = random.Random(1), []
    for _ in range(count):
        size = dice.choice([4, 4, 16])
        src = dice.randbytes(size)
        dst = dice.choice([dice.randbytes(size), src[:-1] + dice.randbytes(1), src])
        protocol, ports = dice.choice([6, 17]), (dice.randrange(65536), dice.randrange(65536))
        flags = dice.choice([2, 16, 18])
        header = b"\x08\x00\x45" + bytes(8) + bytes([protocol, 0, 0])
        if size == 16:
            header = b"\x86\xdd\x60" + bytes(5) + bytes([protocol, 0])
        frame = bytes(12) + header + src + dst + struct.pack("!HH9xB", *ports, flags)
        cases.append(
            Case("random", frame, "flow", reference.keys_of(src, dst, protocol, *ports, flags))
        )
    return cases


@TABLES
def test_extension(table):
    for case in table:
        tally = Tally(LAYOUT, selection_for(table))
        tally.core.add_packet(case.frame, 1)
        assert_counted_as(tally.take(), [case])


@TABLES
def test_file_reader(table, tmp_path):
    for case in table:  # the second packet takes the express lane
        counts = replayed(tmp_path / "case.pcap", [case, case], selection=selection_for(table))
        assert_counted_as(counts, [case, case])


@TABLES
@pytest.mark.parametrize("shared", [False, True], ids=["own", "shared"])
def test_ebpf(table, shared):
    need_root()
    with closing(bpf.load(CapturePlan(LAYOUT, selection_for(table)), shared=shared)) as entry:
        for case in table:
            bpf.feed(entry, case.frame)
            assert_counted_as(bpf.take(entry).counts["in"], [case])


@TABLES
@pytest.mark.parametrize(
    "layout", [LAYOUT, Layout(LAYOUT.shape, 1, DEFAULT_KEYS)], ids=["all", "five"]
)
def test_xdp_and_the_smaller_ebpf_builds(table, layout):
    need_root()
    with closing(bpf.load(CapturePlan(layout, selection_for(table)))) as entry:
        with bpf.service_capabilities(net_admin=True):
            xdp = entry.program.load_for_xdp()
        for case in table:
            bpf.feed_xdp(xdp, case.frame)
            bpf.feed(entry, case.frame)
            assert_counted_as(bpf.take(entry).counts["in"], [case, case], layout)


@TABLES
@pytest.mark.parametrize("backend", [EbpfTap, RingTap, XdpTap])
def test_taps_on_a_veth(table, backend, network):
    watched, peer = network.pair()
    with watched.inside(), bpf.service_capabilities(net_admin=backend is XdpTap):
        link = describe_links(link_indexes())["eth0"]
        tap = backend(link, CapturePlan(LAYOUT, selection_for(table), xdp=backend is XdpTap))
    with closing(tap):
        peer.send("peer0", [case.frame for case in table])
        watched.send("eth0", [case.frame for case in table[::2]])
        (harvested,) = end_step([tap])
        (emptied,) = end_step([tap])
    assert_counted_as(harvested.counts["in"], table)
    assert_counted_as(harvested.counts["out"], table[::2])
    assert_counted_as(emptied.counts["in"], [])


def sampling(shape):
    return Sampling(Shape(min(shape.k, 15), shape.m))


SHAPES = pytest.mark.parametrize("shape", [Shape(3, 1), Shape(2, 2), Shape(8, 64), Shape(16, 4)])


@SHAPES
@pytest.mark.parametrize("vectors", [512, 256, 0])
def test_full_buckets_in_the_extension(shape, vectors, tmp_path):
    layout, cases = LAYOUT._replace(shape=shape, sampling=sampling(shape)), random_cases(3000)
    try:
        assert _core.choose_vectors(vectors) <= vectors
        counts = replayed(tmp_path / "random.pcap", cases, layout)
    finally:
        _core.choose_vectors(512)
    assert_counted_as(counts, cases, layout)


@SHAPES
@pytest.mark.parametrize("keys", [KEYS, ("conversation", "dst_port")])
def test_full_buckets_in_ebpf(shape, keys):
    need_root()
    layout, cases = Layout(shape, LAYOUT.seed, keys, sampling(shape)), random_cases(3000)
    with closing(bpf.load(CapturePlan(layout))) as entry:
        for case in cases:
            bpf.feed(entry, case.frame)
        assert_counted_as(bpf.take(entry).counts["in"], cases, layout)
