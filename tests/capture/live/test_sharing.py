"""Links that share a program count as if each had its own."""

import ctypes
import errno
import os
import random
import re
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from unittest.mock import Mock

import pytest

from flowcount.capture.live import libbpf
from flowcount.capture.live.buffers import COUNTERS
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import describe_links, link_indexes
from flowcount.capture.live.program import UnavailableError
from flowcount.capture.live.tap import end_step
from flowcount.capture.live.xdp import XdpTap
from flowcount.capture.plan import CapturePlan
from flowcount.sketch.counts import Layout
from flowcount.sketch.keys import KEYS, VERDICTS
from flowcount.sketch.sample import Sampling
from flowcount.sketch.selection import Selection
from flowcount.sketch.shape import Shape
from tests.support import bpf, need_root
from tests.support.captures import flows
from tests.support.daemon import QUICK
from tests.support.network import connect, udp_packet

PLAN = CapturePlan(Layout(Shape(4, 16), 1, KEYS, Sampling(Shape(4, 8), KEYS)), share=True)
SLOW_ENOUGH = ("--step", "1s", "--windows", "2s,1m")


class Router(ExitStack):
    def __init__(self, network, links):
        super().__init__()
        self.watched, self.peer = network.host(), network.host()
        for number in range(links):
            connect(self.watched, f"link{number}", self.peer, f"far{number}")

    def tap(self, name, plan=PLAN):
        with self.watched.inside(), bpf.service_capabilities(net_admin=plan.xdp or plan.tcx_egress):
            link = describe_links({name: link_indexes()[name]})[name]
            return self.enter_context(closing((XdpTap if plan.xdp else EbpfTap)(link, plan)))

    def taps(self, count, plan=PLAN):
        return [self.tap(f"link{number}", plan) for number in range(count)]


def buffers_of(pid):
    """For each program that the process holds, the number of its buffers, by its counters."""
    infos = [path.read_text() for path in Path(f"/proc/{pid}/fdinfo").iterdir() if path.exists()]
    counters = re.findall(r"(?s)map_type:\t6\n.*?max_entries:\t(\d+)", "".join(infos))
    return sorted(int(entries) // 16 for entries in counters)


def test_each_link_gets_its_own_packets_in_every_step(network):
    """Links carry the same flows, fill their buckets, fall idle, and get each other's buffers."""
    dice = random.Random(1)
    with Router(network, 17) as router:
        taps = router.taps(17)
        assert buffers_of(os.getpid()) == [16, 16]
        for sizes in ([150], [0, 0, 5, 150], [0], [0, 1], [20]):
            sent = [[flows(range(dice.choice(sizes))) for _ in "io"] for _ in taps]
            for number, (incoming, outgoing) in enumerate(sent):
                router.peer.send(f"far{number}", incoming)
                router.watched.send(f"link{number}", outgoing)
            for step, (incoming, outgoing) in zip(end_step(taps), sent, strict=True):
                bpf.assert_counted(step.counts["in"], incoming, PLAN)
                bpf.assert_counted(step.counts["out"], outgoing, PLAN)
                assert step.counts["in"].clues.examined == min(len(incoming + outgoing), 32)
    assert buffers_of(os.getpid()) == []


def test_no_packet_strays_while_links_take_turns(network):
    """The sketch is large enough to hold every flow, so that any one would be missed."""
    plan = PLAN._replace(layout=Layout(Shape(16, 2048), 1, ("flow",)))
    with Router(network, 15) as router, ThreadPoolExecutor(1) as pool:
        taps = router.taps(15, plan)
        senders = [router.enter_context(router.peer.sender(f"far{n}")) for n in range(15)]
        frames, totals = [[] for _ in taps], list(end_step(taps))
        for first in range(0, 2000, 500):
            more = [flows(range(n * 50_000 + first, n * 50_000 + first + 500)) for n in range(15)]
            turns = [pair for row in zip(*more, strict=True) for pair in enumerate(row)]
            sending = pool.submit(lambda turns=turns: [senders[n].send(each) for n, each in turns])
            totals = [old.joined(new) for old, new in zip(totals, end_step(taps), strict=True)]
            sending.result()
            frames = [old + new for old, new in zip(frames, more, strict=True)]
        for total, rest, sent in zip(totals, end_step(taps), frames, strict=True):
            bpf.assert_counted(total.joined(rest).counts["in"], sent, plan)


def test_a_link_that_leaves_makes_room_and_leaves_nothing_behind(network):
    with Router(network, 16) as router:
        gone, *staying = router.taps(15)
        router.peer.send("far0", flows(range(100)))
        gone.close()
        taps = [*staying, router.tap("link15", PLAN._replace(share=False))]
        assert buffers_of(os.getpid()) == [16]
        for _ in range(2):
            for number in range(16):
                router.peer.send(f"far{number}", flows(range(3)))
            for step in end_step(taps):
                bpf.assert_counted(step.counts["in"], flows(range(3)), PLAN)


def test_a_link_gives_up_its_buffer_only_once_its_socket_is_closed(network, monkeypatch):
    """Until then a packet may be under way, and would count on the buffer's next link."""
    with Router(network, 2) as router:
        (gone, staying), descriptors = router.taps(2), []
        buffers = staying._entry.program.buffers
        monkeypatch.setattr(buffers, "take", lambda _: descriptors.append(gone._socket.fileno()))
        gone.close()
        assert descriptors == [-1]


def test_every_turn_waits_for_running_programs_before_it_reads(network, monkeypatch):
    def note_who_waits():
        waited.extend(tap for tap in taps if tap._entry._retired is not None)

    monkeypatch.setattr(EbpfTap, "settle", staticmethod(note_who_waits))
    with Router(network, 14) as router:
        taps, waited = router.taps(14), []
        for number in range(5):
            router.peer.send(f"far{number}", flows([0]))
        assert sum(step.packets for step in end_step(taps)) == 5
        assert waited == taps[:5]


def test_lost_inserts_are_reported_once_and_for_their_own_link(network):
    """Only a race between cores loses one, so the test sets the counter itself."""
    with Router(network, 3) as router:
        taps = router.taps(3)
        entry, cpus = taps[1]._entry, libbpf.library().libbpf_num_possible_cpus()
        outgoing = struct.pack("I", (2 * entry._active + 1) * COUNTERS + len(VERDICTS))
        counters, value = entry.program.maps["counters"], (ctypes.c_uint64 * cpus)(7)
        assert not libbpf.library().bpf_map_update_elem(
            counters, outgoing, value, ctypes.c_uint64()
        )
        for lost in (7, 0):
            for number in range(3):
                router.watched.send(f"link{number}", flows([0]))
            assert [step.lost_inserts for step in end_step(taps)] == [0, lost, 0]


@pytest.mark.parametrize("hook", ["xdp", "tcx_egress"])
def test_a_link_with_a_second_hook_has_its_own_program(hook, network):
    """No stub stands before that hook to name the link's buffer."""
    with Router(network, 2) as router:
        taps = [router.tap("link0"), router.tap("link1", PLAN._replace(**{hook: True}))]
        router.peer.send("far1", flows(range(3)))
        router.watched.send("link1", flows(range(5)))
        idle, busy = end_step(taps)
        assert (idle.packets, buffers_of(os.getpid())) == (0, [2, 16])
        bpf.assert_counted(busy.counts["in"], flows(range(3)), PLAN)
        bpf.assert_counted(busy.counts["out"], flows(range(5)), PLAN)


@pytest.mark.parametrize(
    ("link", "plan"),
    [
        ("link1", PLAN._replace(layout=PLAN.layout._replace(seed=2))),
        ("link1", PLAN._replace(selection=Selection(decapsulate=True))),
        ("tun0", PLAN),
        ("lo", PLAN),
    ],
    ids=["seed", "selection", "no ethernet", "loopback"],
)
def test_links_that_differ_share_nothing(link, plan, network):
    with Router(network, 2) as router, router.watched.tun("tun0") as tun:
        router.tap("link0")
        other = router.tap(link, plan)
        assert len(buffers_of(os.getpid())) == 2
        tun.write(udp_packet(0))
        router.watched.send("lo", flows([0]))
        router.peer.send("far1", flows([0]))
        (step,) = end_step([other])
        bpf.assert_counted(step.counts["in"], flows([0]), plan)
        assert step.packets == 1


@pytest.mark.parametrize(
    "call", ["store_descriptor", "sums_over_cpus"], ids=["the stub", "reading the counters"]
)
def test_what_the_kernel_refuses_leaves_the_link_to_the_ring(call, network, monkeypatch):
    """Linux 5.12 loads the program, but cannot read its counters in a batch."""
    monkeypatch.setattr(libbpf, call, Mock(side_effect=OSError(errno.EINVAL, "refused")))
    with Router(network, 1) as router:
        with pytest.raises(UnavailableError, match="the kernel refused"):
            router.tap("link0")
        assert buffers_of(os.getpid()) == []


def test_a_socket_that_refuses_a_stub_gets_no_other():
    """A second stub would never be told the link's buffer, and would fill another link's."""
    need_root()
    packets = Mock(setsockopt=Mock(side_effect=[OSError(errno.ENOMEM, "refused"), None]))
    with closing(bpf.load(PLAN, shared=True)) as entry, pytest.raises(OSError, match="refused"):
        entry.attach_to_socket(packets)


def test_the_daemon_shares_only_among_many_and_a_reload_keeps_the_counts(network, start, tmp_path):
    router, config = Router(network, 17), tmp_path / "config.yaml"
    config.write_text("interfaces: ['link*']")
    daemon = start("--config", config, *SLOW_ENOUGH, host=router.watched)
    assert buffers_of(daemon.process.pid) == [2, 2, 16]

    def send_and_check(first):
        for number in range(17):
            router.peer.send(f"far{number}", flows(range(first, first + number + 1)))
        for number in range(17):
            total = (number + 1) * (1 + bool(first))
            assert daemon.counted(f"link{number}", total).distinct(f"link{number}") == total

    send_and_check(0)
    config.write_text("interfaces: [{name: link3, decapsulate: true}, 'link*']")
    daemon.reload()
    assert buffers_of(daemon.process.pid) == [2, 2, 2, 16]
    send_and_check(100)


def test_links_share_nothing_if_their_turns_would_outlast_a_step(network, start):
    daemon = start("link*", "--keys", "flow", *QUICK, host=Router(network, 8).watched)
    assert buffers_of(daemon.process.pid) == [2] * 8
