"""What `flowcount top` shows."""

import math
from collections import defaultdict
from collections.abc import Iterator

from rich.console import Group
from rich.table import Table
from rich.text import Text

from flowcount.errors import unknown
from flowcount.present import exposition as metric
from flowcount.present import who
from flowcount.present.findings import Answer
from flowcount.present.plausible import bounded
from flowcount.present.table import grid
from flowcount.present.watched import Labels, Trends, Values, read_metrics
from flowcount.present.wording import brief, rate, sparkline
from flowcount.sketch.counts import BOTH, DIRECTIONS
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.keys import KEY_TABLE
from flowcount.units import MINUTE, SECOND, format_duration

_SIDES = (*DIRECTIONS, BOTH)
_RATES = {"packets": "packets/s", "new_flows": "new flows/s"}
_SCALE_WIDTH = 8
_FRAME_LINES = 3  # the title, any trouble, and the keys


class View:
    def __init__(self, source: str, window: str | None, direction: str) -> None:
        self.source = source
        self.window = window or ""
        self.direction = direction
        self.trouble: str | None = None
        self.trends = Trends(0, {}, {})
        self.who: Answer | str = ""  # or why there is none
        self._values: Values = defaultdict(dict)
        self._captures: dict[str, tuple[str, float]] = {}  # the backend, and whether it is up
        self._compact: bool | None = None  # None: as the screen allows
        self._was_compact = False

    def take(self, exposition: bytes, deadline: float) -> None:
        self._values, self.trouble = read_metrics(exposition, deadline), None
        captures = self._values[metric.CAPTURE_UP].items()
        self._captures = {name: (backend, up) for (name, backend), up in captures}
        self.window = self.window or next(iter(self._choices("window")), "")

    def extend_trends(self, seconds: float) -> None:
        """For a daemon whose own cannot be had."""
        latest: dict[Labels, float] = {
            (interface, key): self._estimates(interface, self.direction)[key].value
            for interface, keys in self._keys_by_interface().items()
            for key in keys
        }
        self.trends = self.trends.extended(latest)._replace(seconds=seconds)

    def _choices(self, label: str) -> list[str]:
        position = metric.DISTINCT.labels.index(label)
        return list(dict.fromkeys(labels[position] for labels in self._values[metric.DISTINCT]))

    def check_choice(self) -> None:
        for label, chosen in (("window", self.window), ("direction", self.direction)):
            if (choices := self._choices(label)) and chosen not in choices:
                raise unknown(label, chosen, choices)

    def press(self, key: str) -> bool:
        """False to quit."""
        if key == "w":
            self.window = _after(self.window, self._choices("window"))
        elif key == "d":
            self.direction = _after(self.direction, self._choices("direction"))
        elif key == "c":
            self._compact = not self._was_compact
        if key in ("w", "d"):
            self.trends, self.who = self.trends._replace(values={}), ""
        return key not in ("q", "")

    def _keys_by_interface(self) -> dict[str, list[str]]:
        """The busiest interface first."""
        found, size = defaultdict(list), dict[str, float]()
        for (interface, direction, key, window), value in self._values[metric.DISTINCT].items():
            if (direction, window) == (self.direction, self.window) and key in KEY_TABLE:
                found[interface].append(key)
                size.setdefault(interface, value)
        return dict(sorted(found.items(), key=lambda each: -size[each[0]]))

    def _estimates(self, interface: str, direction: str) -> dict[str, Estimate]:
        """Where a proxy has dropped an end of the interval, it is infinite."""
        own = {}
        for key in KEY_TABLE:
            labels = (interface, direction, key, self.window)
            if (value := self._values[metric.DISTINCT].get(labels)) is not None:
                lower = self._values[metric.LOWER].get(labels, -math.inf)
                upper = self._values[metric.UPPER].get(labels, math.inf)
                own[key] = Estimate(value, 0, lower, upper, lower == upper)
        if any(math.isinf(each.upper - each.lower) for each in own.values()):
            return own
        whole = self._estimates(interface, BOTH) if direction != BOTH else {}
        return bounded(own, math.inf, whole if whole.keys() == own.keys() else None)

    def _sampling_rate(self, interface: str) -> float:
        return self._values[metric.SAMPLING_RATE].get((interface,), 1)

    def _status(self, interface: str, *, packets: bool = False) -> str:
        """A proxy may have dropped any series, and then its part is left out."""
        backend, up = self._captures.get(interface, ("", 1))
        coverage = self._values[metric.COVERAGE].get((interface, self.window), 1)
        dropped = self._values[metric.DROPPED].get((interface,))
        seen = self._values[metric.PACKETS].get((interface, self.direction))
        one_in = self._sampling_rate(interface)
        parts = (
            backend if up else "ended" if backend == "file" else "DOWN",
            f"{seen:,.0f} packets" if packets and seen is not None else "",
            f"{dropped:,.0f} DROPPED" if dropped else "",
            f"at least: sampled 1 in {one_in:,.0f}" if one_in > 1 else "",
            f"{coverage:.0%} of the window watched" if coverage < 0.995 else "",
        )
        return ", ".join(filter(None, parts))

    def plain(self) -> Table:
        rows = (
            [
                *(interface, self.direction, self.window, key),
                *(f"{estimate.value:,.0f}", _margin(estimate)),
                self._status(interface, packets=True),
            ]
            for interface in self._keys_by_interface()
            for key, estimate in self._estimates(interface, self.direction).items()
        )
        headings = ("interface", "direction", "window", "key", "distinct", "± 95%", "capture")
        return grid(headings, rows, "<<<<>><")

    def screen(self, width: int, height: int) -> Group:
        room = max(height - _FRAME_LINES, 1)
        pane, lines = list(self._who_pane(width)), list(self._in_full(width))
        crowded = len(self._captures) > 1 and len(lines) + len(pane) > room
        self._was_compact = crowded if self._compact is None else self._compact
        if self._was_compact:
            lines = list(self._in_brief(width))
        hidden = f"   ({len(lines) - room} more lines)" if len(lines) > room else ""
        shown = [
            Text(f"flowcount  {self.source}  last {self.window}, {self.direction}", "bold"),
            Text(self.trouble or "", "bold red"),
            *(lines + pane)[:room],
            Text(f"w window   d direction   c compact   q quit{hidden}", "dim"),
        ]
        for line in shown:
            line.truncate(width, overflow="ellipsis")
        return Group(*shown)

    def _trend(self, interface: str, key: str, width: int) -> Text:
        values = self.trends.values.get((interface, key))
        if not values or width <= _SCALE_WIDTH:
            return Text()
        bars = sparkline(values, width - _SCALE_WIDTH)
        return Text.assemble((bars, "green"), (f" 0-{brief(max(values))}", "dim"))

    def _trend_heading(self) -> str:
        points = max(map(len, self.trends.values.values()), default=0)
        span = round(points * self.trends.seconds) * SECOND
        span -= span % MINUTE if span > 2 * MINUTE else 0
        return f"trend of {format_duration(span)}" if span else "trend"

    def _in_full(self, width: int) -> Iterator[Text]:
        sides = [side for side in _SIDES if side in self._choices("direction")]

        def row(name: str, figures: list[str], margin: str = "") -> str:
            return f"  {name:<12}{''.join(f' {each:>10}' for each in figures)} {margin:>8}  "

        heading = row("", sides, "± 95%")
        yield Text(heading + self._trend_heading(), "bold underline")
        for interface, keys in self._keys_by_interface().items():
            status = self._status(interface)
            yield Text.assemble((interface, "bold cyan"), "  ", (status, _style_of(status)))
            estimates = {side: self._estimates(interface, side) for side in sides}
            for key in keys:
                figures = [f"{e[key].value:,.0f}" if key in e else "" for e in estimates.values()]
                start = row(key, figures, _margin(estimates[self.direction][key]))
                yield Text(start) + self._trend(interface, key, width - len(start))
            for what, name in _RATES.items():
                rates = [self.trends.rates.get((interface, side, what)) for side in sides]
                if any(each is not None for each in rates):
                    yield Text(row(name, ["" if each is None else rate(each) for each in rates]))

    def _in_brief(self, width: int) -> Iterator[Text]:
        def row(name: str, figures: list[str]) -> str:
            name = name if len(name) <= 15 else f"{name[:7]}…{name[-7:]}"
            return f"{name:<15}{''.join(f' {each:>6}' for each in figures)}  "

        def pair(found: list[float | None]) -> list[str]:
            """In and out; a source that has no directions fills only the second."""
            *sides, both = ("" if each is None else brief(each) for each in found)
            return sides if any(sides) else ["", both]

        yield Text(f"{'':15}{'flows':>14}{'packets/s':>14}{'new flows/s':>14}", "bold")
        directed = DIRECTIONS[0] in self._choices("direction")
        heading = row("", [*DIRECTIONS] * 3 if directed else ["", BOTH] * 3)
        yield Text(heading + self._trend_heading(), "bold underline")
        for interface, (key, *_) in self._keys_by_interface().items():
            estimates = (self._estimates(interface, side).get("flow") for side in _SIDES)
            figures = pair([each.value if each else None for each in estimates])
            for what in _RATES:
                figures += pair([self.trends.rates.get((interface, side, what)) for side in _SIDES])
            start, status = row(interface, figures), self._status(interface)
            if _style_of(status) == "red":
                yield Text(start) + Text(status, "red")
            elif (one_in := self._sampling_rate(interface)) > 1:
                yield Text(start) + Text(f"at least: 1 in {one_in:,.0f}", "yellow")
            else:
                yield Text(start) + self._trend(interface, key, width - len(start))

    def _who_pane(self, width: int) -> Iterator[Text]:
        if self.who:
            yield Text()
        if isinstance(self.who, str):
            yield from [Text(self.who, "dim")] if self.who else ()
            return
        yield Text("who, on all links", "bold underline")
        for view in self.who.views:
            line = Text(f"  {who.title(view).partition(':')[0]:<20}")
            for group, count, *_ in who.cells(view, self.who):
                named = Text.assemble(" ", (group, "cyan"), f" {count} ")
                if len(line) + len(named) > width:
                    break
                line += named
            yield line if view.rows else line + Text(" none", "dim")


def _margin(estimate: Estimate) -> str:
    margin = max(estimate.upper - estimate.value, estimate.value - estimate.lower)
    return "exact" if estimate.exact else "?" if math.isinf(margin) else f"±{margin:,.0f}"


def _style_of(status: str) -> str:
    return "red" if "DOWN" in status or "DROPPED" in status else "dim"


def _after(current: str, choices: list[str]) -> str:
    if current not in choices:
        return next(iter(choices), current)
    return choices[(choices.index(current) + 1) % len(choices)]
