"""Readings as the text of a scrape.

prometheus-client spells out every series anew each time, which for a hundred interfaces takes most
of the daemon's CPU. Here it spells each once, and only the values are written again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from prometheus_client.utils import floatToGoString

from flowcount.present.exposition import Exposed, Reading

_END = "# EOF\n"  # OpenMetrics' last line

Encoder = Callable[[Any], bytes]
_spelt: Callable[[float], str] = floatToGoString
Series = tuple[str, tuple[str, ...]]


class Speller:
    """For one format. It remembers only the series of its last call."""

    def __init__(self, encode: Encoder) -> None:
        self._encode = encode
        self._lines: dict[Series, tuple[float, str]] = {}

    def _by_library(self, readings: Iterable[Reading]) -> list[str]:
        text = self._encode(Exposed(readings)).decode().removesuffix(_END)
        return [f"{line}\n" for line in text.split("\n")[:-1]]

    def text(self, readings: Iterable[Reading]) -> bytes:
        """Without OpenMetrics' last line, so that more can follow."""
        by_family: dict[str, list[Reading]] = defaultdict(list)
        for reading in readings:
            by_family[reading.family.name].append(reading)
        known, self._lines, written = self._lines, {}, []
        for name, family in by_family.items():
            new = [each for each in family if (name, each.labels) not in known] or family[:1]
            spelt = self._by_library(new)
            written += spelt[: -len(new)]  # the family's help and type
            for each, line in zip(new, spelt[-len(new) :], strict=True):
                known[name, each.labels] = each.value, line
            for _, labels, value, _ in family:
                entry = known[name, labels]
                if entry[0] != value:
                    entry = value, f"{entry[1].rpartition(' ')[0]} {_spelt(value)}\n"
                self._lines[name, labels] = entry
                written.append(entry[1])
        return "".join(written).encode()
