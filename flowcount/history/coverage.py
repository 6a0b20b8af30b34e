"""The span that an answer from a history really covers, and how much of it was watched."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from flowcount.sketch.container import whole_number
from flowcount.text import printable
from flowcount.units import LAST_TIME


class Coverage(NamedTuple):
    since: int
    until: int
    watched: dict[str, float]  # by interface, the share of the span
    sampled: float = 1  # of the packets, the share whose addresses are still kept
    intervals: dict[int, float] | None = None  # by start, the share of each that was watched
    asked_for: Sequence[str] = ("*",)  # the interfaces

    @property
    def share(self) -> float:
        return max(self.watched.values(), default=0)

    def joined(self, other: "Coverage") -> "Coverage":
        """Of another daemon. Where both have an interface of one name, the worse one counts."""
        since, until = min(self.since, other.since), max(self.until, other.until)
        watched: dict[str, float] = {}
        for each in (self, other):
            for name, share in each.watched.items():
                own = share * (each.until - each.since) / (until - since)
                watched[name] = min(own, watched.get(name, 1))
        return Coverage(
            since, until, watched, min(self.sampled, other.sampled), None, self.asked_for
        )

    def fields(self) -> dict[str, Any]:
        """For the header of a sketch file that a daemon serves."""
        return {name: getattr(self, name) for name in ("since", "until", "watched", "sampled")}

    @classmethod
    def from_fields(cls, fields: Any) -> "Coverage":
        since, until = (whole_number(fields[end], LAST_TIME) for end in ("since", "until"))
        if since >= until:
            raise ValueError
        watched = {printable(name): _share(each) for name, each in fields["watched"].items()}
        return cls(since, until, watched, _share(fields.get("sampled", 1)))


def _share(given: float) -> float:
    if not 0 <= given <= 1:
        raise ValueError
    return given
