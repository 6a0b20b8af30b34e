"""What the rules find in one window, and the events that those findings add up to."""

from ipaddress import IPv4Network, IPv6Network
from typing import Any, NamedTuple

from flowcount.sketch.container import whole_number
from flowcount.sketch.estimators import Estimate
from flowcount.text import printable

KINDS = SCAN, FLOOD, SURGE = "scan", "flood", "surge"

_NAMELESS = ", whose addresses are no longer kept"

Network = IPv4Network | IPv6Network
Identity = tuple[str, str, int, int]


def name_of(network: Network) -> str:
    """An address, or a prefix."""
    return str(network.network_address if network.num_addresses == 1 else network)


def contains(outer: Network, inner: Network) -> bool:
    return inner.network_address in outer and inner.prefixlen >= outer.prefixlen


class Evidence(NamedTuple):
    """The question to `who` that shows what an event is made of."""

    count: str  # type: ignore[assignment]
    by: str
    where: str = ""


class Finding(NamedTuple):
    who: Network | None
    size: Estimate
    summary: str
    evidence: Evidence


class Event(NamedTuple):
    kind: str
    who: str | None
    start: int  # nanoseconds since 1970
    end: int | None  # None while it lasts
    peak: Estimate
    summary: str  # of the window in which it peaked
    evidence: Evidence
    interface: str = ""
    source: tuple[str, ...] = ()  # the arguments that lead `who` to the same packets
    number: int = 0  # tells it from others of its kind that began with it

    @property
    def identity(self) -> Identity:
        """What stays the same while it lasts. Its name does not: it may widen to a prefix."""
        return self.interface, self.kind, self.start, self.number

    @property
    def names_hosts(self) -> bool:
        return not self.summary.endswith(_NAMELESS)

    def without_hosts(self) -> "Event":
        summary = f"A {self.kind} of about {self.peak.value:,.0f} at its peak{_NAMELESS}"
        return self._replace(who=None, summary=summary, evidence=self.evidence._replace(where=""))

    def order(self) -> tuple[int, str, str, str]:
        return self.start, self.interface, self.kind, self.who or ""

    def overlaps(self, since: int, until: int) -> bool:
        return self.start < until and (self.end is None or self.end > since)

    def fields(self) -> dict[str, Any]:
        """As it is stored."""
        return {name: each for name, each in self._asdict().items() if name != "source"}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Event":
        *figures, exact = fields["peak"]
        value, stderr, lower, upper = map(float, figures)
        return cls(
            KINDS[KINDS.index(fields["kind"])],
            fields["who"] and printable(fields["who"]),
            whole_number(fields["start"]),
            fields["end"] and whole_number(fields["end"]),
            Estimate(value, stderr, lower, upper, bool(exact)),
            printable(fields["summary"]),
            Evidence(*map(printable, fields["evidence"])),
            printable(fields["interface"]),
            number=whole_number(fields.get("number", 0)),
        )
