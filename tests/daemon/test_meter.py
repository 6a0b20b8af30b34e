from hypothesis import given
from hypothesis import strategies as st

from flowcount.daemon.meter import Meter
from flowcount.sketch.counts import Layout, Step
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import Tally
from tests.support.captures import flows

LAYOUT = Layout(Shape(2, 2), 0, ("flow",))


@given(st.lists(st.sampled_from([0, 0, 0, 1, 40]), max_size=40))
def test_estimates_kept_over_idle_steps_are_those_of_the_windows(sizes):
    meter = Meter(LAYOUT, ("both",), horizon=9, now=0, budget=0)
    for now, size in enumerate(sizes, 1):
        tally = Tally(LAYOUT)
        for frame in flows(range(20 * now, 20 * now + size)):
            tally.core.add_packet(frame, 1)
        meter.add(Step({"both": tally.finish()}))
        meter.close_step(now, 1)
        windows = [("both", "flow", steps) for steps in (1, 4, 9)]
        assert meter.measure([1, 4, 9]) == {
            each: meter.window(*each).estimate() for each in windows
        }
