"""The pool under long and hostile traffic."""

import sys
from functools import reduce

import numpy as np
import pytest

from flowcount import MinCount, SlidingMinCount
from flowcount.native import _core
from flowcount.sketch.pool import SketchPool, pool_bytes
from flowcount.sketch.shape import Shape
from tests.support.cells import cells_of, folded_cells

SHAPE = Shape(9, 64)


def step_of(hashes):
    cells = SHAPE.empty_cells()
    for each in hashes.tolist():
        _core.add_hash(cells, SHAPE, each)
    return MinCount.from_cells(cells, SHAPE, 0, "flow")


def random_steps(sizes):
    dice = np.random.default_rng(1)
    steps = [MinCount(k=SHAPE.k, m=SHAPE.m) for _ in sizes]
    for step, size in zip(steps, sizes, strict=True):
        step.update(dice.integers(0, 2**64, size, np.uint64))
    return steps


def union(steps):
    return reduce(MinCount.union, steps)


def test_an_hour_with_a_ten_thousandfold_burst_fits_and_is_precise():
    steps = random_steps([1000] * 400 + [10_000_000] + [1000] * 359)
    pool = SketchPool(SHAPE, 360)
    assert not any(pool.advance(n, cells_of(step)) for n, step in enumerate(steps, 1))
    for length in (1, 6, 30, 359, 360):
        assert pool.window(length) == cells_of(union(steps[-length:]))


def ever_larger_values(count):
    """The worst case: no step's values displace any earlier ones."""
    buckets = np.repeat(np.arange(SHAPE.m, dtype=np.uint64), SHAPE.k) << np.uint64(58)
    cells = np.tile(np.arange(SHAPE.k, dtype=np.uint64), SHAPE.m)
    return [step_of(buckets | (cells + n * 100) << np.uint64(26)) for n in range(1, count + 1)]


def test_a_full_pool_coarsens_and_never_hides_a_value():
    steps, pool = ever_larger_values(500), SketchPool(SHAPE, 360)
    coarsened = 0
    for now, step in enumerate(steps, 1):
        coarsened += pool.advance(now, cells_of(step))
        for length in (1, 30, 360):
            window = MinCount.from_cells(pool.window(length), SHAPE, 0, "flow")
            oldest = steps.index(window)  # each window shows its oldest step alone
            assert now - 3 * length <= oldest <= max(now - length, 0)
    assert coarsened > 10


@pytest.mark.parametrize(("shape", "horizon"), [(Shape(8, 16), 50), (SHAPE, 20), (SHAPE, 500)])
def test_a_resized_pool_gives_the_folded_windows(shape, horizon):
    steps, pool = random_steps([700] * 60), SketchPool(SHAPE, 50)
    for now, step in enumerate(steps, 1):
        pool.advance(now, cells_of(step))
    resized = pool.resized(shape, horizon)
    for length in (1, 7, min(horizon, 50)):
        assert resized.window(length) == folded_cells(union(steps[-length:]), shape)


def test_the_stated_size_is_what_is_allocated():
    pool = SketchPool(Shape(9, 1024), 360)
    allocated = sum(map(sys.getsizeof, vars(pool).values()))
    assert 0 <= allocated - pool_bytes(pool.shape, 360) < 1024


def test_the_librarys_budget_covers_all_windows():
    sliding = SlidingMinCount(360, memory="1MiB")
    assert 0.85 * 2**20 < sliding.nbytes <= 2**20
    with pytest.raises(ValueError, match="from 1 to 360"):
        sliding.window(361)
