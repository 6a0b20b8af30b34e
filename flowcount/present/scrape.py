"""Readings as the text of a scrape.

prometheus-client spells out every series anew each time, which for a hundred interfaces takes most
of the daemon's CPU. Here it spells each once, and only the values are written again.
"""

from collections.abc import Callable, Iterable
from functools import cache
from operator import add
from typing import Any

from prometheus_client.utils import floatToGoString

from flowcount.present.exposition import Exposed, Family, Reading

_END = "# EOF\n"  # OpenMetrics' last line

Encoder = Callable[[Any], bytes]
_spelt: Callable[[float], str] = floatToGoString
Labels = tuple[str, ...]


class Speller:
    """For one format. It remembers only the series of its last call."""

    def __init__(self, encode: Encoder) -> None:
        self._encode = encode
        self._starts: dict[str, dict[Labels, str]] = {}  # by family: each line, up to its value

    def _by_library(self, readings: Iterable[Reading]) -> list[str]:
        text = self._encode(Exposed(readings)).decode().removesuffix(_END)
        return [f"{line}\n" for line in text.split("\n")[:-1]]

    def text(self, readings: Iterable[Reading]) -> bytes:
        """Without OpenMetrics' last line, so that more can follow."""
        # In columns, since the garbage collector would walk every reading that was kept.
        columns: dict[str, tuple[Family, list[Labels], list[float]]] = {}
        for family, labels, value, _ in readings:
            if not (column := columns.get(family.name)):
                column = columns[family.name] = family, [], []
            column[1].append(labels)
            column[2].append(value)
        before, self._starts, written = self._starts, {}, []
        ending = cache(lambda value: f" {_spelt(value)}\n")
        for name, (family, series, values) in columns.items():
            known = before.get(name, {})
            new = [each for each in series if each not in known] or series[:1]
            spelt = self._by_library(Reading(family, each, 0) for each in new)
            written += spelt[: -len(new)]  # the family's help and type
            for each, line in zip(new, spelt[-len(new) :], strict=True):
                known[each] = line.rpartition(" ")[0]
            starts = [known[each] for each in series]
            same = len(known) == len(series)
            self._starts[name] = known if same else dict(zip(series, starts, strict=True))
            written.append("".join(map(add, starts, map(ending, values))))
        return "".join(written).encode()
