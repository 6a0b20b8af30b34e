"""The report on a span of time: from history folders, from a daemon, or from several."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from flowcount.audit.events import gather, joined
from flowcount.audit.history import Parameters, ask_of, findings_in, folders_among
from flowcount.audit.merge import merge
from flowcount.audit.who import has_span, scoped, with_route
from flowcount.client import Client, is_url
from flowcount.credentials import without_password
from flowcount.errors import FlowcountError, UsageError
from flowcount.history.entries import PERIOD
from flowcount.history.reading import NOTHING_RECORDED, in_folder
from flowcount.history.span import AUTO
from flowcount.present.findings import Findings
from flowcount.sketch.timeline import Timeline
from flowcount.text import printable
from flowcount.units import DAY, HOUR, LAST_TIME, format_duration, format_time

_MOST_REQUESTS = 1000


class Rendered(NamedTuple):
    text: str
    complaints: list[str]
    complete: bool


def ask_daemon(url: str, scope: Parameters, format: str, client: Client) -> Rendered:
    """The daemon writes the report, since its sketches would give its seed away."""
    shown = without_password(url)
    try:
        asked = with_route(url, "history", [*scope, ("report", format)])
        fields = json.loads(client.get(asked, "/history"))
        text = "\n".join(map(printable, fields["report"].split("\n")))
        lost = [f"{each['path']}: {each['problem']}" for each in fields["inputs"]]
        complaints = map(printable, [*lost, *(f"note: {each}" for each in fields["notes"])])
        return Rendered(text, list(complaints), bool(fields["complete"]))
    except FlowcountError as error:
        is_older = "not found: try /metrics" in str(error)
        cause = "that daemon is too old to keep a history" if is_older else error
        raise type(error)(f"{shown}: {cause}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise FlowcountError(f"{shown}: that is not flowcount's /history") from None


def look_back(sources: Sequence[str], scope: Parameters, client: Client, *, who: bool) -> Findings:
    """With `who`, it has samples and events too."""
    folders = folders_among(sources)
    for source in (each for each in sources if not is_url(each) and each not in folders):
        raise FlowcountError(
            f"{printable(source)} is no history folder, or may not be read: "
            "for captures use `replay`, and for sketch files `merge`"
        )
    own = [parameters for _, parameters in folders.values()]
    if len(folders) < len(set(sources)) or (len(own) > 1 and any(own)):
        findings = _union(sources, scope, client, who=who)
    else:
        paths = [path for path, _ in folders.values()]
        ask = ask_of([*scope, *own[0]])._replace(samples=who)
        findings = findings_in(list(map(in_folder, paths)), ask, paths)
    if who:
        span = [each for each in scope if each[0] in ("since", "until", "interface")]
        span += [] if has_span(span) else [("since", "@0")]  # or a daemon lists only the latest
        findings.events = joined(gather(sources, span, client, named=True, alone=False))
    return findings


def _union(sources: Sequence[str], scope: Parameters, client: Client, *, who: bool) -> Findings:
    """Sketches can be joined only where they are, so each interval is a request of its own."""
    length = (ask := ask_of(scope)).interval
    others = [each for each in scope if each[0] not in ("since", "until", "interval")]

    def fetch(since: int, until: int, *, samples: bool = False) -> Findings:
        asked = [*others, ("since", format_time(since)), ("until", format_time(until))]
        bare = [] if samples else [("samples", "false")]
        named = [scoped(each, asked + bare * is_url(each)) for each in sources]
        return merge(named, client, samples=samples)

    total = fetch(ask.since, min(ask.until, LAST_TIME - DAY), samples=who)
    if not total.coverage or not length:
        return total
    since, until = total.coverage[:2]
    length = (HOUR if until - since <= 2 * DAY else DAY) if length == AUTO else length
    if length % PERIOD or (until - since) // length > _MOST_REQUESTS:
        raise UsageError(f"give a multiple of 5m that makes at most {_MOST_REQUESTS} intervals")
    total.timeline, watched = Timeline(length, total.census.layout.keys), {}
    for start in range(since - since % length, until, length):
        try:
            part = fetch(max(start, since), min(start + length, until))
        except FlowcountError as error:
            if NOTHING_RECORDED not in str(error):
                raise
            continue
        _require_whole(part, total)
        assert part.coverage
        if part.coverage.since < start or part.coverage.until > start + length:
            raise UsageError(
                f"{format_time(start)} is kept only in periods longer than "
                f"{format_duration(length)}: give a longer --interval"
            )
        estimates = part.total.estimates()
        total.timeline.append(
            start, part.total.packets, [estimates[k] for k in total.total.sketches]
        )
        watched[start] = part.coverage.share * (part.coverage.until - part.coverage.since) / length
    total.coverage = total.coverage._replace(intervals=watched)
    return total


def _require_whole(part: Findings, total: Findings) -> None:
    """A daemon that is in the total must be in each interval of which it has a record."""
    failed = {each.path.partition("?")[0] for each in total.inputs if each.problem}
    for each in part.inputs:
        is_news = each.path.partition("?")[0] not in failed
        if each.problem and NOTHING_RECORDED not in each.problem and is_news:
            raise FlowcountError(f"{each.name}: {each.problem}")
