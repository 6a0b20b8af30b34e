"""Each quick way gives what the obvious one does."""

import pytest

from flowcount.sketch.counts import Layout
from flowcount.sketch.fields import condition
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.networks import MAX_NETWORKS, Networks
from flowcount.sketch.sample import Sampling, union_of
from flowcount.sketch.sample_pool import SamplePool
from flowcount.sketch.shape import Shape
from flowcount.sketch.table import Table
from flowcount.sketch.tally import Tally
from flowcount.sketch.who import Question, answer
from tests.support.hosts import frame, mixed

PACKETS = mixed(1500)
KEYS = ("flow", "conversation", "src_ip", "attempt", "contact")


def sampled(packets, shape):
    tally = Tally(Layout(Shape(8, 1), 7, (), Sampling(shape, KEYS)))
    for packet in packets:
        tally.core.add_packet(frame(*packet), 1)
    return tally.take().samples


def overlapping_networks():
    hosts = [str(host) for packet in PACKETS[::37] for host in packet[:2]]
    assert {":" in each for each in hosts} == {True, False}
    lengths = {False: (32, 31, 28, 24, 9), True: (128, 126, 112, 64, 33)}
    prefixes = [f"{host}/{lengths[':' in host][n % 5]}" for n, host in enumerate(hosts)]
    edges = [["0.0.0.0/0"], ["::/0"], ["255.255.255.255", "ff00::/8"], [hosts[0], hosts[0]]]
    return edges + [prefixes[n : n + 1 + n % 3] for n in range(MAX_NETWORKS - len(edges))]


@pytest.mark.parametrize("shape", [Shape(8, 16), Shape(8, 4096)])
@pytest.mark.parametrize("count", [*KEYS, "half_open", "unanswered"])
def test_one_pass_counts_each_network_as_its_own_question_does(count, shape):
    samples, networks = sampled(PACKETS, shape), overlapping_networks()
    table, key = Table.of(samples, count), KEY_TABLE[Question(count, ()).key]
    rows = Networks(networks).rows_in(table, either_way=key.lower_end_first)
    assert len(set(rows["src"])) > 2
    for side in ("src", "dst") if "dst_ip" in key.fields else ("src",):
        wheres = (tuple(condition(f"{side}_ip", each) for each in own) for own in networks)
        totals = [answer(samples, Question(count, (), where), 0).total for where in wheres]
        assert [tuple(table.estimate(each)) for each in rows[side]] == list(map(tuple, totals))


@pytest.mark.parametrize("pools", [1, 2])
@pytest.mark.parametrize("shape", [Shape(3, 2), Shape(8, 4), Shape(15, 32), Shape(5, 16)])
def test_a_joined_window_is_the_folded_union_of_the_windows(shape, pools):
    small = Sampling(Shape(8, 4), ("flow", "attempt", "contact"))
    held = [SamplePool(Sampling(shape, KEYS), 7, 6, 0) for _ in range(pools)]
    for step in range(1, 8):
        for side, pool in enumerate(held):
            pool.advance(step, sampled(PACKETS[150 * step + 70 * side :][:200], shape))
    for steps in (1, 3, 6):
        expected = union_of(pool.window(steps) for pool in held).folded(small)
        assert held[0].joined_window(held[1] if pools > 1 else None, steps, small) == expected
