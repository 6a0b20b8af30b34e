"""The tables of hosts and ports on the live page."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from flowcount.daemon.web.snapshot import Parameters, RefusalError
from flowcount.daemon.web.who import query_of
from flowcount.errors import UsageError
from flowcount.present.findings import Answer
from flowcount.sketch.fields import parse_conditions
from flowcount.sketch.who import HALF_OPEN, UNANSWERED, Query, parse_query

_TOP = 5


class _Drill(NamedTuple):
    title: str
    field: str  # that holds the host or the port
    count: str  # type: ignore[assignment]
    by: str


DRILLS = {
    "host": (
        _Drill("Where its flows go", "src_ip", "flow", "dst_ip"),
        _Drill("Where flows to it come from", "dst_ip", "flow", "src_ip"),
        _Drill("The ports that it sends to", "src_ip", "flow", "dst_port"),
        _Drill("Its ports that others send to", "dst_ip", "flow", "dst_port"),
        _Drill("Failed connections from it", "src_ip", HALF_OPEN, "dst_ip"),
        _Drill("Failed connections to it", "dst_ip", HALF_OPEN, "src_ip"),
    ),
    "port": (
        _Drill("Failed connections to it, by source", "dst_port", HALF_OPEN, "src_ip"),
        _Drill("Failed connections to it, by destination", "dst_port", HALF_OPEN, "dst_ip"),
        _Drill("Who sends to it", "dst_port", "flow", "src_ip"),
        _Drill("Where flows to it go", "dst_port", "flow", "dst_ip"),
    ),
}
EVIDENCE = ("count", "by", "where")


class Hosts(NamedTuple):
    answer: Answer
    headings: list[str]  # of its views; none where their own titles serve


def hosts(
    given: Parameters, sampled: set[str], ask: Callable[[Iterable[Query]], Answer]
) -> Hosts | str:
    """Or why none can be named. `sampled` has the keys that there are samples of."""
    about = [each for kind in DRILLS if kind in given for each in _about(kind, given[kind][-1])]
    # If no question fits, all are asked: the history may have the samples, or the error says why.
    titled = dict([(t, q) for t, q in about if q.question and q.question.key in sampled] or about)
    if given.keys() & EVIDENCE:
        titled = {_title(query := query_of(given)): query}
    try:
        return Hosts(ask(titled.values() or [parse_query(top=_TOP)]), list(titled))
    except (RefusalError, UsageError) as error:
        return str(error)


def _about(kind: str, value: str) -> Iterable[tuple[str, Query]]:
    for title, field, count, by in DRILLS[kind]:
        where = parse_conditions({field: value})
        yield title, parse_query(count, by, top=2 * _TOP)._replace(where=where)


def _title(query: Query) -> str:
    count = query.question.count if query.question else ""
    what = {HALF_OPEN: "Failed connections", UNANSWERED: "Unanswered contacts"}.get(
        count, "Traffic"
    )
    ends = {"src_ip": "from", "dst_ip": "to", "src_port": "from port", "dst_port": "to port"}
    return " ".join([what, *(f"{ends.get(e.field, 'over')} {e.text}" for e in query.where)])
