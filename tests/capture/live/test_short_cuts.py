"""The kernel's short cuts, the cache of recent flows and the ceilings, never change a count."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache, partial
from itertools import permutations

import pytest
from scapy.layers.inet import ICMP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import IPv6ExtHdrDestOpt
from scapy.layers.l2 import ARP, GRE, Dot1Q

from flowcount.capture.live import libbpf, program
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import describe_links, link_indexes
from flowcount.capture.live.tap import end_step
from flowcount.capture.plan import CapturePlan
from flowcount.sketch.counts import Layout
from flowcount.sketch.keys import KEYS
from flowcount.sketch.sample import Sampling
from flowcount.sketch.selection import Selection
from flowcount.sketch.shape import Shape
from tests.native.test_table import random_cases
from tests.support import bpf, need_root
from tests.support.captures import flows
from tests.support.network import A4, B4
from tests.support.table import ether, ip4, ip6

# Large enough to hold every key, so that any one would be missed.
LAYOUT = Layout(Shape(16, 512), 1, KEYS, Sampling(Shape(15, 512), KEYS))
PLAN = CapturePlan(LAYOUT)
# One for each way through the program.
CARRIERS = [
    ether() / ip4(),
    ether() / Dot1Q() / ip4(),
    ether() / ip6(),
    ether() / ip4(options=[IPOption_NOP()] * 4),
    ether() / ip6() / IPv6ExtHdrDestOpt(),
    ether() / ip4() / GRE() / ip4(),
]
ARP_REQUEST = bytes(ether() / ARP(hwsrc="02:00:00:00:00:01", psrc=A4, pdst=B4))


@pytest.fixture(autouse=True)
def cores():
    """The test stays on one core, and so with one cache."""
    need_root()
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    yield sorted(allowed)
    os.sched_setaffinity(0, allowed)


@contextmanager
def loaded(hook, plan=PLAN):
    with closing(bpf.load(plan)) as entry:
        if hook == "socket":
            yield entry, partial(bpf.feed, entry)
        else:
            with bpf.service_capabilities(net_admin=True):
                xdp = entry.program.load_for_xdp()
            yield entry, partial(bpf.feed_xdp, xdp)


def assert_counted(counts, frames, plan=PLAN):
    bpf.assert_counted(counts, frames, plan)


def near_misses():
    """Steps, in each of which packets follow others that differ from them as little as can be."""
    for frame in [*(bytes(carrier / TCP()) for carrier in CARRIERS), ARP_REQUEST]:
        yield [
            each
            for at in range(12, len(frame))
            for bit in (0x01, 0x80)
            for each in (frame, frame[:at] + bytes([frame[at] ^ bit]) + frame[at + 1 :])
        ]
    for carrier in CARRIERS:  # a cut packet must not borrow the bytes of a whole one
        whole = bytes(carrier / TCP(flags="S"))
        yield [
            each
            for size in range(14, len(whole))
            for each in (whole, (whole[:-18] + bytes([size]) + whole[-17:])[:size])
        ]
    for carrier in CARRIERS:
        start = bytes(carrier / TCP())[:-20]
        yield [
            start + bytes([0, port, 0, port, *bytes(9), flags])
            for port, pair in enumerate(permutations([0, 2, 4, 6, 16, 18, 20, 22], 2))
            for flags in pair
        ]
    yield [bytes(ether() / ip4() / ICMP(type=type)) for type in (3, 8)]
    yield [bytes(ether() / ip6(nh=58) / bytes([type, 0, 0, 0])) for type in (1, 128)]
    portless = bytes(ether() / ip4() / UDP(sport=0, dport=0))
    yield [bytes(ether() / ip4(proto=17, frag=1)), portless[:36], portless]
    yield [ARP_REQUEST, bytes(ether() / ip4(src=A4, dst=B4, proto=255))]
    # The addresses of these two are the same bytes.
    yield [
        bytes(ether() / ip4(src="1.2.3.4", dst="5.6.7.8", proto=50)),
        bytes(ether() / ip6(src="102:304::", dst="506:708::", nh=50)),
    ]


@pytest.mark.parametrize("hook", ["socket", "xdp"])
@pytest.mark.parametrize("decapsulate", [False, True], ids=["outer", "decapsulated"])
def test_ebpf_takes_no_packet_for_a_repeat_of_another(hook, decapsulate):
    plan = CapturePlan(LAYOUT, Selection(decapsulate=decapsulate))
    with loaded(hook, plan) as (entry, feed):
        for frames in near_misses():
            for frame in frames:
                feed(frame)
            assert_counted(bpf.take(entry).counts["in"], frames, plan)


@pytest.mark.parametrize("hook", ["socket", "xdp"])
def test_a_repeat_never_reaches_the_sketches(hook):
    """They are wiped behind the program's back, and stay so. No key needs PSH, or UDP's payload."""
    with loaded(hook) as (entry, feed):
        for carrier in CARRIERS:
            for first, second in (
                (TCP(flags="A"), TCP(flags="PA", seq=1)),
                (UDP() / bytes(8), UDP() / (b"\xff" * 8)),
            ):
                feed(bytes(carrier / first))
                for memory in entry.program.buffers._memory.values():
                    memory[:] = b"\xff" * len(memory)
                feed(bytes(carrier / second))
                counts = bpf.take(entry).counts["in"]
                assert (counts.packets, counts.sketches) == (2, LAYOUT.empty_sketches())


def test_each_step_counts_a_flow_again_on_any_core(cores):
    """Also after idle steps, and when packets come while the step before is still to be read."""
    frames, before = flows(range(50)), []
    with loaded("socket") as (entry, feed):
        for busy in ([0], [0], [0], [], [0], [], [], [0], [-1], [0, -1], [-1], [0, -1], []):
            entry.retire()
            for core in busy:
                os.sched_setaffinity(0, [cores[core]])
                for frame in frames * 2:
                    feed(frame)
            assert_counted(entry.collect().counts["in"], before)
            before = frames * 2 * len(busy)


def test_programs_do_not_hide_flows_from_each_other():
    """They share the cache: those of two links, and those before and after a reload."""
    frames = flows(range(50))
    with loaded("socket") as one, loaded("socket") as other:
        for frame in frames:
            for _, feed in (one, other):
                feed(frame)
        for entry, _ in (one, other):
            assert_counted(bpf.take(entry).counts["in"], frames)


def test_a_flow_counts_in_both_directions(network):
    (watched, peer), frames = network.pair(), flows(range(50))
    with watched.inside():
        tap = EbpfTap(describe_links(link_indexes())["eth0"], PLAN)
    with closing(tap):
        peer.send("peer0", frames)
        watched.send("eth0", frames)
        (step,) = end_step([tap])
    for counts in step.counts.values():
        assert_counted(counts, frames)


@pytest.mark.parametrize("hook", ["socket", "xdp"])
@pytest.mark.parametrize(("m", "sample_m"), [(1, 1), (64, 2), (2, 32)])
def test_full_buckets_turn_nothing_away_in_a_later_step(hook, m, sample_m):
    plan = CapturePlan(Layout(Shape(3, m), 1, KEYS, Sampling(Shape(3, sample_m), KEYS)))
    cases = [case.frame for case in random_cases(3300)]
    with loaded(hook, plan) as (entry, feed):
        for frames in (cases[:2000], cases[2000:3000], cases[3000:3200], cases[3200:]):
            for frame in frames:
                feed(frame)
            assert_counted(bpf.take(entry).counts["in"], frames, plan)


def test_programs_that_load_side_by_side_get_one_cache(monkeypatch):
    """It is 512 KiB for each CPU. The first thread dawdles, so that the others catch up."""
    create_array, names = libbpf.create_array, []

    def create_slowly(name, *size):
        names.append(name)
        time.sleep(0.2)
        return create_array(name, *size)

    monkeypatch.setattr(libbpf, "create_array", create_slowly)
    monkeypatch.setattr(program, "_recent_flows", cache(program._recent_flows.__wrapped__))
    plan = CapturePlan(Layout(Shape(8, 1), 1, ("flow",)))
    with ThreadPoolExecutor(3) as pool:
        for entry in pool.map(bpf.load, [plan] * 3):
            entry.close()
    os.close(program._recent_flows())
    assert names.count("recent") == 1
