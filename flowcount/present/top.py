"""What `flowcount top` shows."""

import math
import textwrap
from collections.abc import Iterator

from rich.console import Group
from rich.table import Table
from rich.text import Text

from flowcount.errors import unknown
from flowcount.present import who
from flowcount.present.board import Board, Link
from flowcount.present.findings import Answer
from flowcount.present.table import grid
from flowcount.present.watched import LONGEST_TREND, read_metrics
from flowcount.present.wording import against_usual, brief, rate, sparkline
from flowcount.sketch.counts import BOTH, DIRECTIONS
from flowcount.sketch.estimators import Estimate
from flowcount.units import MINUTE, SECOND, format_duration

_SIDES = (*DIRECTIONS, BOTH)
_RATES = {"packets": "packets/s", "new_flows": "new flows/s"}
_SCALE_WIDTH, _TITLE_WIDTH = 8, 24
_FRAME_LINES = 3  # the title, any trouble, and the keys


class View:
    def __init__(self, source: str, window: str | None, direction: str) -> None:
        self.source = source
        self.window = window or ""
        self.direction = direction
        self.trouble: str | None = None
        self.board = Board([], "", [], 0)
        self.who: Answer | str = ""  # or why there is none
        self._before: dict[str, Link] = {}  # by name, for a trend that `top` keeps itself
        self._compact: bool | None = None  # None: as the screen allows
        self._was_compact = False

    def show(self, board: Board) -> None:
        self._before = {link.name: link for link in self.board.links}
        self.board, self.window, self.trouble = board, board.window, None

    def take(self, exposition: bytes, deadline: float) -> None:
        """For a daemon that does not send its board: /metrics has all but rates and trends."""
        self.show(read_metrics(exposition, self.window, deadline))

    def add_trends(self, trends: Board) -> None:
        """Those of an older daemon."""
        sent = {link.name: link for link in trends.links}
        links = [
            link._replace(rates=its.rates, past=its.past) if (its := sent.get(link.name)) else link
            for link in self.board.links
        ]
        self.board = self.board._replace(links=links, step_seconds=trends.step_seconds)

    def extend_trends(self, seconds: float) -> None:
        """For a daemon whose own cannot be had."""

        def extended(link: Link) -> Link:
            before = self._before.get(link.name, link).past
            past = {
                key: [*before.get(key, ()), estimate.value][-LONGEST_TREND:]
                for key, estimate in link.distinct.get(self.direction, {}).items()
            }
            return link._replace(past=past)

        links = list(map(extended, self.board.links))
        self.board = self.board._replace(links=links, step_seconds=seconds)

    def check_choice(self) -> None:
        for label, chosen, choices in (
            ("window", self.window, self.board.windows),
            ("direction", self.direction, self.board.directions),
        ):
            if choices and chosen not in choices:
                raise unknown(label, chosen, choices)

    def press(self, key: str) -> bool:
        """False to quit."""
        if key == "w":
            self.window = _after(self.window, self.board.windows)
        elif key == "d":
            self.direction = _after(self.direction, self.board.directions)
        elif key == "c":
            self._compact = not self._was_compact
        if key in ("w", "d"):
            links = [link._replace(past={}) for link in self.board.links]
            self.board, self.who = self.board._replace(links=links), ""
        return key not in ("q", "")

    def _links(self) -> list[Link]:
        """Those that have the direction, the busiest first."""

        def size(link: Link) -> float:
            return next((each.value for each in link.distinct[self.direction].values()), 0)

        having = (link for link in self.board.links if self.direction in link.distinct)
        return sorted(having, key=size, reverse=True)

    def plain(self) -> Table:
        rows = []
        for link in self._links():
            counted = link.distinct[self.direction].items()
            figures = [[key, f"{each.value:,.0f}", _margin(each)] for key, each in counted]
            status = _status(link, link.packets.get(self.direction))
            rows += [
                [link.name, self.direction, self.board.window, *each, status]
                for each in figures or [["", "", ""]]
            ]
        headings = ("interface", "direction", "window", "key", "distinct", "± 95%", "capture")
        return grid(headings, rows, "<<<<>><")

    def screen(self, width: int, height: int) -> Group:
        verdict = list(self._verdict(width, max(height // 3, 2)))
        room = max(height - _FRAME_LINES - len(verdict), 1)
        pane, lines = list(self._who_pane(width)), list(self._in_full(width))
        crowded = len(self.board.links) > 1 and len(lines) + len(pane) > room
        self._was_compact = crowded if self._compact is None else self._compact
        if self._was_compact:
            lines = list(self._in_brief(width))
        hidden = f"   ({len(lines) - room} more lines)" if len(lines) > room else ""
        shown = [
            *verdict,
            Text(f"flowcount  {self.source}  last {self.board.window}, {self.direction}", "bold"),
            Text(self.trouble or "", "bold red"),
            *(lines + pane)[:room],
            Text(f"w window   d direction   c compact   q quit{hidden}", "dim"),
        ]
        for line in shown:
            line.truncate(width, overflow="ellipsis")
        return Group(*shown)

    def _verdict(self, width: int, room: int) -> Iterator[Text]:
        if verdict := self.board.verdict:
            style = {"alarm": "bold red", "quiet": "bold green"}.get(verdict.state, "yellow")
            for shown, sentence in enumerate(verdict.sentences):
                lines = textwrap.wrap(f"{sentence}.", width, subsequent_indent="  ")
                left = len(verdict.sentences) - shown
                room -= len(lines)
                if shown and room < (left > 1):
                    yield Text(f"And {left} more: see `flowcount events`.", style)
                    return
                yield from (Text(each, style) for each in lines)
            yield from (Text(f"{each}.", "dim") for each in verdict.limits[: max(room, 0)])

    def _trend_heading(self) -> str:
        points = max(
            (len(each) for link in self.board.links for each in link.past.values()), default=0
        )
        span = round(points * self.board.step_seconds) * SECOND
        span -= span % MINUTE if span > 2 * MINUTE else 0
        return f"trend of {format_duration(span)}" if span else "trend"

    def _in_full(self, width: int) -> Iterator[Text]:
        sides = self.board.directions

        def row(name: str, figures: list[str], margin: str = "") -> str:
            return f"  {name:<12}{''.join(f' {each:>10}' for each in figures)} {margin:>8}  "

        heading = row(f"count in {self.board.window}", sides, "± 95%")
        yield Text(heading + self._trend_heading(), "bold underline")
        for link in self._links():
            status = _status(link)
            yield Text.assemble((link.name, "bold cyan"), "  ", (status, _style_of(status)))
            estimates = [link.distinct.get(side, {}) for side in sides]
            for key, estimate in link.distinct[self.direction].items():
                figures = [f"{each[key].value:,.0f}" if key in each else "" for each in estimates]
                start = row(key, figures, _margin(estimate))
                yield Text(start) + _trend(link, key, width - len(start))
            for what, name in _RATES.items():
                rates = [link.rates.get(side, {}).get(what) for side in sides]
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

        yield Text(
            f"{'':15}{f'flows in {self.board.window}':>14}{'packets/s':>14}{'new flows/s':>14}",
            "bold",
        )
        directed = DIRECTIONS[0] in self.board.directions
        heading = row("", [*DIRECTIONS] * 3 if directed else ["", BOTH] * 3)
        yield Text(heading + self._trend_heading(), "bold underline")
        for link in self._links():
            estimates = (link.distinct.get(side, {}).get("flow") for side in _SIDES)
            figures = pair([each.value if each else None for each in estimates])
            for what in _RATES:
                figures += pair([link.rates.get(side, {}).get(what) for side in _SIDES])
            start, status = row(link.name, figures), _status(link)
            if _style_of(status) == "red":
                yield Text(start) + Text(status, "red")
            elif (one_in := link.sampling_rate) > 1:
                yield Text(start) + Text(f"at least: 1 in {one_in:,.0f}", "yellow")
            else:
                yield Text(start) + _trend(link, link.key, width - len(start))

    def _who_pane(self, width: int) -> Iterator[Text]:
        if not self.who:
            return
        yield Text()
        if isinstance(self.who, str):
            yield Text(self.who, "dim")
            return
        yield Text("who, on all links", "bold underline")
        for view in self.who.views:
            line = Text(f"  {who.title(view, self.who).partition(':')[0]:<{_TITLE_WIDTH}}")
            for group, count, *_ in who.cells(view, self.who):
                named = Text.assemble(" ", (group, "cyan"), f" {count} {who.unit(view)} ")
                if len(line) + len(named) > width:
                    break
                line += named
            yield line if view.outstanding else line + Text(" none", "dim")


def _status(link: Link, packets: float | None = None) -> str:
    parts = (
        link.backend if link.up else "ended" if link.ended else "DOWN",
        f"{packets:,.0f} packets" if packets is not None else "",
        against_usual(link.load),
        f"{link.dropped:,.0f} DROPPED" if link.dropped else "",
        f"at least: sampled 1 in {link.sampling_rate:,.0f}" if link.sampling_rate > 1 else "",
        f"at least, for the newly added {' and '.join(link.new_keys)}" if link.new_keys else "",
        f"{link.coverage:.0%} of the window watched" if link.coverage < 0.995 else "",
    )
    return ", ".join(filter(None, parts))


def _trend(link: Link, key: str, width: int) -> Text:
    values = link.past.get(key)
    if not values or width <= _SCALE_WIDTH:
        return Text()
    bars = sparkline(values, width - _SCALE_WIDTH)
    return Text.assemble((bars, "green"), (f" 0-{brief(max(values))}", "dim"))


def _margin(estimate: Estimate) -> str:
    margin = max(estimate.upper - estimate.value, estimate.value - estimate.lower)
    return "exact" if estimate.exact else "?" if math.isinf(margin) else f"±{margin:,.0f}"


def _style_of(status: str) -> str:
    return "red" if "DOWN" in status or "DROPPED" in status else "dim"


def _after(current: str, choices: list[str]) -> str:
    if current not in choices:
        return next(iter(choices), current)
    return choices[(choices.index(current) + 1) % len(choices)]
