import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcount.daemon.meter import Meter
from flowcount.sketch.counts import Layout, Step
from flowcount.sketch.sample import Sampling
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from tests.support.captures import flows

LAYOUT = Layout(Shape(2, 2), 0, ("flow",))
SAMPLED = LAYOUT._replace(sampling=Sampling(Shape(8, 8), ("flow",)))


def step_of(numbers, layout):
    tally = Tally(layout)
    for frame in flows(numbers):
        tally.core.add_packet(frame, 1)
    return Step({"both": tally.finish()})


@given(st.lists(st.sampled_from([0, 0, 0, 1, 40]), max_size=40))
def test_estimates_kept_over_idle_steps_are_those_of_the_windows(sizes):
    meter = Meter(LAYOUT, ("both",), horizon=9, now=0, budget=0)
    for now, size in enumerate(sizes, 1):
        meter.add(step_of(range(20 * now, 20 * now + size), LAYOUT))
        meter.close_step(now, 1)
        windows = [("both", "flow", steps) for steps in (1, 4, 9)]
        assert meter.measure([1, 4, 9]) == {
            each: meter.window(*each).estimate() for each in windows
        }


@pytest.mark.parametrize(
    ("shape", "horizon"), [(Shape(8, 8), 5), (Shape(8, 8), 20), (Shape(8, 2), 9), (Shape(6, 4), 5)]
)
def test_reshaping_keeps_the_samples_of_closed_steps_and_of_the_open_one(shape, horizon):
    meter = Meter(SAMPLED, ("both",), horizon=9, now=0, budget=0)
    meter.add(step_of(range(40), SAMPLED))
    meter.close_step(1, 1)
    meter.add(step_of(range(40, 80), SAMPLED))
    layout = SAMPLED._replace(sampling=Sampling(shape, ("flow",)))
    meter.reshape(layout, horizon, 0)
    meter.add(step_of(range(80, 120), layout))
    meter.close_step(2, 1)
    for steps, numbers in ((1, range(40, 120)), (2, range(120))):
        assert meter.samples("both", steps) == step_of(numbers, layout).counts["both"].samples
        assert not meter.partly_counted(steps, samples=True)


def test_a_new_key_is_partly_counted_just_while_the_window_holds_packets_that_it_missed():
    meter = Meter(LAYOUT, ("both",), horizon=9, now=0, budget=0)
    meter.add(step_of(range(5), LAYOUT))
    meter.reshape(SAMPLED._replace(keys=("flow", "src_ip")), 9, 0)
    found = []
    for now in range(1, 5):
        meter.close_step(now, 1)
        found.append((meter.partly_counted(3), meter.partly_counted(3, samples=True)))
    assert found == [*(({"src_ip": seen}, {"flow": seen}) for seen in range(3)), ({}, {})]
