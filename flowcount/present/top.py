"""What `flowcount top` shows."""

import re
import time
from collections import defaultdict, deque
from collections.abc import Iterator

from prometheus_client.parser import text_string_to_metric_families
from rich.console import Group
from rich.table import Table
from rich.text import Text

from flowcount.errors import FlowcountError, unknown
from flowcount.present import exposition as metric
from flowcount.present.exposition import Family
from flowcount.present.table import grid
from flowcount.present.wording import sparkline
from flowcount.text import printable

Labels = tuple[str, ...]

_SHOWN = (
    *(metric.DISTINCT, metric.LOWER, metric.UPPER),
    *(metric.CAPTURE_UP, metric.COVERAGE, metric.PACKETS, metric.DROPPED),
)
_FAMILIES = {family.name: family for family in _SHOWN}
# The parser takes minutes over a large page, so it gets only short lines that are wanted.
_SHOWN_LINE = re.compile(rf"\n((?:{'|'.join(_FAMILIES)})\{{.{{,2000}})(?=\n|\Z)".encode())
_FOREIGN = "that is not flowcount's /metrics"
_REMEMBERED = 200


class View:
    def __init__(self, source: str, window: str | None, direction: str) -> None:
        self.source = source
        self.trouble: str | None = None
        self._window = window or ""
        self._direction = direction
        self._values: dict[Family, dict[Labels, float]] = {}
        self._captures: dict[str, tuple[str, float]] = {}  # the backend, and whether it is up
        self._trends: dict[Labels, deque[float]] = {}

    def take(self, exposition: bytes, deadline: float) -> None:
        """It gives up once `time.monotonic()` is past the deadline."""
        values = _read(exposition, deadline)
        self._values, self.trouble = values, None
        self._captures = {name: (how, up) for (name, how), up in values[metric.CAPTURE_UP].items()}
        self._trends = {
            labels: self._trends.get(labels) or deque(maxlen=_REMEMBERED)
            for labels in values[metric.DISTINCT]
        }
        for labels, value in values[metric.DISTINCT].items():
            self._trends[labels].append(value)
        self._window = self._window or next(iter(self._choices("window")), "")

    def _choices(self, label: str) -> list[str]:
        position = metric.DISTINCT.labels.index(label)
        return list(dict.fromkeys(labels[position] for labels in self._values[metric.DISTINCT]))

    def check_choice(self) -> None:
        for label, chosen in (("window", self._window), ("direction", self._direction)):
            if (choices := self._choices(label)) and chosen not in choices:
                raise unknown(label, chosen, choices)

    def press(self, key: str) -> bool:
        """False to quit."""
        if key == "w":
            self._window = _after(self._window, self._choices("window"))
        elif key == "d":
            self._direction = _after(self._direction, self._choices("direction"))
        return key not in ("q", "")

    def _by_interface(self) -> dict[str, list[Labels]]:
        """The busiest interface first."""
        distinct, found = self._values[metric.DISTINCT], defaultdict(list)
        for labels in distinct:
            interface, direction, _, window = labels
            if (direction, window) == (self._direction, self._window):
                found[interface].append(labels)
        return dict(sorted(found.items(), key=lambda each: -distinct[each[1][0]]))

    def _figures(self, labels: Labels) -> list[str]:
        value = self._values[metric.DISTINCT][labels]
        lower, upper = (self._values[end].get(labels) for end in (metric.LOWER, metric.UPPER))
        margin = "?"
        if lower is not None and upper is not None:
            margin = "exact" if lower == upper else f"±{max(upper - value, value - lower):,.0f}"
        return [labels[2], f"{value:,.0f}", margin]

    def _status(self, interface: str) -> str:
        """A proxy may have dropped any series, and then its part is left out."""
        backend, up = self._captures.get(interface, ("", 1))
        coverage = self._values[metric.COVERAGE].get((interface, self._window), 1)
        dropped = self._values[metric.DROPPED].get((interface,))
        packets = self._values[metric.PACKETS].get((interface, self._direction))
        parts = (
            backend if up else "ended" if backend == "file" else "DOWN",
            f"{packets:,.0f} packets" if packets is not None else "",
            f"{dropped:,.0f} DROPPED" if dropped else "",
            f"{coverage:.0%} of the window watched" if coverage < 0.995 else "",
        )
        return ", ".join(filter(None, parts))

    def plain(self) -> Table:
        rows = (
            [
                interface,
                self._direction,
                self._window,
                *self._figures(labels),
                self._status(interface),
            ]
            for interface, series in self._by_interface().items()
            for labels in series
        )
        headings = ("interface", "direction", "window", "key", "distinct", "± 95%", "capture")
        return grid(headings, rows, "<<<<>><")

    def screen(self, width: int, height: int) -> Group:
        room, lines = max(height - 4, 1), list(self._lines(width))
        hidden = f"   ({len(lines) - room} more lines)" if len(lines) > room else ""
        title = Text(f"flowcount  {self.source}  last {self._window}, {self._direction}", "bold")
        footer = Text(f"w window   d direction   q quit{hidden}", "dim")
        heading = Text(_columns("", "distinct", "± 95%") + "trend", "bold underline")
        shown = [title, Text(self.trouble or "", "bold red"), heading, *lines[:room], footer]
        for line in shown:
            line.truncate(width, overflow="ellipsis")
        return Group(*shown)

    def _lines(self, width: int) -> Iterator[Text]:
        columns = max(width - len(_columns("", "", "")), 1)
        for interface, series in self._by_interface().items():
            status = self._status(interface)
            alarming = "DOWN" in status or "DROPPED" in status
            yield Text.assemble(
                (interface, "bold cyan"), "  ", (status, "red" if alarming else "dim")
            )
            for labels in series:
                trend = sparkline(list(self._trends[labels])[-columns:], columns)
                yield Text.assemble(_columns(*self._figures(labels)), (trend, "green"))


def _read(exposition: bytes, deadline: float) -> dict[Family, dict[Labels, float]]:
    page = b"\n" + exposition
    if f"\n{metric.BUILD_INFO.name}{{".encode() not in page:
        raise FlowcountError(_FOREIGN)
    values: dict[Family, dict[Labels, float]] = defaultdict(dict)
    for line in _SHOWN_LINE.finditer(page):
        if time.monotonic() > deadline:
            raise FlowcountError("its answer is too long to read in time: raise --timeout")
        try:
            (parsed,) = text_string_to_metric_families(line[1].decode())
            (sample,) = parsed.samples
            family = _FAMILIES[sample.name]
            labels = tuple(printable(sample.labels[name]) for name in family.labels)
        except (ValueError, LookupError, OverflowError):
            raise FlowcountError(_FOREIGN) from None
        if 0 <= sample.value < 1 << 64:  # NaN and the like are as good as missing
            values[family][labels] = sample.value
    return values


def _columns(key: str, count: str, margin: str) -> str:
    return f"  {key:<12} {count:>13} {margin:>11}  "


def _after(current: str, choices: list[str]) -> str:
    if current not in choices:
        return next(iter(choices), current)
    return choices[(choices.index(current) + 1) % len(choices)]
