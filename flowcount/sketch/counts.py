"""What has been counted: in one stream of packets, in one step, and on a set of interfaces."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

from flowcount.errors import UsageError
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import FORMAT_VERSIONS, SKIP_REASONS, VERDICTS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples, Sampling, union_of
from flowcount.sketch.shape import Shape

DIRECTIONS = ("in", "out")
BOTH = "both"
NO_PACKETS = (0,) * len(VERDICTS)


class Layout(NamedTuple):
    """All that decides which cells a packet changes."""

    shape: Shape
    seed: int
    keys: tuple[str, ...]
    sampling: Sampling | None = None

    @property
    def format_version(self) -> int:
        """The lowest version of sketch and state files that can hold it."""
        keys = (*self.keys, *(self.sampling.keys if self.sampling else ()))
        return max(2 if self.sampling else 1, *(FORMAT_VERSIONS.get(key, 3) for key in keys))

    def empty_counts(self) -> "Counts":
        return Counts(
            self.empty_sketches(), samples=self.sampling and self.sampling.empty(self.seed)
        )

    def empty_sketches(self) -> dict[str, MinCount]:
        return {
            key: MinCount.from_cells(self.shape.empty_cells(), self.shape, self.seed, key)
            for key in self.keys
        }


class Clues(NamedTuple):
    """To why a count may not be what the user wanted. See native/sketch/tally.h."""

    examined: int = 0  # packets
    found: tuple[tuple[int, int], ...] = ()  # each clue, and how many packets gave it

    def joined(self, other: "Clues") -> "Clues":
        found = Counter(dict(self.found)) + Counter(dict(other.found))
        return Clues(self.examined + other.examined, tuple(sorted(found.items())))


class Counts(NamedTuple):
    sketches: dict[str, MinCount]
    verdicts: Sequence[int] = NO_PACKETS
    clues: Clues = Clues()
    samples: Samples | None = None

    @property
    def packets(self) -> int:
        return sum(self.verdicts)

    @property
    def skipped(self) -> dict[str, int]:
        return dict(zip(SKIP_REASONS, self.verdicts[1:], strict=True))

    @property
    def shape(self) -> Shape:
        return next(iter(self.sketches.values())).shape

    def estimates(self) -> dict[str, Estimate]:
        return {key: sketch.estimate() for key, sketch in self.sketches.items()}

    def joined(self, other: "Counts") -> "Counts":
        return Counts(
            {key: sketch | other.sketches[key] for key, sketch in self.sketches.items()},
            tuple(map(add, self.verdicts, other.verdicts)),
            self.clues.joined(other.clues),
            union_of([self.samples, other.samples]),
        )

    def reshaped(self, layout: Layout) -> "Counts":
        """Folded to a shape no larger, with just those keys. Those that it lacks are empty."""
        blank, _, _, samples = layout.empty_counts()
        kept = {key: blank[key] | each for key, each in self.sketches.items() if key in blank}
        folded = union_of([samples, self.samples])
        if samples and folded and folded.sampling.shape == samples.sampling.shape:
            samples = Samples(samples.by_key | folded.by_key, samples.answers | folded.answers)
        return self._replace(sketches=blank | kept, samples=samples)


class Step(NamedTuple):
    """What one interface has counted in one step, or in a part of it."""

    counts: dict[str, Counts]  # by direction
    dropped: int = 0
    lost_inserts: int = 0
    lost_keys: int = 0

    @property
    def packets(self) -> int:
        return sum(each.packets for each in self.counts.values())

    def joined(self, other: "Step") -> "Step":
        return Step(
            {way: counts.joined(other.counts[way]) for way, counts in self.counts.items()},
            self.dropped + other.dropped,
            self.lost_inserts + other.lost_inserts,
            self.lost_keys + other.lost_keys,
        )

    def reshaped(self, layout: Layout) -> "Step":
        return self._replace(
            counts={way: each.reshaped(layout) for way, each in self.counts.items()}
        )


class Census:
    """Counts by interface: what a sketch file holds. Joining is commutative and associative."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout  # its shape is the one that all interfaces fold to
        self.interfaces: dict[str, Counts] = {}
        self.span: tuple[int, int] | None = None  # the earliest and the latest packet's time
        self.selections: set[str] = set()  # the filters and the like that chose the packets
        self.complete = True

    def add(self, name: str, counts: Counts) -> None:
        known = self.interfaces.get(name)
        self.interfaces[name] = known.joined(counts) if known else counts
        self.layout = self.layout._replace(shape=self.layout.shape.common(counts.shape))

    def note_times(self, times: Iterable[int]) -> None:
        if known := [*times, *(self.span or ())]:
            self.span = min(known), max(known)

    def absorb(self, other: "Census") -> None:
        require_same_seed(self.layout, other.layout)
        if other.layout.keys != self.layout.keys:
            theirs, ours = (",".join(census.layout.keys) for census in (other, self))
            raise UsageError(f"it has the keys {theirs}, not {ours}: count both with the same keys")
        self.layout = self.layout._replace(shape=self.layout.shape.common(other.layout.shape))
        for name, counts in other.interfaces.items():
            self.add(name, counts)
        self.note_times(other.span or ())
        self.selections |= other.selections
        self.complete &= other.complete

    def total(self) -> Counts:
        """The union over all interfaces, without their samples."""
        blank = self.layout._replace(sampling=None).empty_counts
        if not self.interfaces:
            return blank()
        total = reduce(
            Counts.joined, (each._replace(samples=None) for each in self.interfaces.values())
        )
        return total if total.shape == self.layout.shape else total.joined(blank())

    @property
    def has_samples(self) -> bool:
        return any(counts.samples for counts in self.interfaces.values())

    def samples(self) -> Samples | None:
        """The union over the interfaces that have samples."""
        if not self.interfaces:
            return self.layout.empty_counts().samples
        return union_of(
            [each.samples for each in self.interfaces.values() if each.samples] or [None]
        )

    def without_samples(self) -> "Census":
        bare = Census(self.layout._replace(sampling=None))
        bare.span, bare.selections, bare.complete = self.span, self.selections, self.complete
        bare.interfaces = {
            name: each._replace(samples=None) for name, each in self.interfaces.items()
        }
        return bare


def require_same_seed(ours: Layout, theirs: Layout) -> None:
    if theirs.seed != ours.seed:
        raise UsageError(
            f"it has seed {theirs.seed}, not {ours.seed}: count both with the same --seed"
        )
