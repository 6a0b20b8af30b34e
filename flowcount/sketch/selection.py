"""Which packets count, and which of their headers."""

from collections.abc import Iterator
from typing import NamedTuple

from flowcount.text import printable
from flowcount.units import format_time

NEVER = (1 << 63) - 1
ALWAYS = -(1 << 63)


class Selection(NamedTuple):
    filter: str | None = None
    decapsulate: bool = False
    since: int = ALWAYS
    until: int = NEVER

    def in_words(self) -> Iterator[str]:
        if self.filter:
            yield f"filter {printable(self.filter)}"
        if self.decapsulate:
            yield "decapsulate"
        if self.since != ALWAYS:
            yield f"since {format_time(self.since)}"
        if self.until != NEVER:
            yield f"until {format_time(self.until)}"


EVERYTHING = Selection()
