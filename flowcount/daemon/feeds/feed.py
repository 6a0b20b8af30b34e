"""What the service needs from a source of steps: live links, flow exports or a file."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

from flowcount.daemon.config.settings import Counting, Settings
from flowcount.daemon.exporter import Exporter
from flowcount.daemon.meter import Meter
from flowcount.present.advice import advice
from flowcount.present.exposition import Reading
from flowcount.sketch.counts import Clues, Layout, Step
from flowcount.sketch.sample import Sampling
from flowcount.sketch.selection import Selection
from flowcount.sketch.shape import fold_for_memory

_FEWEST_PACKETS, _MOST_PACKETS = 20, 100_000  # to judge an interface by

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Interface:
    """A name that is counted."""

    meter: Meter
    counting: Counting
    backend: str
    up: bool
    sampling_rate: int = 1  # an exporter may see one packet in so many
    lacks_flags: bool = False  # or leave TCP's out


class Adviser:
    """Says once why an interface's counts may not be what the user wanted."""

    def __init__(self, name: str, selection: Selection, *, live: bool) -> None:
        self._name, self._selection, self._live = name, selection, live
        self._clues: Clues | None = Clues()

    def hear(self, step: Step) -> None:
        if self._clues is not None:
            clues = (counts.clues for counts in step.counts.values())
            self._clues = reduce(Clues.joined, clues, self._clues)
            if self._clues.examined >= _FEWEST_PACKETS:
                self.speak()

    def speak(self) -> None:
        if self._clues is not None:
            lines = advice(self._clues, self._selection, live=self._live)
            for line in lines:
                log.warning("%s: %s", self._name, line)
            if lines or self._clues.examined >= _MOST_PACKETS:
                self._clues = None


class Feed(ABC):
    ignored = 0  # links over max_interfaces

    @abstractmethod
    def interfaces(self) -> Mapping[str, Interface]: ...

    def meters(self) -> dict[str, Meter]:
        """All that the state must keep."""
        return {name: each.meter for name, each in self.interfaces().items()}

    def exporters(self) -> list[Exporter]:
        """All that the state must keep of them, beside their meters."""
        return []

    def readings(self) -> Iterable[Reading]:
        """Beside those of its interfaces."""
        return ()

    def take_discarded(self) -> dict[str, Meter]:
        """The meters that have had to make way for empty ones since the last call."""
        return {}

    @abstractmethod
    def descriptors(self) -> list[int]:
        """Readable when `poll` may have work."""

    @abstractmethod
    def patience(self) -> float:
        """Seconds until `poll` has work even so."""

    @abstractmethod
    def poll(self) -> bool:
        """Do what is due. True if the metrics have changed."""

    @abstractmethod
    def configure(self, settings: Settings) -> None:
        """Take new settings, with the same step and seed."""

    @abstractmethod
    def close(self) -> None:
        """Stop capturing, and close the open step."""


def fitted_layout(name: str, meter: Meter, settings: Settings, counting: Counting) -> Layout | None:
    """The layout in which a meter can go on under changed settings. If none, it logs why."""
    planned, budget = settings.shape(counting), settings.budget(counting)
    held = meter.layout.shape
    shape = planned if counting.k else fold_for_memory(held, budget, settings.cost(counting))
    if shape.common(held) != shape or (budget > meter.budget and planned.cells > held.cells):
        obstacle = f"a sketch of k={held.k}, m={held.m} cannot grow to k={planned.k}, m={planned.m}"
    elif settings.bucket_minimum and shape.m < settings.buckets:
        obstacle = f"they have fewer than {settings.buckets} buckets"
    else:
        if shape != held:
            log.info("%s: folding its windows down to k=%d, m=%d", name, *shape)
        if added := [key for key in counting.keys if key not in meter.layout.keys]:
            log.info("%s: the windows of %s start empty", name, ", ".join(added))
        return Layout(
            shape,
            meter.layout.seed,
            counting.keys,
            _fitted_sampling(name, meter, settings, counting),
        )
    log.warning("%s: its windows start afresh: %s", name, obstacle)
    return None


def _fitted_sampling(
    name: str, meter: Meter, settings: Settings, counting: Counting
) -> Sampling | None:
    """Samples never cost the counts their windows: if they must grow, they alone start afresh."""
    planned, held = settings.sampling(counting), meter.layout.sampling
    if not (planned and held and counting.who):
        return planned
    folded = fold_for_memory(held.shape, counting.who.memory, settings.sample_cost(counting.who))
    if 2 * folded.cells > planned.shape.cells:
        return planned._replace(shape=folded)
    log.warning("%s: its samples start afresh, to grow to %d keys", name, planned.shape.cells)
    return planned


def new_meter(
    settings: Settings, counting: Counting, seed: int, captured: tuple[str, ...], now: int
) -> Meter:
    return Meter(
        settings.layout(counting, seed), captured, settings.horizon, now, settings.budget(counting)
    )
