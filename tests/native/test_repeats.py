"""The cache of repeated flows must never change a result."""

import random

import pytest

from flowcount import replay
from flowcount.capture.files.playback import Playback
from flowcount.capture.plan import CapturePlan
from tests.native.test_table import LAYOUT, assert_counted_as, random_cases, replayed
from tests.support import hosts, reference
from tests.support.captures import SECOND, T0, Pcapng, flows, pcap, write
from tests.support.table import PLAIN


@pytest.mark.parametrize("train", [1, 3, 300])
def test_trains_of_usual_and_odd_packets(train, tmp_path):
    dice, known = random.Random(train), [*random_cases(2000), *PLAIN]
    cases = [case for case in dice.choices(known, k=30_000 // train) for _ in range(train)]
    assert_counted_as(replayed(tmp_path / "trains.pcap", cases), cases)


@pytest.mark.parametrize("ends", [("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")])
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


def test_a_flow_is_new_in_each_interval_also_when_the_epochs_come_round(tmp_path):
    seconds = range(8195)
    packets = [(T0 + n, frame) for n in seconds for frame in flows([n % 8191] * 2)]
    report = replay(write(tmp_path / "long.pcap", pcap(packets)), interval="1s").to_dict()
    assert [each["distinct"]["flow"]["estimate"] for each in report["intervals"]] == [1] * 8195


def test_a_flow_is_new_in_each_played_step(tmp_path):
    path = write(tmp_path / "steps.pcap", pcap((T0 + n / 4, flows([1])[0]) for n in range(12)))
    steps = Playback(str(path), CapturePlan(LAYOUT)).steps(SECOND)
    assert [counts.sketches["flow"].estimate().value for _, counts in steps] == [1, 1, 1]
