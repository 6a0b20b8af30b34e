"""A sample is exactly that of a fresh pass, however it came about."""

import mmh3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcount.sketch.counts import Layout
from flowcount.sketch.estimators import group_of_sample, size_surely_sampled
from flowcount.sketch.sample import Sampling, union_of
from flowcount.sketch.sample_pool import SamplePool, sample_pool_bytes
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from flowcount.sketch.who import answers, parse_query
from tests.support import reference
from tests.support.hosts import frame, mixed

PACKETS = mixed(1500)
streams = st.builds(
    lambda start, size: PACKETS[start : start + size], st.integers(0, 1200), st.integers(0, 300)
)
shapes = st.builds(Shape, st.integers(3, 15), st.sampled_from([1, 2, 8]))


def sampled(packets, shape, seed=0):
    tally = Tally(Layout(Shape(8, 1), seed, ("flow",), Sampling(shape)))
    for packet in packets:
        tally.core.add_packet(frame(*packet), 1)
    return tally.take().samples


@given(streams, shapes | st.just(Shape(63, 1)), st.integers(0, 9))
def test_it_equals_the_reference(packets, shape, seed):
    keys = [
        reference.keys_of(src, dst, protocol, p, q, flags)
        for src, dst, p, q, flags, protocol in packets
    ]
    for key, sample in sampled(packets, shape, seed).by_key.items():
        assert sample.entries == reference.sample(
            [each[key] for each in keys if key in each], *shape, seed
        )


@given(streams, streams, shapes, shapes)
def test_union_is_the_sample_of_the_joined_streams(a, b, shape_a, shape_b):
    assert union_of([sampled(a, shape_a), sampled(b, shape_b)]) == sampled(
        a + b, shape_a.common(shape_b)
    )


@given(st.lists(st.tuples(streams, st.sampled_from([1, 1, 2, 30])), max_size=8), shapes, shapes)
def test_every_window_is_a_fresh_sample_also_once_folded(script, shape, other):
    horizon, closed = 5, []
    pool = SamplePool(Sampling(shape), 0, horizon, 0)
    for packets, steps in script:
        assert not pool.advance(len(closed) + 1, sampled(packets, shape))
        closed += [packets] + [[]] * (steps - 1)
        pool.advance(len(closed))
    for size in (shape, shape.common(other)):
        pool = pool.resized(Sampling(size), horizon)
        for length in range(1, horizon + 1):
            assert pool.window(length) == sampled(
                [p for step in closed[-length:] for p in step], size
            )


def test_a_pool_stays_within_its_size_under_the_worst_traffic():
    """No step's keys displace any earlier ones."""
    sampling = Sampling(Shape(8, 1), ("flow",))
    blank = sampling.empty(0)
    keys = [bytes(9) + n.to_bytes(4) for n in range(4000)]
    entries = reference.sample(keys, len(keys), 1)
    pool, coarsened = SamplePool(sampling, 0, 360, 0), 0
    for now in range(1, 500):
        step = blank.by_key["flow"]._replace(entries=entries[now * 128 : now * 128 + 128])
        coarsened += pool.advance(now, blank._replace(by_key={"flow": step}))
        assert sum(map(len, pool.sections())) <= sample_pool_bytes(sampling, 360)
    assert coarsened > 10


@pytest.mark.parametrize("share", [0.001, 0.1, 0.5, 0.9, 0.999])
@pytest.mark.parametrize("expected_keys", [8, 13, 50])
def test_the_interval_holds_for_listed_groups(share, expected_keys):
    size = round(expected_keys / share)
    found = np.random.default_rng(1).binomial(size, share, 20_000)
    listed = [group_of_sample(int(n), share, 1 / share) for n in found if n >= 8]
    assert np.mean([each.lower <= size <= each.upper for each in listed]) >= 0.94


def test_the_floor():
    assert size_surely_sampled(8, 0.0001) == pytest.approx(13.2 / 0.0001, rel=0.01)
    assert size_surely_sampled(8, 0.9999) == 8


@pytest.mark.parametrize("count", ["flow", "half_open"])
def test_groups_of_both_versions_are_unbiased_and_their_intervals_hold(count):
    packets = [
        (f"192.0.2.{n % 200}", "192.0.2.201", n, n, flags, 6)
        for n in range(1, 3000)
        for flags in (2, 16)
    ]
    hosts = {"198.51.100.1": "192.0.2.1", "2001:db8::1": "2001:db8::2"}
    packets += [(src, dst, 9, n, 2, 6) for src, dst in hosts.items() for n in range(1000)]
    frames, found = [frame(*each) for each in packets], {src: [] for src in hosts}
    for seed in range(150):
        tally = Tally(Layout(Shape(8, 1), seed, ("flow",), Sampling(Shape(8, 64))))
        for each in frames:
            tally.core.add_packet(each, 1)
        for row in answers(tally.finish().samples, parse_query(count, top=2))[0].rows:
            found[row.group["src_ip"]].append(row.estimate)
    for estimates in found.values():
        values = [each.value for each in estimates]
        assert len(values) == 150
        assert abs(np.mean(values) - 1000) < 4 * np.std(values) / 150**0.5
        assert np.mean([each.lower <= 1000 <= each.upper for each in estimates]) > 0.88


def test_in_a_full_pool_no_attempt_outlives_its_answer():
    """A fading flood fills the pool. Beside it a server answers all."""
    sampling = Sampling(Shape(8, 8), ("attempt",))
    pool, layout = SamplePool(sampling, 0, 360, 0), Layout(Shape(8, 1), 0, ("flow",), sampling)
    victim, server = "192.0.2.80", "192.0.2.25"
    hashed = sorted(
        (
            mmh3.hash64(reference.keys_of(src, victim, 6, 9, 80, 2)["attempt"], signed=False)[0]
            << 3
            & (1 << 64) - 1,
            src,
        )
        for src in (f"10.{n >> 16}.{n >> 8 & 255}.{n & 255}" for n in range(12_000))
    )
    coarsened, query = 0, parse_query("half_open", where=f"dst_ip={server}")
    for now in range(1, 151):
        tally = Tally(layout)
        for _, src in hashed[now * 80 - 80 : now * 80]:  # ever larger hashes displace none
            tally.core.add_packet(frame(src, victim, 9, 80, 2), 1)
        for client in range(4):
            tally.core.add_packet(frame(f"172.16.{now}.{client}", server, 9, 25, 2), 1)
            tally.core.add_packet(frame(f"172.16.{now}.{client}", server, 9, 25, 16), 1)
        coarsened += pool.advance(now, tally.finish().samples)
        for steps in (6, 30, 60):
            assert answers(pool.window(steps), query)[0].total.value == 0, (now, steps)
    assert coarsened > 5
