"""Tables for people name only the rows that stand out from the crowd."""

import pytest

from flowcount.present import who
from flowcount.present.findings import Answer
from flowcount.sketch.counts import Layout
from flowcount.sketch.sample import Sampling
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from flowcount.sketch.who import answers, parse_query
from tests.support.hosts import frame

SCAN = [frame("203.0.113.7", f"192.0.2.{n}", 9, port) for n in range(16) for port in range(1, 401)]


def view(frames, by, seed=0, shape=(8, 256)):
    tally = Tally(Layout(Shape(8, 1), seed, (), Sampling(Shape(*shape), ("attempt",))))
    for each in frames:
        tally.core.add_packet(each, 1)
    return answers(tally.finish().samples, parse_query("half_open", by))[0]


@pytest.mark.parametrize("by", ["dst_port", "dst_ip"])
def test_of_equals_nobody_is_named_19_times_in_20(by):
    views = [view(SCAN, by, seed) for seed in range(40)]
    assert all(each.rows for each in views)
    assert sum(bool(each.outstanding) for each in views) <= 2
    assert who.footing(views[0], Answer(views)).count("none above the rest") == 1
    assert views[0].groups == pytest.approx({"dst_port": 400, "dst_ip": 16}[by], rel=0.03)


def test_one_that_is_above_the_rest_is_named_alone():
    extra = [frame("203.0.113.7", f"198.51.100.{n}", 9, 22) for n in range(200)]
    found = view(SCAN + extra, "dst_port")
    assert [row[0] for row in who.cells(found, Answer([found]))] == ["22"]


def test_a_few_equals_are_all_listed():
    assert view(SCAN[:1200], "dst_ip", shape=(60, 256)).outstanding == 3
