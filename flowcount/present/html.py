"""One self-contained page, with no script. Every outside name passes through `escape`."""

from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from typing import Any, TextIO

from flowcount.capture.files.inputs import problems
from flowcount.present import chart, who, wording
from flowcount.present.findings import Findings, standard_views
from flowcount.present.plausible import for_people
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.timeline import Timeline
from flowcount.units import format_duration, format_time


def write(findings: Findings, out: TextIO) -> None:
    about, timeline = for_people(findings)
    headline = escape(wording.headline(about))
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
        f"<title>flowcount: {headline}</title>",
        f"<style>{files(__package__).joinpath('report.css').read_text()}</style>",
        f"<main><h1>{headline}</h1>",
        f'<p class="quiet">{" · ".join(map(escape, wording.notes(about)))}</p>',
        *(
            f'<p class="problem">Incomplete: {escape(line)}</p>'
            for line in problems(findings.inputs)
        ),
        *(f'<p class="note">Note: {escape(line)}</p>' for line in about["notes"]),
        f'<div class="cards">{"".join(_cards(about))}</div>',
        *(_charts(timeline, about["distinct"]) if timeline else ()),
        *_views(standard_views(findings).get("views", [])),
        *_interfaces(about),
        *_provenance(about),
        "</main></html>",
    ]
    # Plain ASCII survives any locale on its way to the file.
    out.write("\n".join(parts).encode("ascii", "xmlcharrefreplace").decode() + "\n")


def _cards(about: dict[str, Any]) -> Iterator[str]:
    for key, fields in about["distinct"].items():
        interval = ("" if fields["exact"] else "95%: ") + wording.interval(fields)
        yield (
            f"<div>{KEY_TABLE[key].title}<strong>{wording.count(fields)}</strong>"
            f'<span class="quiet">{interval}</span></div>'
        )


def _charts(timeline: Timeline, keys: Iterable[str]) -> Iterator[str]:
    yield (
        f'<p class="quiet">Distinct in each {format_duration(timeline.length)}, UTC. The orange '
        "band is the 95% interval, which is nil where a count is exact. A dashed line stands for "
        "a long silence.</p>"
    )
    for key in keys:
        columns, title = chart.columns(timeline, key), KEY_TABLE[key].title
        peak = max(columns, key=lambda column: column.estimate.value)
        when = wording.readable_time(format_time(peak.start))
        yield f'<h2>{title} <span class="quiet">peak {peak.estimate} at {when}</span></h2>'
        yield chart.chart(columns, title)


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> Iterator[str]:
    yield f"<table><tr>{''.join(f'<th>{heading}' for heading in headings)}"
    for row in rows:
        yield f"<tr>{''.join(f'<td>{escape(cell)}' for cell in row)}"
    yield "</table>"


def _views(views: list[dict[str, Any]]) -> Iterator[str]:
    for view in views:
        yield f"<h2>{who.title(view)}</h2>"
        yield from _table(who.headings(view), who.cells(view)) if view["rows"] else ()
        yield f'<p class="quiet">{who.footing(view)}</p>'


def _interfaces(about: dict[str, Any]) -> Iterator[str]:
    if len(about["interfaces"]) > 1:
        yield "<h2>Interfaces</h2>"
        yield from _table(
            ["Interface", "Packets", *(KEY_TABLE[key].title for key in about["distinct"])],
            ([each["name"], *wording.figures(each)] for each in about["interfaces"]),
        )


def _provenance(about: dict[str, Any]) -> Iterator[str]:
    yield "<h2>To repeat this audit</h2>"
    yield f"<pre>{escape(wording.command(about))}</pre>"
    yield from _table(
        ["Input", "Bytes"],
        ([each["path"], f"{each['bytes']:,}" if each["bytes"] else ""] for each in about["inputs"]),
    )
    yield f'<p class="quiet">{wording.method(about)}</p>'
