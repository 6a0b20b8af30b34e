"""An interface's last estimates and rates, for the live page and `top`. It is not saved."""

from array import array
from collections.abc import Mapping
from typing import NamedTuple

from flowcount.sketch.estimators import Estimate

REMEMBERED_STEPS = 120

Series = tuple[str, str, int]  # a direction, a key, and a window in steps


class Totals(NamedTuple):
    packets: float
    new_flows: float


class _Moment(NamedTuple):
    step: int
    places: dict[Series, int]  # in `figures`; moments share it until a reload
    figures: "array[float]"  # each series' estimate, lower end and upper end
    totals: Mapping[str, Totals]  # by direction, since the daemon started


class Trend:
    """The step loop alone records. Readers need no lock, since the moments are replaced whole."""

    def __init__(self) -> None:
        self._moments: tuple[_Moment, ...] = ()

    def record(
        self, step: int, estimates: Mapping[Series, Estimate], totals: Mapping[str, Totals]
    ) -> None:
        places = self._moments[-1].places if self._moments else {}
        if list(places) != list(estimates):
            places = {series: 3 * number for number, series in enumerate(estimates)}
        figures = array("f", [n for e in estimates.values() for n in (e.value, e.lower, e.upper)])
        kept = (each for each in self._moments if step - REMEMBERED_STEPS < each.step < step)
        self._moments = (*kept, _Moment(step, places, figures, totals))

    def estimates(self, series: Series) -> list[tuple[int, Estimate]]:
        """Each with its step, oldest first."""
        found = []
        for step, places, figures, _ in self._moments:
            if (place := places.get(series)) is not None:
                value, lower, upper = figures[place : place + 3]
                found.append((step, Estimate(value, 0, lower, upper, lower == upper)))
        return found

    def rise(self, direction: str, steps: int) -> Totals | None:
        """For each step, on average over the last `steps`, or over as many as there have been."""
        if len(moments := self._moments) < 2:
            return None
        *earlier, last = moments
        first = next((each for each in earlier if each.step >= last.step - steps), earlier[-1])
        ends = zip(first.totals[direction], last.totals[direction], strict=True)
        return Totals(*((after - before) / (last.step - first.step) for before, after in ends))
