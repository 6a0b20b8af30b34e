"""What any number of scans have found. Joining is commutative and associative."""

from collections.abc import Iterable
from functools import reduce

from flowcount.audit.scan import Scan
from flowcount.capture.files.inputs import Input, abridged, nothing_read
from flowcount.errors import FlowcountError
from flowcount.native import _core
from flowcount.present.advice import MOSTLY_EXPORTS, advice
from flowcount.present.findings import Findings
from flowcount.sketch.counts import Census, Clues, Layout
from flowcount.sketch.selection import Selection


class Outcome:
    def __init__(self, layout: Layout, parts: Iterable["Scan | Outcome"] = ()) -> None:
        self.census = Census(layout)
        self.excluded = self.untimed = self.examined = self.exports = 0
        self.readable = False
        self.notes: list[str] = []
        self.skipped: list[Input] = []
        self.troubled: list[Input] = []
        for part in parts:
            self.absorb(part)

    def absorb(self, other: "Scan | Outcome") -> None:
        self.census.absorb(other.census)
        if len(self.census.interfaces) > _core.MAX_INTERFACES:
            raise FlowcountError(
                f"the inputs pass the limit of {_core.MAX_INTERFACES} interfaces: "
                "replay fewer at a time"
            )
        self.excluded += other.excluded
        self.untimed += other.untimed
        self.examined += other.examined
        self.exports += other.exports
        self.readable |= other.readable
        self.notes += other.notes
        self.skipped += other.skipped
        if isinstance(other, Outcome):
            self.troubled += other.troubled
        elif other.source.problem:
            self.troubled.append(other.source)

    def findings(self, inputs: list[Input], selection: Selection) -> Findings:
        census, skipped = self.census, sorted(self.skipped)
        by_path = {each.path: each for each in (*inputs, *self.troubled)}
        for each in skipped:
            by_path.pop(each.path, None)
        read = list(by_path.values())
        if not self.readable:
            raise nothing_read([*read, *skipped])
        census.selections = set(selection.in_words())
        census.complete = not any(each.problem for each in read)
        clues = reduce(Clues.joined, (each.clues for each in census.interfaces.values()), Clues())
        passed_over = [
            f"skipped {each.name}: {str(each.problem).partition(':')[0]}" for each in skipped
        ]
        notes = (
            *abridged(sorted(self.notes), "files had text in them"),
            *abridged(passed_over, "files were skipped"),
            *advice(clues, selection),
            *([MOSTLY_EXPORTS] if 2 * self.exports > self.examined else []),
        )
        return Findings(
            census, read, selection, self.excluded, self.untimed, None, notes, tuple(skipped)
        )
