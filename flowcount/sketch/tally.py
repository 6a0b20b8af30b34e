"""Where packets are counted in the process."""

import struct

from flowcount.native import _core
from flowcount.sketch.counts import Clues, Counts, Layout
from flowcount.sketch.estimators import Estimate, Summary, optimal
from flowcount.sketch.keys import KEYS
from flowcount.sketch.selection import EVERYTHING, Selection
from flowcount.sketch.shape import Shape

_SUMMARY = struct.Struct("3Q")


class Tally:
    """Lends empty sketches to the C, which counts into `core`."""

    def __init__(self, layout: Layout, selection: Selection = EVERYTHING) -> None:
        self._layout = layout
        self._sketches = layout.empty_sketches()
        lent = tuple(self._sketches[key].cells if key in layout.keys else None for key in KEYS)
        self.core = _core.Tally(lent, layout.shape, layout.seed, selection.tunnelling())

    def finish(self) -> Counts:
        """What it has counted, with no copy. It must count no more."""
        verdicts = self.core.take_packets()
        return Counts(self._sketches, verdicts, Clues(sum(verdicts), tuple(self.core.take_clues())))

    def take(self) -> Counts:
        """What it has counted since it was last asked."""
        copies = {key: sketch.union() for key, sketch in self._sketches.items()}
        for sketch in self._sketches.values():
            sketch.cells[:] = self._layout.shape.empty_cells()
        return self.finish()._replace(sketches=copies)

    def drain_logged(self) -> list[Estimate]:
        """For each key, of the timeline's entries that `core` was given since the last call."""
        summaries = dict(zip(KEYS, _SUMMARY.iter_unpack(self.core.drain_logged()), strict=True))
        return [optimal(Summary(self._layout.shape, *summaries[key])) for key in self._layout.keys]


def packet_tally(selection: Selection = EVERYTHING) -> Tally:
    """One of packets and clues alone, with no sketches."""
    return Tally(Layout(Shape(1, 1), 0, ()), selection)
