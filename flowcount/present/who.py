"""The answers to "who?", as the JSON that every format is written from, and in words."""

import csv
from collections.abc import Iterator
from typing import Any, TextIO

from flowcount.present import wording
from flowcount.present.findings import estimate_fields
from flowcount.sketch.keys import FIELDS, KEY_TABLE, PROTOCOLS
from flowcount.sketch.who import HALF_OPEN, View
from flowcount.text import printable

Document = dict[str, Any]

_TITLES = {
    ("flow", "src_ip"): "Busiest: sources with the most flows",
    ("peer", "src_ip"): "Spreaders: sources that reach the most addresses",
    ("peer", "dst_ip"): "Magnets: destinations that hear from the most addresses",
    (HALF_OPEN, "src_ip"): "Scanners: sources with the most unanswered connection attempts",
    (
        HALF_OPEN,
        "dst_ip",
    ): "Targets and victims: destinations with the most unanswered connection attempts",
    (HALF_OPEN, "dst_port"): "Probed: ports with the most unanswered connection attempts",
}
_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()}
_FIGURES = ("estimate", "stderr", "lower", "upper", "exact", "share")


def view_fields(view: View, sampled: bool) -> Document:
    return {
        **({"sampled": True} if sampled else {}),
        "count": view.question.count,
        "by": list(map(str, view.question.by)),
        "where": list(map(str, view.question.where)),
        "total": estimate_fields(view.total),
        "floor": view.floor,
        "rows": [
            {**row.group, **estimate_fields(row.estimate), "share": row.share} for row in view.rows
        ],
    }


def document(
    views: list[View],
    *,
    complete: bool = True,
    notes: list[str] | None = None,
    sampled: bool = False,
) -> Document:
    fields = [view_fields(view, sampled) for view in views]
    return {"complete": complete, "views": fields, "notes": notes or []}


def noun(count: str) -> str:
    return (
        "unanswered connection attempts" if count == HALF_OPEN else KEY_TABLE[count].title.lower()
    )


def title(view: Document) -> str:
    by = ", ".join(view["by"])
    named = _TITLES.get((view["count"], by), f"The most {noun(view['count'])}, by {by}")
    return named + (f", where {' '.join(view['where'])}" if view["where"] else "")


def group_fields(view: Document) -> list[str]:
    return [each.partition("/")[0] for each in view["by"]]


def headings(view: Document) -> list[str]:
    return [*view["by"], view["count"], "share", "95% interval"]


def cells(view: Document) -> Iterator[list[str]]:
    for row in view["rows"]:
        group = (
            _PROTOCOL_NAMES.get(row[f], row[f]) if f == "protocol" else row[f]
            for f in group_fields(view)
        )
        shown = row | {"sampled": view.get("sampled")}
        yield [
            *map(str, group),
            wording.count(shown),
            f"{row['share']:.1%}",
            wording.interval(shown),
        ]


def footing(view: Document) -> str:
    """The total, and what could be missing."""
    total = view["total"]
    if view.get("sampled"):
        return f"{wording.count(total)} in all, seen in sampled packets. Any host could be missing."
    if total["exact"]:
        return f"{wording.count(total)} in all." if total["estimate"] else "None."
    if not total["estimate"]:
        return f"None was sampled, so there are at most {total['upper']:,.0f}."
    start = f"{wording.count(total)} in all" + ("" if view["rows"] else ", and none stands out")
    return f"{start}. One with fewer than {view['floor']:,} could be missing."


def write_csv(answered: Document, out: TextIO) -> None:
    used = {field for view in answered["views"] for field in group_fields(view)}
    columns = ["count", "by", *(field for field in FIELDS if field in used), *_FIGURES]
    writer = csv.DictWriter(
        out, [*columns, "total", "floor", "complete"], lineterminator="\n", extrasaction="ignore"
    )
    writer.writeheader()
    for view in answered["views"]:
        about = {
            "count": view["count"],
            "by": " ".join(view["by"]),
            "total": view["total"]["estimate"],
        }
        about |= {"floor": view["floor"], "complete": str(answered["complete"]).lower()}
        writer.writerows(row | about | {"exact": str(row["exact"]).lower()} for row in view["rows"])


def checked_document(answered: Any) -> Document:
    """One that came from a network, with its text made safe to print. ValueError if it is none."""

    def safe(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: safe(each) for name, each in value.items()}
        if isinstance(value, list):
            return list(map(safe, value))
        return printable(value) if isinstance(value, str) else value

    try:
        checked: Document = safe({name: answered[name] for name in ("complete", "views", "notes")})
        for view in checked["views"]:
            title(view), headings(view), list(cells(view)), footing(view)
            if not set(group_fields(view)) <= set(FIELDS):
                raise ValueError
        "".join(checked["notes"])
    except (LookupError, TypeError, AttributeError, OverflowError):
        raise ValueError from None
    return checked
