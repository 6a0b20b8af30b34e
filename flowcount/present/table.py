"""Tables for a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

from flowcount.present import wording
from flowcount.present.findings import Findings, distinct_fields, standard_views
from flowcount.present.plausible import compared_for_people, for_people
from flowcount.sketch.selection import is_sampled
from flowcount.sketch.timeline import Timeline
from flowcount.units import format_duration, format_time

_SPARKLINE_WIDTH = 36
_UNLIMITED = 10_000  # a figure that wraps is better than one that is cut off


def plain_console(out: TextIO) -> Console:
    return Console(file=out, width=_UNLIMITED, markup=False, highlight=False, emoji=False)


def grid(headings: Sequence[str], rows: Iterable[Sequence[str]], aligned: str = "") -> Table:
    """`aligned` has < or > for each column; by default the first is left and the rest right."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for heading, side in zip(headings, (aligned or "<").ljust(len(headings), ">"), strict=False):
        table.add_column(heading, justify="left" if side == "<" else "right", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def write(findings: Findings, out: TextIO) -> None:
    (about, timeline), console = for_people(findings), plain_console(out)
    console.print(wording.headline(about), style="bold")
    if not about["complete"]:
        console.print("INCOMPLETE: part of the input could not be read", style="bold red")
    for note in wording.notes(about):
        console.print(note)
    for note in about["notes"]:
        console.print(f"Note: {note}", style="yellow")
    console.print("", _totals(about, timeline), sep="\n")
    if len(about["interfaces"]) > 1:
        rows = ([each["name"], *wording.figures(each)] for each in about["interfaces"])
        console.print(
            "", grid(["interface", f"{wording.unit(about)}s", *about["distinct"]], rows), sep="\n"
        )
    if views := standard_views(findings).get("views"):
        console.print()
        write_views(views, out)
    if timeline:
        _write_timeline(timeline, list(about["distinct"]), console)
    console.print(f"\n{wording.method(about)}", style="dim")


def _totals(about: dict[str, Any], timeline: Timeline | None) -> Table:
    headings = ["key", "distinct", "95% interval"]
    rows = [
        [key, wording.count(fields), wording.interval(fields)]
        for key, fields in about["distinct"].items()
    ]
    if timeline:
        headings.append(f"every {format_duration(timeline.length)}")
        for row in rows:
            values = [estimate.value for _, estimate in timeline.series(row[0])]
            row.append(wording.sparkline(values, _SPARKLINE_WIDTH))
    return grid(headings, rows, "<>><")


def _write_timeline(timeline: Timeline, keys: list[str], console: Console) -> None:
    """Streamed: rich would need minutes to lay out 100,000 rows."""

    def cells(start: int, packets: int, estimates: Any) -> list[str]:
        counted = {"packets": packets, "distinct": distinct_fields(estimates)}
        return [wording.readable_time(format_time(start)), *wording.figures(counted)]

    headings = ["start (UTC)", "packets", *keys]
    widths = list(map(len, headings))
    for interval in timeline:
        widths = list(map(max, widths, map(len, cells(*interval))))

    def line(row: list[str]) -> str:
        return "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])

    console.print(f"\n{line(headings)}", style="bold")
    expected = None
    for interval in timeline:
        if expected is not None and interval.start != expected:
            empty = (interval.start - expected) // timeline.length
            console.file.write(f"... {wording.plural(empty, 'empty interval')}\n")
        console.file.write(line(cells(*interval)) + "\n")
        expected = interval.start + timeline.length


def write_views(views: list[dict[str, Any]], out: TextIO) -> None:
    from flowcount.present import who

    console = plain_console(out)
    for number, view in enumerate(views):
        console.print(("\n" if number else "") + who.title(view), style="bold")
        rows = [who.headings(view), *who.cells(view)] if view["rows"] else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:  # streamed, as a timeline is
            sides = [str.ljust] * len(view["by"]) + [str.rjust] * 3
            out.write(
                "".join(
                    f"  {side(cell, width)}"
                    for side, cell, width in zip(sides, row, widths, strict=True)
                )
                + "\n"
            )
        console.print(f"  {who.footing(view)}", style="dim")


def write_comparison(comparison: dict[str, Any], out: TextIO) -> None:
    console = plain_console(out)
    for side in "ab":
        console.print(f"{side.upper()}: {wording.headline(comparison[side])}", style="bold")
        if not comparison[side]["complete"]:
            console.print("   INCOMPLETE: part of it could not be read", style="bold red")
        if selections := comparison[side]["selections"]:
            console.print(f"   Selected by: {'; '.join(selections)}")
        if is_sampled(selections):
            console.print(f"   {wording.SAMPLED}")
    rows, shown = [], compared_for_people(comparison)
    for key, compared in comparison["distinct"].items():
        parts = list(distinct_fields(shown[key]).values())
        rows.append([key, *map(wording.count, parts), f"{compared['jaccard']:.3f}"])
        if not compared["both"]["exact"]:
            for end, name in (("lower", "  95% from"), ("upper", "  95% to")):
                figures = (f"{part[end]:,.0f}" for part in parts)
                rows.append([name, *figures, f"{compared[f'jaccard_{end}']:.3f}"])
    headings = ["key", "A", "B", "both", "only A", "only B", "Jaccard"]
    console.print("", grid(headings, rows), sep="\n")
    if not all(each["both"]["exact"] for each in comparison["distinct"].values()):
        console.print(
            "\n~ parts come from one sample of the union, as large as the smaller side's sketch,\n"
            "so they need not add up to A or B.",
            style="dim",
        )
