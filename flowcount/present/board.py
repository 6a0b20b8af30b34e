"""The links at one moment, for one window: what the live page and `top` both show."""

from typing import NamedTuple

from flowcount.capture.exports.statistics import PROTOCOLS
from flowcount.present.plausible import Estimates
from flowcount.present.verdict import Verdict
from flowcount.sketch.counts import BOTH, DIRECTIONS

Rates = dict[str, dict[str, float]]  # a second: by direction, and "packets" or "new_flows"
Past = dict[str, list[float]]  # by key, the last estimates in the board's direction


class Link(NamedTuple):
    name: str
    distinct: dict[str, Estimates]  # by direction; with no estimates if it was not watched
    packets: dict[str, float]  # by direction, since the daemon started
    rates: Rates
    past: Past
    backend: str = ""
    up: bool = True
    coverage: float = 1
    dropped: float = 0
    sampling_rate: float = 1
    new_keys: tuple[str, ...] = ()  # added so lately that they have missed packets of the window
    load: float | None = None  # its flows, over those that are usual for it

    @property
    def sides(self) -> list[str]:
        """In and out, or just both for a source that has no directions."""
        return [way for way in DIRECTIONS if way in self.distinct] or [BOTH]

    @property
    def key(self) -> str:
        """The one that stands for the link where there is room for only one."""
        return next((key for each in self.distinct.values() for key in each), "flow")

    @property
    def exported(self) -> bool:
        return self.backend in PROTOCOLS

    @property
    def ended(self) -> bool:
        """A played file's end is no fault."""
        return not self.up and self.backend == "file"


class Board(NamedTuple):
    links: list[Link]
    window: str
    windows: list[str]  # all that are configured; none from a daemon that sends only trends
    step_seconds: float  # between two values of a link's past
    verdict: Verdict | None = None  # None from an older daemon

    @property
    def directions(self) -> list[str]:
        found = {way for link in self.links for way in link.distinct}
        return [way for way in (*DIRECTIONS, BOTH) if way in found]
