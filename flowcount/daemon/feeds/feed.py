"""What a source of steps does: live links, flow exports or a file. It holds no window."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

from flowcount.capture.exports.statistics import PROTOCOLS
from flowcount.daemon.config.settings import Counting, Settings
from flowcount.present.advice import advice
from flowcount.present.exposition import Reading
from flowcount.sketch.counts import Clues, Layout, Step
from flowcount.sketch.selection import Selection, sampled_in_words

_FEWEST_PACKETS, _MOST_PACKETS = 20, 100_000  # to judge an interface by

log = logging.getLogger(__name__)


class Interface(NamedTuple):
    """A name that is counted, as its feed describes it just now."""

    id: str  # what the state calls it: unlike its name, an exporter's cannot change
    name: str
    counting: Counting
    layout: Layout
    directions: tuple[str, ...]  # in and out; or, where they are not known, both
    backend: str
    up: bool
    blind: bool = False  # it is up, but nothing that it sends can be read
    sampling_rate: int = 1  # an exporter may see only one packet in so many
    lacks_flags: bool = False  # an exporter may leave out TCP's flags

    def selections(self) -> set[str]:
        """What chose its packets, in the words of a sketch file."""
        selection = self.counting.selection
        if self.backend in PROTOCOLS:
            selection = selection._replace(filter=None, exports=True)
        sampled = [sampled_in_words(self.sampling_rate)] if self.sampling_rate > 1 else []
        return {*selection.in_words(), *sampled}


Counted = tuple[Interface, Step]  # a part of the open step
LayoutFor = Callable[[Settings, Counting, str], Layout]  # by id; any thread may call it


class Feed(ABC):
    """Whatever ends a count, such as closing a tap, returns what had been counted."""

    @abstractmethod
    def interfaces(self) -> Iterable[Interface]: ...

    @abstractmethod
    def take(self) -> Iterable[Counted]:
        """At the end of a step: all that has been counted since the last."""

    def poll(self) -> Iterable[Counted]:
        """Do what is due between steps."""
        return ()

    def descriptors(self) -> list[int]:
        """Those that become readable when `poll` has work."""
        return []

    def timeout(self) -> float:
        """The seconds until `poll` has work, even if no descriptor is readable."""
        return math.inf

    def ignored(self) -> int:
        """How many interfaces are left out, since they are over max_interfaces."""
        return 0

    def readings(self) -> Iterable[Reading]:
        """Its own metrics, beside those of its interfaces."""
        return ()

    def check(self, settings: Settings) -> None:  # noqa: B027
        """Refuse settings that it cannot take, before any feed is changed."""

    @abstractmethod
    def configure(self, settings: Settings) -> Iterable[Counted]:
        """Take new settings, with the same step and seed."""

    @abstractmethod
    def close(self) -> Iterable[Counted]: ...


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
