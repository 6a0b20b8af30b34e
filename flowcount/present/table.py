"""Tables for a terminal."""

from collections.abc import Iterable, Sequence
from typing import TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

from flowcount.history.coverage import Coverage
from flowcount.present import events, who, wording
from flowcount.present.findings import Answer, Comparison, EventLog, Findings
from flowcount.present.plausible import Estimates, compared_for_people, for_people
from flowcount.sketch.timeline import Timeline
from flowcount.units import format_duration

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
    (total, interfaces, timeline), console = for_people(findings), plain_console(out)
    console.print(wording.headline(findings), style="bold")
    if not findings.census.complete:
        console.print("INCOMPLETE: part of the input could not be read", style="bold red")
    for note in wording.notes(findings):
        console.print(note)
    for note in findings.notes:
        console.print(f"Note: {note}", style="yellow")
    if findings.events:
        console.print()
        write_events(findings.events, out, with_interface=len(interfaces) > 1)
        for note in findings.events.notes:
            console.print(f"Note: {note}", style="yellow")
    console.print("", _totals(total, timeline, findings.sampled), sep="\n")
    if len(interfaces) > 1:
        rows = ([name, *wording.figures(n, own, findings.sampled)] for name, n, own in interfaces)
        console.print("", grid(["interface", f"{wording.unit(findings)}s", *total], rows), sep="\n")
    if (answer := findings.standard_answer()).views:
        console.print()
        write_views(answer, out)
    if timeline:
        _write_timeline(timeline, list(total), console, findings.coverage)
    console.print(f"\n{wording.method(findings)}", style="dim")


def write_events(log: EventLog, out: TextIO, *, with_interface: bool) -> None:
    console = plain_console(out)
    for line, style in events.lines(log, with_interface=with_interface):
        console.print(line, style=style)


def _totals(total: Estimates, timeline: Timeline | None, sampled: bool) -> Table:
    headings = ["key", "distinct", "95% interval"]
    rows = [
        [key, wording.count(estimate, sampled), wording.interval(estimate, sampled)]
        for key, estimate in total.items()
    ]
    if timeline:
        headings.append(f"every {format_duration(timeline.length)}")
        for row in rows:
            values = [estimate.value for _, estimate in timeline.series(row[0])]
            row.append(wording.sparkline(values, _SPARKLINE_WIDTH))
    return grid(headings, rows, "<>><")


def _write_timeline(
    timeline: Timeline, keys: list[str], console: Console, coverage: Coverage | None
) -> None:
    """Streamed: rich would need minutes to lay out 100,000 rows."""

    def cells(start: int, packets: int, estimates: Estimates) -> list[str]:
        return [wording.readable_time(start), *wording.figures(packets, estimates)]

    headings = ["start (UTC)", "packets", *keys]
    widths = list(map(len, headings))
    for interval in timeline:
        widths = list(map(max, widths, map(len, cells(*interval))))

    def line(row: list[str]) -> str:
        return "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])

    console.print(f"\n{line(headings)}", style="bold")
    expected, watched = None, (coverage and coverage.intervals) or {}
    for interval in timeline:
        if expected is not None and interval.start != expected:
            empty = (interval.start - expected) // timeline.length
            kind = "unwatched interval" if coverage else "empty interval"
            console.file.write(f"... {wording.plural(empty, kind)}\n")
        share = wording.percent(watched.get(interval.start, 1))
        console.file.write(line(cells(*interval)) + f"  {share} watched" * (share != "100%") + "\n")
        expected = interval.start + timeline.length


def write_views(answer: Answer, out: TextIO) -> None:
    console = plain_console(out)
    for number, view in enumerate(answer.views):
        console.print(("\n" if number else "") + who.title(view, answer), style="bold")
        rows = [who.headings(view), *who.cells(view, answer)] if view.outstanding else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:  # streamed, as a timeline is
            sides = [str.ljust] * len(view.question.by) + [str.rjust] * 3
            out.write(
                "".join(
                    f"  {side(cell, width)}"
                    for side, cell, width in zip(sides, row, widths, strict=True)
                )
                + "\n"
            )
        console.print(f"  {who.footing(view, answer)}", style="dim")


def write_comparison(comparison: Comparison, out: TextIO) -> None:
    console = plain_console(out)
    for side, findings in (("A", comparison.a), ("B", comparison.b)):
        console.print(f"{side}: {wording.headline(findings)}", style="bold")
        if findings.coverage:
            console.print(f"   {wording.covered(findings.coverage)}")
        if not findings.census.complete:
            console.print("   INCOMPLETE: part of it could not be read", style="bold red")
        if selections := findings.census.selections:
            console.print(f"   Selected by: {'; '.join(sorted(selections))}")
        if findings.sampled:
            console.print(f"   {wording.SAMPLED}")
    rows = []
    for key, overlap in compared_for_people(comparison).items():
        *parts, jaccard = overlap
        rows.append([key, *map(wording.count, parts), f"{jaccard.value:.3f}"])
        if not overlap.both.exact:
            rows += [
                ["  95% from", *(f"{each.lower:,.0f}" for each in parts), f"{jaccard.lower:.3f}"],
                ["  95% to", *(f"{each.upper:,.0f}" for each in parts), f"{jaccard.upper:.3f}"],
            ]
    headings = ["key", "A", "B", "both", "only A", "only B", "Jaccard"]
    console.print("", grid(headings, rows), sep="\n")
    if not all(each.both.exact for each in comparison.overlaps.values()):
        console.print(
            "\n~ parts come from one sample of the union, as large as the smaller side's sketch,\n"
            "so they need not add up to A or B.",
            style="dim",
        )
