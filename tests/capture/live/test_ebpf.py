"""What only the kernel path can get wrong: other cores, step boundaries, offload, limits."""

import os
import re
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import mmh3
import pytest
from scapy.layers.inet import TCP

from flowcount.capture.live import libbpf
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import describe_links, link_indexes
from flowcount.capture.live.tap import end_step
from flowcount.capture.plan import CapturePlan
from flowcount.sketch.budget import RUN_MEMORY, kernel_shape, run_cost
from flowcount.sketch.counts import Counts, Layout
from flowcount.sketch.sample import Sampling
from flowcount.sketch.shape import Shape, shape_for_memory
from flowcount.sketch.tally import Tally
from flowcount.sketch.who import answers, parse_query
from tests.support import KEYS, bpf, need_root
from tests.support.captures import flows
from tests.support.daemon import QUICK
from tests.support.network import A4, B4, NOBODY, TAP_WITH_VIRTIO_HEADER
from tests.support.table import TCP4, ether, ip6


@pytest.fixture(autouse=True)
def root():
    need_root()


def on_one_core(layout, frames):
    tally = Tally(layout)
    for frame in frames:
        tally.core.add_packet(frame, 1)
    return tally.take()


def flow_hash(frame):
    return mmh3.hash64(frame[26:38] + b"\x11", 1, signed=False)[0]


def test_two_cores_fill_the_same_sketch_as_one():
    """A filler in the kernel on each core, racing for few buckets, step after step."""
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        pytest.skip("needs two cores")
    layout, together = Layout(Shape(16, 1), 1, KEYS), threading.Barrier(2)

    def fill(core, frames):
        os.sched_setaffinity(0, [core])
        together.wait(10)
        for frame in frames:
            bpf.feed(entry, frame)

    with closing(bpf.load(CapturePlan(layout))) as entry, ThreadPoolExecutor(2) as pool:
        for first in range(0, 60_000, 400):
            frames = flows(range(first, first + 400))
            frames.sort(key=flow_hash, reverse=True)  # every packet must insert
            list(pool.map(fill, cores, (frames[::2] + frames[1:40:2], frames[1::2])))
            harvested = bpf.take(entry)
            assert harvested.counts["in"].sketches == on_one_core(layout, frames).sketches
            assert (harvested.counts["in"].packets, harvested.lost_inserts) == (420, 0)


def test_two_cores_fill_the_same_sample_as_one_or_say_what_tore():
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        pytest.skip("needs two cores")
    layout = Layout(Shape(8, 1), 1, ("flow",), Sampling(Shape(8, 1), ("flow",)))

    def fill(core, frames):
        os.sched_setaffinity(0, [core])
        for frame in frames:
            bpf.feed(entry, frame)

    with closing(bpf.load(CapturePlan(layout))) as entry, ThreadPoolExecutor(2) as pool:
        whole_steps = 0
        for first in range(0, 40_000, 400):
            frames = sorted(flows(range(first, first + 400)), key=flow_hash, reverse=True)
            list(pool.map(fill, cores, (frames, frames[1::2])))
            step = bpf.take(entry)
            ours, expected = (
                each.samples.by_key["flow"]
                for each in (step.counts["in"], on_one_core(layout, frames))
            )
            assert ours.hashes() == expected.hashes()
            assert (ours == expected) == (not step.lost_keys)
            whole_steps += not step.lost_keys
    assert whole_steps > 90


def test_a_torn_key_is_counted_keeps_its_place_and_is_never_shown():
    layout, frames = (
        Layout(Shape(8, 1), 1, ("flow",), Sampling(Shape(8, 1), ("flow",))),
        flows(range(5)),
    )
    with closing(bpf.load(CapturePlan(layout))) as entry:
        for frame in frames:
            bpf.feed(entry, frame)
        entry.program.buffers._memory["slots_flow"][0] ^= 1
        step = bpf.take(entry)
    (view,) = answers(step.counts["in"].samples, parse_query("flow"))
    assert (step.lost_keys, view.total.value) == (1, 5)
    assert [(row.group, row.estimate.value) for row in view.rows] == [({"src_ip": A4}, 4)]
    whole = on_one_core(layout, frames).samples.by_key["flow"]
    assert step.counts["in"].samples.by_key["flow"].union(whole) == whole


def test_no_packet_is_lost_at_a_step_boundary():
    """The sketch is large enough to hold every flow, so that any one would be missed."""
    layout, frames = Layout(Shape(16, 1 << 16), 1, ("flow",)), flows(range(150_000))
    with closing(bpf.load(CapturePlan(layout))) as entry, ThreadPoolExecutor(1) as pool:
        sending = pool.submit(lambda: [bpf.feed(entry, frame) for frame in frames])
        total, busy_steps = Counts(layout.empty_sketches()), 0
        while not sending.done():
            step = bpf.take(entry).counts["in"]
            total, busy_steps = total.joined(step), busy_steps + bool(step.packets)
        sending.result()
        total = total.joined(bpf.take(entry).counts["in"])
    assert busy_steps > 3
    assert total.packets == len(frames)
    assert total.sketches == on_one_core(layout, frames).sketches
    assert total.sketches["flow"].estimate().exact


def test_the_kernel_charges_no_more_than_the_budget_allows_for():
    shape = shape_for_memory(RUN_MEMORY, run_cost(5, 360, live=True))
    with closing(bpf.load(CapturePlan(Layout(shape, 0, KEYS)))):
        infos = [path.read_text() for path in Path("/proc/self/fdinfo").iterdir() if path.exists()]
    maps = set(
        re.findall(r"(?s)value_size:\t64\n.*?memlock:\t(\d+)\nmap_id:\t(\d+)", "".join(infos))
    )
    overhead = sum(int(charged) for charged, _ in maps) - 2 * 2 * 5 * kernel_shape(shape).nbytes
    assert 0 <= overhead <= 6 * os.sysconf("SC_PAGE_SIZE")


def test_it_attaches_under_the_optmem_max_of_older_kernels(network, start):
    watched, peer = network.pair()
    with watched.inside():
        if not os.path.exists("/proc/sys/net/core/optmem_max"):
            pytest.skip("needs a kernel where optmem_max belongs to the namespace")
    watched.sysctl("net/core/optmem_max", 10240)
    daemon = start("eth0", *QUICK, "--backend", "ebpf", "--decapsulate", host=watched)
    peer.send("peer0", flows(range(5)))
    assert daemon.counted("eth0", 5).distinct("eth0") == 5


def test_an_offloaded_packet_counts_as_its_segments(network, start):
    watched, _ = network.pair()
    watched.ip(f"route add {A4} dev eth0", f"neighbor add {A4} lladdr {NOBODY} dev eth0")
    daemon = start("eth0", *QUICK, "--backend", "ebpf", host=watched)
    with watched.inside(), socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp_segment = 103
        udp.setsockopt(socket.SOL_UDP, udp_segment, 1000)
        udp.bind((B4, 5000))
        udp.sendto(bytes(20_000), (A4, 5000))
    assert daemon.counted("eth0", 20).distinct("eth0") == 1


@pytest.mark.parametrize(
    ("packet", "kind"), [(TCP4, 1), (ip6() / TCP(options=[("NOP", None)] * 12), 4)]
)
def test_a_virtio_packet_does_not_say_its_segments(packet, kind, network, start):
    host, headers = network.host(), bytes(ether() / packet)
    checksum_start = len(headers) - len(packet.payload)
    virtio = struct.pack("=BBHHHH", 1, kind, len(headers), 1000, checksum_start, 16)
    with host.tun("tap0", flags=TAP_WITH_VIRTIO_HEADER) as tap:
        daemon = start("tap0", *QUICK, "--backend", "ebpf", host=host)
        for size in (20_000, 20_001):
            tap.write(virtio + bytes(ether() / packet / bytes(size)))
        assert daemon.counted("tap0", 41).distinct("tap0") == 1


def test_tcx_goes_before_a_program_that_ends_the_chain(network):
    watched, _ = network.pair()
    library, pass_at_once = libbpf.library(), struct.pack("<QQ", 0xB7, 0x95)  # return 0
    plan = CapturePlan(Layout(Shape(8, 64), 0, KEYS), tcx_egress=True)
    with watched.inside(), ExitStack() as stack:
        link = describe_links(link_indexes())["eth0"]
        other = libbpf.checked(library.bpf_prog_load(3, b"other", b"", pass_at_once, 2, None))
        stack.callback(os.close, other)
        stack.callback(os.close, libbpf.attach_to_egress(other, link.number))
        tap = stack.enter_context(closing(EbpfTap(link, plan)))
        watched.send("eth0", flows(range(7)))
        (step,) = end_step([tap])
    assert step.counts["out"].packets == 7
