"""What the live page shows. present/templates/live.html lays it out."""

import math
import time
from collections import defaultdict
from typing import Any
from urllib.parse import urlencode

from flowcount.daemon.demo import MADE_UP
from flowcount.daemon.meter import Meter
from flowcount.daemon.network_readings import NetworkCounts
from flowcount.daemon.web import history, page_past
from flowcount.daemon.web.page_hosts import DRILLS, EVIDENCE, hosts
from flowcount.daemon.web.snapshot import (
    Parameters,
    RefusalError,
    Scope,
    Snapshot,
    nothing_counted,
    scope_of,
    span_of,
)
from flowcount.daemon.web.trends import board_of, verdict_of
from flowcount.daemon.web.who import ask
from flowcount.errors import UsageError
from flowcount.events.event import Event
from flowcount.history.reading import Ask
from flowcount.present import chart, names, wording
from flowcount.present import exposition as metric
from flowcount.present.events import span_of as evidence_span
from flowcount.present.plausible import bounded, for_people
from flowcount.present.verdict import open_among
from flowcount.sketch.counts import BOTH
from flowcount.sketch.estimators import Estimate
from flowcount.text import is_among
from flowcount.units import DAY, MINUTE, SECOND, format_duration, format_time

_TIMES = ("last", "since", "until")
PARAMETERS = (*DRILLS, *EVIDENCE, *_TIMES, "q")
_REFRESH_SECONDS = (2, 10)  # once a step, within these
_PAST_REFRESH_SECONDS = 30  # reading a month takes longer, and it hardly changes
_MOST_EVENTS, _MOST_RECENT, _MOST_NETWORKS = 50, 5, 20


def frame(snapshot: Snapshot, given: Parameters, troubles: list[str]) -> dict[str, Any]:
    """What every page has, even one that only says what is wrong with its address."""
    chosen = {name: values[-1] for name, values in given.items() if name != "q"}

    def link(*dropped: str, **changes: str | None) -> str:
        kept = {name: each for name, each in chosen.items() if name not in dropped} | changes
        is_past = snapshot.history and any(map(kept.get, _TIMES))
        wanted = [kept.get("interface") or "*"]
        if not is_past and not any(is_among(n, wanted) for n in snapshot.meters):
            kept["interface"] = None  # only the history knows a link that has gone
        return "?" + urlencode({name: each for name, each in kept.items() if each}, safe=":,/")

    def evidence(event: Event) -> str:
        """Without a history, only the windows are left to ask."""
        since, until = evidence_span(event)
        if not snapshot.history and since < snapshot.now - snapshot.settings.windows[-1] and until:
            return ""
        asked = event.evidence._asdict() if event.names_hosts else {}
        span = {"since": format_time(since), "until": format_time(until) if until else None}
        return link(*chosen, interface=event.interface, **span, **asked) + "#subject"

    shortest, longest = _REFRESH_SECONDS
    refresh = min(max(snapshot.settings.step // SECOND, shortest), longest)
    return {
        "link": link,
        "evidence": evidence,
        "kept_by_search": {k: v for k, v in chosen.items() if k not in (*DRILLS, *EVIDENCE)},
        "searched": given.get("q", [""])[-1],
        "refresh": _PAST_REFRESH_SECONDS if chosen.keys() & _TIMES else refresh,
        "updated": format_time(time.time_ns())[11:19],
        "troubles": [*troubles, *snapshot.troubles],
        "made_up": any(each.backend == MADE_UP for each in snapshot.interfaces.values()),
        "now": snapshot.now,
        "verdict": verdict_of(snapshot),
        "going_on": open_among(event for each in snapshot.events.values() for event in each),
        "networks": snapshot.settings.networks,
    }


def with_search(snapshot: Snapshot, given: Parameters) -> Parameters:
    """What was typed into the search box stands for a host or a port."""
    if "q" not in given:
        return given
    kind, value = names.searched_for(given["q"][-1], snapshot.settings.networks)
    return {name: each for name, each in given.items() if name not in DRILLS} | {kind: [value]}


def contents(snapshot: Snapshot, given: Parameters) -> dict[str, Any]:
    if not snapshot.interfaces and "interface" not in given:
        return {"problem": nothing_counted(snapshot.settings)}
    asked = page_past.span_in(given, snapshot.now)
    is_past = history.looks_back(snapshot, asked)
    live = {name: each for name, each in asked.items() if not is_past or name == "window"}
    scope = scope_of(snapshot, live)
    everything = scope_of(snapshot, live | {"interface": ["*"], "direction": [BOTH]})
    interfaces = given.get("interface", ["*"])
    drill = next(((kind, given[kind][-1]) for kind in DRILLS if kind in given), None)
    is_about_all = not drill and not given.keys() & EVIDENCE
    # The past may hold other links than the only one of today.
    only = next(iter(scope.meters)) if len(scope.meters) == 1 and not is_past else None
    board = board_of(snapshot, everything, [only] if only and is_about_all else [])

    since, until = page_past.charted(given, snapshot.now)
    events = page_past.events_since(snapshot, since, interfaces)
    page: dict[str, Any] = {
        "board": board,
        "direction": scope.direction,
        "directions": sorted({way for each in scope.meters.values() for way in each.directions}),
        "chosen": only or given.get("interface", [None])[-1],
        "drill": drill,
        "is_about_all": is_about_all,
        "recent": [each for each in events if each.end][:_MOST_RECENT],
        "last": given.get("last", ["" if is_past else "1h"])[-1],
        "ranges": page_past.RANGES,
        "drawn": snapshot.history
        and page_past.draw(snapshot, Ask(since, until, interfaces), events),
    }
    sampled = (each.layout.sampling for each in scope.meters.values())
    keys = set.intersection(*[set(each.keys) for each in sampled if each] or [set()])
    if is_past:
        span = {name: each for name, each in asked.items() if name != "window"}
        page |= _of_the_past(snapshot, span, events, with_cards=is_about_all)
        return page | {"hosts": hosts(given, keys, lambda each: history.who(snapshot, span, each))}
    page["hosts"] = hosts(given, keys, lambda each: ask(scope, each))
    if is_about_all:
        page |= _unions(snapshot, scope)
    for each in board.links:
        if each.name == only and is_about_all and each.distinct[scope.direction]:
            page |= {"detailed": each, "charts": _charts(snapshot, scope.meters[only], scope)}
    return page


def _of_the_past(
    snapshot: Snapshot, span: Parameters, events: list[Event], *, with_cards: bool
) -> dict[str, Any]:
    since, until = span_of(span)
    past: dict[str, Any] = {
        "span": (since, until),
        "then": [each for each in events if each.overlaps(since, until)][:_MOST_EVENTS],
    }
    try:
        found = history.findings_of(snapshot, history.asked(span))
    except (RefusalError, UsageError):
        return past  # the tables of hosts say why
    cards = for_people(found).total if with_cards else None
    return past | {"findings": found, "cards": cards, "span": found.coverage and found.coverage[:2]}


def _unions(snapshot: Snapshot, scope: Scope) -> dict[str, Any]:
    """The groups, pairs and networks that have any flows, as the metrics have them."""
    window, groups, pairs = format_duration(scope.window), {}, {}
    networks: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for each in snapshot.counts:
        labels = each.labels
        if isinstance(each, NetworkCounts):
            if labels[1:] == (scope.direction, window, "flow") and labels[0] in scope.meters:
                for side, name, estimate in each.estimates():
                    if estimate.value:
                        networks[name, labels[0]][side] = estimate.value
        elif each.family is metric.GROUP and labels[1:] == (scope.direction, "flow", window):
            if each.value:
                groups[labels[0]] = each.value
        elif each.family is metric.SHARED and labels[2:] == ("flow", window) and each.value:
            pairs[labels[:2]] = each.value
    busiest = sorted(networks.items(), key=lambda each: -sum(each[1].values()))
    return {"groups": groups, "pairs": pairs, "by_network": busiest[:_MOST_NETWORKS]}


def _charts(snapshot: Snapshot, meter: Meter, scope: Scope) -> dict[str, chart.Chart]:
    keys, step = meter.layout.keys, snapshot.settings.step
    past: dict[int, dict[str, Estimate]] = defaultdict(dict)
    for key in keys:
        for then, estimate in meter.trend.estimates((scope.direction, key, scope.steps)):
            past[then][key] = estimate
    is_short = len(past) * step < 10 * MINUTE

    def clock(then: int) -> str:
        moment = (snapshot.now - (meter.now - then) * step) % DAY
        return wording.readable_time(moment)[11 : 19 if is_short else 16]

    def drawn(key: str) -> chart.Chart | None:
        points = [
            (then, bounded(each, math.inf)[key])
            for then, each in sorted(past.items())
            if key in each
        ]
        return chart.of_steps(points, clock) if len(points) > 1 else None

    return {key: each for key in keys if (each := drawn(key))}
