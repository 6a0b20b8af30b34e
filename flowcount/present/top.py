"""What `flowcount top` shows."""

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
_REMEMBERED = 200


class View:
    def __init__(self, source: str, window: str | None, direction: str) -> None:
        self.source = source
        self.trouble: str | None = None
        self._window = window or ""
        self._direction = direction
        self._values: dict[Family, dict[Labels, float]] = {}
        self._trends: dict[Labels, deque[float]] = {}

    def take(self, exposition: bytes) -> None:
        families = {family.name: family for family in _SHOWN}
        values: dict[Family, dict[Labels, float]] = defaultdict(dict)
        ours = False
        try:
            for parsed in text_string_to_metric_families(exposition.decode()):
                ours |= parsed.name == metric.BUILD_INFO.name
                for sample in parsed.samples:
                    if family := families.get(sample.name):
                        labels = tuple(printable(sample.labels[name]) for name in family.labels)
                        values[family][labels] = sample.value
        except (ValueError, LookupError):
            ours = False
        if not ours:
            raise FlowcountError("that is not flowcount's /metrics")
        self._values, self.trouble = values, None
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
        value, lower, upper = (self._values[family][labels] for family in _SHOWN[:3])
        margin = "exact" if lower == upper else f"±{max(upper - value, value - lower):,.0f}"
        return [labels[2], f"{value:,.0f}", margin]

    def _status(self, interface: str) -> str:
        captures = self._values[metric.CAPTURE_UP].items()
        backend, up = next((each[1], up) for each, up in captures if each[0] == interface)
        coverage = self._values[metric.COVERAGE][interface, self._window]
        dropped = self._values[metric.DROPPED][interface,]
        parts = (
            backend if up else "ended" if backend == "file" else "DOWN",
            f"{self._values[metric.PACKETS][interface, self._direction]:,.0f} packets",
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


def _columns(key: str, count: str, margin: str) -> str:
    return f"  {key:<12} {count:>13} {margin:>11}  "


def _after(current: str, choices: list[str]) -> str:
    if current not in choices:
        return next(iter(choices), current)
    return choices[(choices.index(current) + 1) % len(choices)]
