"""The answers to "who?", in words and as CSV."""

import csv
from collections.abc import Iterator
from typing import TextIO

from flowcount.events import words
from flowcount.present import wording
from flowcount.present.findings import Answer
from flowcount.present.json import answer_fields
from flowcount.sketch.keys import FIELDS, KEY_TABLE, PROTOCOLS, REMAINDERS
from flowcount.sketch.who import HALF_OPEN, UNANSWERED, View

_TITLES = {
    ("flow", "src_ip"): "Busiest sources: those with the most flows",
    ("peer", "src_ip"): "Widest reach: sources that contact the most addresses",
    ("peer", "dst_ip"): "Most contacted: destinations that hear from the most addresses",
    (HALF_OPEN, "src_ip"): "Failed connections from: TCP sources that got no answer",
    (HALF_OPEN, "dst_ip"): "Failed connections to: TCP destinations that gave no answer",
    (HALF_OPEN, "dst_port"): "Failed on port: TCP ports that gave no answer",
}
_UNITS = {"peer": "peers", HALF_OPEN: "attempts", UNANSWERED: "unanswered"}
FIELD_TITLES = {
    "src_ip": "Source",
    "dst_ip": "Destination",
    "protocol": "Protocol",
    "src_port": "Source port",
    "dst_port": "Port",
}
_NOUNS = {
    **dict.fromkeys(("src_ip", "dst_ip"), "addresses"),
    **dict.fromkeys(("src_port", "dst_port"), "ports"),
    "protocol": "protocols",
}
_PROTOCOL_NAMES: dict[object, str] = {number: name for name, number in PROTOCOLS.items()}
_FIGURES = ("estimate", "stderr", "lower", "upper", "exact", "share")


def noun(count: str) -> str:
    return (KEY_TABLE | REMAINDERS)[count].title.lower()


def unit(view: View) -> str:
    """A short word to put after its figures."""
    return _UNITS.get(view.question.count) or noun(view.question.count)


def title(view: View, answer: Answer) -> str:
    count, by, where = view.question.count, grouped_by(view), view.question.where
    named = _TITLES.get((count, by), f"The most {noun(count)}, by {by}")
    if answer.is_unconfirmed(view):
        named = f"Attempts by {by}: those with no ACK seen, finished or not"
    return named + (f", where {' '.join(map(str, where))}" if where else "")


def grouped_by(view: View) -> str:
    return ", ".join(map(str, view.question.by))


def headings(view: View) -> list[str]:
    return [*map(str, view.question.by), view.question.count, "share", "95% interval"]


def cells(view: View, answer: Answer) -> Iterator[list[str]]:
    """Only the rows that stand out: the largest of many equals is no finding."""
    for group, estimate, share in view.rows[: view.outstanding]:
        named = (_PROTOCOL_NAMES.get(v, v) if f == "protocol" else v for f, v in group.items())
        if answer.is_unconfirmed(view):
            yield [*map(str, named), f"~{estimate.value:,.0f}", f"{share:.1%}", "unknown"]
            continue
        yield [
            *map(str, named),
            wording.count(estimate, answer.at_least),
            f"{share:.1%}",
            f"{estimate.lower:,.0f} or more"
            if answer.watched < 1
            else wording.interval(estimate, answer.sampled),
        ]


def footing(view: View, answer: Answer) -> str:
    """The total, and what could be missing."""
    total = view.total
    if answer.is_unconfirmed(view):
        return f"~{total.value:,.0f} in all. Any of them may have been finished, unseen."
    if answer.watched < 1:
        seen = f"{wording.count(total, True)} in all" if total.value else "None"
        part = "span whose addresses are kept" if answer.coverage else "window that was watched"
        return f"{seen}, in the part of the {part}. Any host could be missing."
    start = f"{wording.count(total)} in all{_crowd(view)}"
    if answer.sampled:
        return f"{start}, seen in sampled packets. Any host could be missing."
    if total.exact:
        return f"{start}." if total.value else "None."
    if not total.value:
        return f"None was sampled, so there are at most {total.upper:,.0f}."
    return f"{start}. Those with fewer than {view.floor:,} {unit(view)} may not be listed."


def _crowd(view: View) -> str:
    """What the groups that are not listed are like."""
    if view.outstanding >= max(view.groups, 1) or not view.total.value:
        return ""
    first, *others = view.question.by
    noun = "groups" if others else "prefixes" if first.prefixes else _NOUNS[first.field]
    if not view.groups:  # an older daemon does not say
        return "" if view.outstanding else ", and none stands out"
    many = f"{view.groups:,}" if view.total.exact else words.about(view.groups)
    return f", among {many} {noun}" + ("" if view.outstanding else ", none above the rest")


def write_csv(answer: Answer, out: TextIO) -> None:
    """Its columns are the fields of the JSON."""
    used = {each.field for view in answer.views for each in view.question.by}
    columns = ["count", "by", *(field for field in FIELDS if field in used), *_FIGURES]
    writer = csv.DictWriter(
        out, [*columns, "total", "floor", "complete"], lineterminator="\n", extrasaction="ignore"
    )
    writer.writeheader()
    for view in answer_fields(answer)["views"]:
        about = {
            "count": view["count"],
            "by": " ".join(view["by"]),
            "total": view["total"]["estimate"],
        }
        about |= {"floor": view["floor"], "complete": str(answer.complete).lower()}
        writer.writerows(row | about | {"exact": str(row["exact"]).lower()} for row in view["rows"])
