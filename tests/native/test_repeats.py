"""The cache of repeated flows must never change a result."""

import random
from contextlib import closing

import pytest

from flowcount import replay
from flowcount.audit.scan import Job, Scanner, Watcher
from flowcount.audit.timeline import Spool
from flowcount.capture.files.inputs import Input
from flowcount.capture.files.playback import Playback
from flowcount.capture.plan import CapturePlan
from flowcount.sketch.selection import EVERYTHING
from tests.native.test_table import LAYOUT, assert_counted_as, random_cases, replayed
from tests.support import hosts, reference
from tests.support.captures import SECOND, T0, Pcapng, flows, pcap, write
from tests.support.table import PLAIN

ENDS = [("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")]


@pytest.mark.parametrize("train", [1, 3, 300])
def test_trains_of_usual_and_odd_packets(train, tmp_path):
    dice, known = random.Random(train), [*random_cases(2000), *PLAIN]
    cases = [case for case in dice.choices(known, k=30_000 // train) for _ in range(train)]
    assert_counted_as(replayed(tmp_path / "trains.pcap", cases), cases)


@pytest.mark.parametrize("ends", ENDS)
def test_a_repeat_with_other_flags_is_none(ends, tmp_path):
    syn, ack = (hosts.frame(*ends, 1024, 443, flags) for flags in (reference.SYN, reference.ACK))
    for frames, expected in (([syn] * 999, 1), ([syn] * 999 + [ack], 0)):
        report = replay(write(tmp_path / "flags.pcap", pcap(frames)), who=True)
        assert report.who(count="half_open")["views"][0]["total"]["estimate"] == expected


def test_a_flow_is_new_on_each_interface(tmp_path):
    section = Pcapng().interface(b"a").interface(b"b")
    for interface in (0, 1, 0):
        for frame in flows([*range(10)] * 99):
            section.packet(frame, interface)
    report = replay(write(tmp_path / "two.pcapng", section)).to_dict()
    assert [each["distinct"]["flow"]["estimate"] for each in report["interfaces"]] == [10, 10]


@pytest.mark.parametrize("ends", ENDS)
def test_a_flow_is_new_in_each_interval_also_when_the_epochs_come_round(ends, tmp_path):
    packets = [(T0 + n, hosts.frame(*ends, n % 8191, 443)) for n in range(8195) for _ in range(2)]
    report = replay(write(tmp_path / "long.pcap", pcap(packets)), interval="1s").to_dict()
    assert [each["distinct"]["flow"]["estimate"] for each in report["intervals"]] == [1] * 8195


@pytest.mark.parametrize("interval", [None, SECOND, 30 * SECOND])
def test_flows_that_return_reach_each_interval_step_and_interface(interval, tmp_path):
    dice, known = random.Random(1), [hosts.frame(*each) for each in hosts.mixed(400)]
    seconds = [(n, n // 15 % 2, dice.sample(known, 60)) for n in range(60)]

    def scanned(seconds):
        section, runs = Pcapng().interface(b"a").interface(b"b"), []
        for second, interface, frames in seconds:
            for frame in frames * 2:
                section.packet(frame, interface, (T0 + second) * 10**6)
        source = Input(str(write(tmp_path / "returning.pcapng", section)))
        with closing(Spool(interval, LAYOUT._replace(sampling=None))) as spool:
            job = Job(LAYOUT, EVERYTHING, Watcher(), spool if interval else None, runs=runs)
            return Scanner(job, source).run().census.interfaces, runs, list(spool.finish())

    def at_once(seconds):
        """The cache has no past to consult."""
        by_interface = ([f for _, at, own in seconds if at == n for f in own] for n in (0, 1))
        return scanned([(seconds[0][0], n, own) for n, own in enumerate(by_interface)])

    totals, runs, timeline = scanned(seconds)
    for name, expected in at_once(seconds)[0].items():
        assert totals[name].sketches == expected.sketches
        assert totals[name].samples == expected.samples
    steps = (at_once(seconds[n : n + 10])[1] for n in range(0, 60, 10))
    assert sorted(runs) == sorted(run for step in steps for run in step)
    if interval:
        size = interval // SECOND
        assert timeline == [at_once(seconds[n : n + size])[2][0] for n in range(0, 60, size)]


def test_a_flow_is_new_in_each_played_step(tmp_path):
    path = write(tmp_path / "steps.pcap", pcap((T0 + n / 4, flows([1])[0]) for n in range(12)))
    steps = Playback(str(path), CapturePlan(LAYOUT)).steps(SECOND)
    assert [counts.sketches["flow"].estimate().value for _, counts in steps] == [1, 1, 1]
