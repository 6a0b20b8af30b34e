from hypothesis import given
from hypothesis import strategies as st

from flowcount import MinCount, SlidingMinCount
from tests.support import reference
from tests.support.cells import cells_of

items = st.lists(st.integers(0, 400).map(lambda number: number.to_bytes(2)), max_size=150)
shapes = st.tuples(st.integers(3, 20), st.sampled_from([1, 2, 4, 16]))
seeds = st.integers(0, 2**32 - 1)


def sketch(stream, shape, seed=0):
    made = MinCount(k=shape[0], m=shape[1], seed=seed)
    made.update(stream)
    return made


@given(items, shapes, seeds)
def test_it_equals_the_reference(stream, shape, seed):
    assert list(cells_of(sketch(stream, shape, seed))) == reference.cells(stream, *shape, seed)


@given(items, shapes, st.randoms())
def test_order_and_repeats_change_nothing(stream, shape, dice):
    one_by_one = sketch([], shape)
    for item in dice.sample(stream * 2, len(stream) * 2):
        one_by_one.add(item)
    assert one_by_one == sketch(stream, shape)


@given(items, items, shapes, shapes)
def test_union_is_the_sketch_of_the_joined_streams(a, b, shape_a, shape_b):
    smaller = tuple(map(min, shape_a, shape_b))
    assert sketch(a, shape_a) | sketch(b, shape_b) == sketch(a + b, smaller)


@given(items, items, shapes)
def test_the_parts_of_a_union_add_up(a, b, shape):
    a, b = sketch(a, shape), sketch(b, shape)
    parts = (a & b).value + (a - b).value + (b - a).value
    assert abs(parts - (a | b).estimate().value) < 1e-6


@given(st.lists(st.tuples(items, st.sampled_from([1, 1, 1, 2, 30])), max_size=14), shapes)
def test_every_window_is_a_fresh_sketch_of_its_items(script, shape):
    horizon, closed = 7, []
    sliding = SlidingMinCount(horizon, k=shape[0], m=shape[1])
    for stream, steps in script:
        sliding.update(stream)
        sliding.advance(steps)
        closed += [stream] + [[]] * (steps - 1)
        for length in range(1, horizon + 1):
            inside = [item for step in closed[-length:] for item in step]
            assert sliding.window(length) == sketch(inside, shape)
    assert sliding.coarsened == 0
