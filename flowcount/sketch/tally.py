"""Where packets are counted in the process."""

import struct
from array import array

from flowcount.native import _core
from flowcount.sketch.counts import Clues, Counts, Layout
from flowcount.sketch.estimators import Estimate, Summary, optimal
from flowcount.sketch.keys import KEY_NUMBERS, KEY_TABLE
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples
from flowcount.sketch.selection import EVERYTHING, Selection
from flowcount.sketch.shape import Shape

_SUMMARY = struct.Struct("3Q")


class Tally:
    """Lends empty sketches to the C, which counts into `core`."""

    def __init__(self, layout: Layout, selection: Selection = EVERYTHING) -> None:
        self.layout = layout
        self._sketches = layout.empty_sketches()
        self.core = _core.Tally(
            _lent(self._sketches), layout.shape, layout.seed, selection.tunnelling()
        )
        self._blank = layout.sampling and layout.sampling.empty(layout.seed)
        if blank := self._blank:
            kinds = tuple(each.kind for each in blank.by_key.values())
            self.core.sample(
                kinds, selection.where, _lent(blank.answers), blank.sampling.answer_shape
            )

    def finish(self) -> Counts:
        """What it has counted, with no copy. It must count no more."""
        verdicts = self.core.take_packets()
        clues = Clues(sum(verdicts), tuple(self.core.take_clues()))
        return Counts(
            self._sketches, verdicts, clues, self._blank and self._take_samples(self._blank)
        )

    def take(self) -> Counts:
        """What it has counted since it was last asked."""
        sketches, verdicts, clues, samples = self.finish()
        samples = samples and samples._replace(answers=_moved(samples.answers))
        return Counts(_moved(sketches), verdicts, clues, samples)

    def _take_samples(self, blank: Samples) -> Samples:
        by_key = {
            key: each._replace(entries=self.core.take_sample(KEY_NUMBERS[key]))
            for key, each in blank.by_key.items()
        }
        return Samples(by_key, blank.answers)

    def drain_logged(self) -> list[Estimate]:
        """For each key, of the timeline's entries that `core` was given since the last call."""
        return self.estimates_from(self.core.drain_logged())

    def estimates_from(self, packed: bytes) -> list[Estimate]:
        """For each key, from the C's summaries of sketches like its own."""
        summaries = dict(zip(KEY_TABLE, _SUMMARY.iter_unpack(packed), strict=True))
        return [optimal(Summary(self.layout.shape, *summaries[key])) for key in self.layout.keys]


def _lent(sketches: dict[str, MinCount]) -> "tuple[array[int] | None, ...]":
    return tuple(sketches[key].cells if key in sketches else None for key in KEY_TABLE)


def _moved(lent: dict[str, MinCount]) -> dict[str, MinCount]:
    """Copies. The sketches that the C counts into start again from empty."""
    copies = {key: each.union() for key, each in lent.items()}
    for each in lent.values():
        each.cells[:] = each.shape.empty_cells()
    return copies


def packet_tally(selection: Selection = EVERYTHING) -> Tally:
    """One of packets and clues alone, with no sketches."""
    return Tally(Layout(Shape(1, 1), 0, ()), selection)
