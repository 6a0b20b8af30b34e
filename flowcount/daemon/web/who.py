"""Questions to the daemon's samples, within limits."""

from collections.abc import Iterable
from http import HTTPStatus

from flowcount.daemon.web.snapshot import Parameters, RefusalError, Scope
from flowcount.errors import UsageError
from flowcount.present.findings import Answer
from flowcount.present.handshakes import passes_only_syns
from flowcount.present.skipped_exports import NO_FLAGS
from flowcount.sketch.counts import BOTH
from flowcount.sketch.sample import Samples, union_of
from flowcount.sketch.who import DEFAULT_TOP, Query, answers, parse_query
from flowcount.units import format_duration

MAX_TOP, MAX_CONDITIONS = 1000, 64
_WHOLE = 0.9  # of a window; a restart or a reload takes a few seconds from it
WHO_IS_OFF = "there are no samples: set `who: true` in the config and reload, or run with --who"


def query_of(given: Parameters, top: int = DEFAULT_TOP) -> Query:
    count = given.get("count", [""])[-1]
    query = parse_query(
        count, given.get("by"), given.get("where"), given.get("top", [str(top)])[-1]
    )
    if query.top > MAX_TOP or len(query.where) > MAX_CONDITIONS:
        raise UsageError(
            f"a daemon takes a top of up to {MAX_TOP}, and {MAX_CONDITIONS} values of where"
        )
    return query


def ask(scope: Scope, queries: Iterable[Query]) -> Answer:
    sampled = {name: meter for name, meter in scope.meters.items() if meter.layout.sampling}
    if not sampled:
        raise RefusalError(HTTPStatus.NOT_FOUND, WHO_IS_OFF)
    watched = scope._replace(meters=sampled).watched()
    only_syns = False

    def samples_of(name: str) -> Samples | None:
        nonlocal only_syns
        own = watched[name].samples(scope.direction, scope.steps)
        only_syns |= passes_only_syns([scope.filters[name]], own)
        return own

    samples = union_of(map(samples_of, watched))
    if samples is None:
        raise UsageError(
            "the interfaces have no sampled key in common: choose some with interface=NAME"
        )
    others = [name for name in scope.meters if name not in sampled]
    notes = [f"left out, since `who` is off there: {', '.join(others)}"] if others else []
    notes += [f"{name}: {NO_FLAGS}" for name in scope.without_flags]
    views = [view for query in queries for view in answers(samples, query)]
    notes += [
        f"{name}: it was watched for {meter.coverage(scope.steps):.0%} of the window"
        for name, meter in watched.items()
        if meter.coverage(scope.steps) < _WHOLE and meter.directions != (BOTH,)
    ]
    fewest, asked = scope.steps, {view.question.key for view in views}
    for name, meter in watched.items():
        for key, seen in meter.partly_counted(scope.steps, samples=True).items():
            if key in asked:
                span = format_duration(seen * scope.window // scope.steps) if seen else "a moment"
                notes.append(f"{name}: {key} has been sampled for only {span}")
                fewest = min(fewest, seen)
    return Answer(
        views,
        tuple(notes),
        sampled=bool(scope.sampling_rates),
        watched=fewest / scope.steps,
        only_syns=only_syns,
    )
