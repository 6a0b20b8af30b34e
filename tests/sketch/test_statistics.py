"""Seeded trials through the real dissector, hash and sketch. Each bound is 4 standard errors."""

import math

import numpy as np
import pytest

from benchmarks.traffic import count_into, numbered_flows
from flowcount import MinCount

K, M = 8, 32
ERROR = 1 / math.sqrt(K * M - 2)


def sketch(capture, seed, k=K, m=M):
    return count_into(MinCount(k=k, m=m, seed=seed), capture)


def coverage(estimates, truth):
    return np.mean([each.lower <= truth <= each.upper for each in estimates])


def assert_unbiased(values, truth):
    assert abs(np.mean(values) - truth) <= 4 * np.std(values) / math.sqrt(len(values))


def assert_95_percent(estimates, truth):
    assert coverage(estimates, truth) == pytest.approx(
        0.95, abs=4 * math.sqrt(0.0475 / len(estimates))
    )


@pytest.mark.parametrize("pattern", ["random", "addresses", "ports"])
@pytest.mark.parametrize("count", [0, 1, 10, 100, 256, 1000, 10_000, 100_000, 1_000_000])
def test_bias_error_and_coverage(count, pattern):
    trials = 300 if count == 1_000_000 else 1000
    capture = numbered_flows(0, count, pattern)
    estimates = [sketch(capture, seed).estimate() for seed in range(100, 100 + trials)]
    values = [each.value for each in estimates]
    assert_unbiased(values, count)
    if count >= 100_000:
        assert np.std(values) / count == pytest.approx(ERROR, rel=4 / math.sqrt(2 * trials))
    else:
        assert np.std(values) <= 1.1 * ERROR * count
    if count >= 256:
        assert_95_percent(estimates, count)
    else:
        assert coverage(estimates, count) >= 0.92


def test_one_bucket_is_unbiased():
    capture = numbered_flows(0, 5000, "ports")
    assert_unbiased([sketch(capture, seed, 8, 1).estimate().value for seed in range(4000)], 5000)


def test_giroires_estimators_are_unbiased_and_worse():
    capture = numbered_flows(0, 20_000, "random")
    sketches = [sketch(capture, seed, 3, 64) for seed in range(2000)]
    spreads = []
    for estimator in ("inverse", "sqrt", "log", "optimal"):
        values = [each.estimate(estimator).value for each in sketches]
        assert_unbiased(values, 20_000)
        spreads.append(np.std(values))
    assert spreads == sorted(spreads, reverse=True)


@pytest.mark.parametrize("shared", [3000, 15_000])
def test_intervals_of_sets_cover_the_truth(shared):
    first = numbered_flows(0, 30_000, "addresses")
    second = numbered_flows(30_000 - shared, 20_000, "addresses")
    pairs = [(sketch(first, seed, m=128), sketch(second, seed, m=128)) for seed in range(1000)]
    for operation, truth in (
        (MinCount.intersection, shared),
        (MinCount.difference, 30_000 - shared),
        (MinCount.jaccard, shared / (50_000 - shared)),
    ):
        estimates = [operation(*pair) for pair in pairs]
        assert_unbiased([each.value for each in estimates], truth)
        assert_95_percent(estimates, truth)


def test_disjoint_sets_still_have_an_upper_end():
    a, b = (sketch(numbered_flows(first, 50_000, "ports"), 1) for first in (0, 50_000))
    both = a & b
    assert (both.value, both.lower, both.exact) == (0, 0, False)
    assert both.upper == pytest.approx(3 * 100_000 / (K * M), rel=0.3)
