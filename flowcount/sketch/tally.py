"""Where packets are counted in the process."""

from flowcount.native import _core
from flowcount.sketch.counts import Counts, Layout
from flowcount.sketch.keys import KEYS
from flowcount.sketch.selection import EVERYTHING, Selection


class Tally:
    """Lends empty sketches to the C, which counts into `core`."""

    def __init__(self, layout: Layout, selection: Selection = EVERYTHING) -> None:
        self._layout = layout
        self._sketches = layout.empty_sketches()
        lent = tuple(self._sketches[key].cells if key in layout.keys else None for key in KEYS)
        self.core = _core.Tally(lent, layout.shape, layout.seed, selection.decapsulate)

    def finish(self) -> Counts:
        """What it has counted, with no copy. It must count no more."""
        return Counts(self._sketches, self.core.take_packets())

    def take(self) -> Counts:
        """What it has counted since it was last asked."""
        copies = {key: sketch.union() for key, sketch in self._sketches.items()}
        for sketch in self._sketches.values():
            sketch.cells[:] = self._layout.shape.empty_cells()
        return Counts(copies, self.core.take_packets())
