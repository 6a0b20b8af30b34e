"""Events over time: the judge alone, on windows that are made once and shown again and again."""

import json
from functools import cache

from flowcount.events.judge import Judge, Moment, Rules
from flowcount.events.thresholds import MAX_OPEN
from flowcount.events.window import JUDGED, Sight
from flowcount.sketch.counts import Layout
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from flowcount.units import MINUTE
from tests.events.scenes import (
    HOST,
    SERVER,
    address,
    frame,
    high,
    office,
    spoofed,
    steadily,
    sweep,
    talk,
    udp,
)

TRAFFIC = {
    "calm": list,
    "scan": lambda: sweep(2, lambda to: frame(HOST, to, 40_000, 445), seconds=60),
    "flood": lambda: spoofed(100, lambda d, s: udp(s, SERVER, high(d), high(d)), seconds=60),
    "busy": lambda: steadily(60, lambda d, n: talk(HOST, SERVER, 1024 + n, 443), 60),
    "crowd": lambda: steadily(
        40, lambda d, n: [frame(f"203.0.{n % 16}.9", address("10.8.0.0", n), 40_000, 22)], 60
    ),
    "slower scan": lambda: sweep(0.75, lambda to: frame(HOST, to, 40_000, 445), seconds=60),
    "lesser scan": lambda: (
        sweep(3, lambda to: frame("203.0.113.9", to, 40_000, 22), seconds=60)
        + spoofed(7, lambda d, s: frame(s, address("192.0.2.0", d.randrange(256)), high(d), 23))
    ),
    "polls": lambda: steadily(2, lambda d, n: talk(HOST, address("10.8.0.0", n), 40_000, 445), 60),
    "one way": lambda: steadily(
        50, lambda d, n: talk(address("240.0.0.0", n << 8), SERVER, high(d), 443)[::2], 60
    ),
    "both versions": lambda: [
        *TRAFFIC["scan"](),
        *TRAFFIC["flood"](),
        *steadily(9, lambda d, n: [frame("fd00::66", address("fd00:1::", n), 40_000, 22)], 60),
        *steadily(99, lambda d, n: [udp(address("fd01::", n << 64), "fd00::80", 123, 80)], 60),
    ],
} | {
    f"flood {n}": lambda n=n: spoofed(
        50, lambda d, s: udp(s, f"192.0.2.{n}", high(d), high(d)), seconds=60
    )
    for n in range(8)
}


@cache
def window(traffic):
    tally = Tally(Layout(Shape(8, 1), 0, (), JUDGED))
    for _, each in office(60) * (traffic != "one way") + TRAFFIC[traffic]():
        tally.core.add_packet(each, 1)
    return tally.finish().samples


class Link:
    def __init__(self, rules=None, sight=None):
        self.judge, self.now, self.step, self.changes = Judge(), 0, MINUTE, []
        self.rules, self.sight = rules or Rules(), sight or Sight()

    def carries(self, traffic, steps):
        for _ in range(steps):
            self.now += self.step
            moment = Moment(self.now, self.now, self.step)
            self.changes += self.judge.observe(
                moment, traffic and window(traffic), self.sight, self.rules
            )
        return self

    def events(self):
        return [
            (e.kind, e.who, e.start // MINUTE, e.end and e.end // MINUTE)
            for e in self.judge.events()
        ]


def test_an_event_lasts_for_hours_and_never_becomes_usual():
    for traffic, who in (("scan", HOST), ("flood", SERVER)):
        link = Link().carries("calm", 10).carries(traffic, 150).carries("calm", 5)
        link.carries(traffic, 2)
        assert link.events() == [(traffic, who, 10, 160), (traffic, who, 165, None)]
        assert (len(link.changes), link.judge.opened[traffic]) == (3, 2)


def test_it_ends_also_on_a_link_that_falls_idle():
    assert Link().carries("scan", 2).carries(None, 4).events() == [("scan", HOST, 0, 2)]


def test_an_open_event_and_the_past_are_saved():
    link = Link().carries("calm", 15).carries("scan", 2)
    link.judge = Judge.from_fields(json.loads(json.dumps(link.judge.fields())))
    link.carries("scan", 2).carries("calm", 4).carries("busy", 3)
    assert link.events() == [("scan", HOST, 15, 19), ("surge", HOST, 23, None)]


def test_open_events_are_capped_and_a_note_says_so():
    link = Link().carries("calm", 15).carries("crowd", 3)
    assert len(link.events()) == MAX_OPEN
    assert any("more went on at once" in note for note in link.judge.notes())
    link.carries("calm", 5)
    assert any("more went on at once" in note for note in link.judge.notes(18 * MINUTE))
    assert not any("more went on at once" in note for note in link.judge.notes(19 * MINUTE))


def test_a_flood_that_moves_through_a_subnet_becomes_one_event():
    link = Link().carries("calm", 10)
    link.step = MINUTE // 2
    for n in range(8):
        link.carries(f"flood {n}", 1)
    assert [each.event.who for each in link.judge.open] == ["192.0.2.0/24"]
    assert link.judge.opened["flood"] == 3


def test_events_in_both_ip_versions_stay_apart():
    link = Link().carries("calm", 10).carries("both versions", 6)
    named = {HOST: "scan", "fd00::66": "scan", SERVER: "flood", "fd00::80": "flood"}
    assert sorted(link.events()) == sorted((kind, who, 10, None) for who, kind in named.items())


def test_a_scan_that_slows_down_stays_open_at_a_size_that_would_not_open_it():
    link = Link().carries("calm", 10).carries("slower scan", 1).carries("calm", 1)
    assert link.carries("scan", 1).carries("slower scan", 6).events() == [("scan", HOST, 12, None)]


def test_a_poller_whose_devices_go_down_is_no_scanner():
    assert Link().carries("polls", 10).carries("scan", 5).events() == []


def test_a_scan_must_stand_out_from_those_that_the_link_is_used_to():
    assert Link().carries("lesser scan", 10).carries("scan", 1).events() == []


def test_a_link_with_one_direction_is_told_from_a_flood():
    link = Link().carries("calm", 10).carries("one way", 5)
    assert (link.events(), "one direction" in next(link.judge.notes())) == ([], True)


def test_ignoring_a_host_ends_its_event():
    link = Link().carries("scan", 2)
    link.rules = Rules(ignore=("10.0.0.64/26", SERVER))
    link.carries("scan", 1).carries("calm", 15).carries("flood", 3).carries("busy", 3)
    assert link.events() == [("scan", HOST, 0, 2)]


def test_a_low_sensitivity_lets_a_small_scan_pass():
    assert Link(Rules(sensitivity="low")).carries("scan", 3).events() == []


def test_under_sampling_nobody_is_a_scanner():
    link = Link(sight=Sight(sampled=True)).carries("calm", 5).carries("scan", 3)
    assert (link.events(), "sampled" in next(link.judge.notes())) == ([], True)
    assert link.carries("flood", 1).events() == [("flood", SERVER, 8, None)]


def test_a_surge_needs_a_past_and_is_news_only_once_a_day():
    link = Link().carries("busy", 4).carries(None, 75)
    assert (link.events(), list(link.judge.notes())) == ([], [])
    link.carries("busy", 4).carries(None, 24 * 60 - 4).carries("busy", 4)
    assert link.events() == [("surge", HOST, 79, 83)]
