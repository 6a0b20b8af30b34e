"""Answering "who?" from captures, sketch files and daemons."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlencode, urlsplit

from flowcount.audit.history import Parameters, folder_of, with_parameters
from flowcount.audit.merge import has_sketches, merge
from flowcount.client import Client, is_url
from flowcount.credentials import without_password
from flowcount.errors import FlowcountError, UsageError
from flowcount.history.coverage import Coverage
from flowcount.history.reading import NOTHING_RECORDED
from flowcount.present import wording
from flowcount.present.findings import Answer, Findings
from flowcount.present.json import read_answer
from flowcount.sketch.counts import require_same_seed
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.new_hosts import lacks_sample, new_hosts
from flowcount.sketch.sample import Samples, Sampling, union_of
from flowcount.sketch.shape import Shape
from flowcount.sketch.who import Query, answer
from flowcount.units import format_time, parse_time

Replay = Callable[[Sequence[str], int | None], Findings]  # captures, and the seed that they need


def with_route(url: str, route: str, parameters: Parameters) -> str:
    """The daemon's URL may name any of its routes, and parameters of its own."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return url  # the client says why
    folder, _, last = parts.path.rpartition("/")
    folder = (
        folder if last in ("", "who", "events", "history", "sketches", "metrics") else parts.path
    )
    own = parse_qsl(parts.query)
    if has_span(own):  # then the span is its own, whatever the flags say
        parameters = [each for each in parameters if each[0] not in ("since", "until", "window")]
    query = urlencode([*own, *parameters])
    return parts._replace(path=f"{folder}/{route}", query=query).geturl()


def has_span(parameters: Parameters) -> bool:
    return bool({"since", "until"} & dict(parameters).keys())


def scoped(source: str, scope: Parameters) -> str:
    """A daemon or a history, narrowed to those interfaces and times. Files stay as they are."""
    if is_url(source):
        return with_route(source, "sketches", scope)
    if (found := folder_of(source)) and has_span(found[1]):
        scope = [each for each in scope if each[0] not in ("since", "until")]
    return with_parameters(source, scope)


def scope_before(now: Coverage | None, scope: Parameters, since: str | None = None) -> Parameters:
    """The time before a span ends where its answer begins, which may be earlier than asked."""
    if not has_span(scope):
        return scope
    start = format_time(now.since) if now else dict(scope).get("since")
    if since and now and parse_time(since) >= now.since:
        raise UsageError(f"--new-since must be before {start}, where the span begins")
    ends = [(name, end) for name, end in (("since", since), ("until", start)) if end]
    return [each for each in scope if each[0] not in ("since", "until")] + ends


@contextmanager
def asking_the_past() -> Iterator[None]:
    """On a history's first day, "nothing was recorded" would seem to be said of today."""
    try:
        yield
    except FlowcountError as error:
        if NOTHING_RECORDED in str(error):
            earlier = "there is no earlier time to compare with"
            error.args = (str(error).replace(NOTHING_RECORDED, earlier),)
        raise


def ask_daemon(url: str, query: Query, scope: Parameters, client: Client) -> Answer:
    asked = [("top", str(query.top)), *(("where", str(each)) for each in query.where)]
    if question := query.question:
        asked += [("count", question.count), ("by", ",".join(map(str, question.by)))]
    try:
        return read_answer(client.get(with_route(url, "who", scope + asked), "/who"))
    except FlowcountError as error:
        raise type(error)(f"{without_password(url)}: {error}") from None
    except ValueError:
        raise FlowcountError(f"{without_password(url)}: that is not flowcount's /who") from None


def ask_sources(
    sources: Sequence[str],
    earlier: str | None,
    query: Query,
    scope: Parameters,
    client: Client,
    replay: Replay,
    earliest: str | None = None,
) -> tuple[Answer, list[Findings]]:
    """The union of `sources`, less the keys of `earlier`, or of their own past from `earliest`.

    Also gives all that was read.
    """
    saved = [source for source in sources if has_sketches(source)]
    captures = [source for source in sources if source not in saved]
    now = [merge([scoped(each, scope) for each in saved], client)] if saved else []
    past = saved if earliest else [earlier] if earlier and has_sketches(earlier) else []
    then = scope_before(now[0].coverage if now else None, scope, earliest)
    with asking_the_past():
        before = [merge([scoped(each, then) for each in past], client)] if past else []
    seed = next((each.census.layout.seed for each in now + before), None)
    now += [replay(captures, seed)] if captures else []
    before += [replay([earlier], seed)] if earlier and not before else []
    for each in now + before:
        try:
            require_same_seed(now[0].census.layout, each.census.layout)
        except UsageError as error:
            raise FlowcountError(f"{each.inputs[0].name}: {error}") from None

    return answer_from(
        now, before[0] if before else None, query, on_packets=not saved
    ), now + before


def answer_from(
    now: list[Findings], before: Findings | None, query: Query, *, on_packets: bool = False
) -> Answer:
    """With `on_packets`, the query's conditions have chosen the packets already."""
    samples = union_of(list(map(_samples_of, now)))
    if samples is None:
        raise FlowcountError("the sources have no sampled key in common")
    read = [*now, *([before] if before else [])]
    notes = [note for each in read for note in each.notes]
    if before and len(now) == 1 and (asked := query.question) and lacks_sample(samples, asked):
        view, gaps = new_hosts(
            samples, _sketch(now[0], asked.key), _known(before, asked.key), query
        )
        views, notes = [view], notes + gaps
    else:
        views = [
            answer(
                samples,
                each,
                query.top,
                known=_known(before, each.key) if before else None,
                # The conditions also say which end of a conversation is its source.
                selected=on_packets and not KEY_TABLE[each.key].lower_end_first,
            )
            for each in query.questions(list(samples.by_key), on_packets=on_packets)
        ]
    notes += [
        f"the filter or the time range left out all {each.excluded:,} packets"
        for each in read
        if each.excluded and not each.total.packets
    ]
    notes += _about_the_past(before, {view.question.key for view in views}) if before else []
    unsampled = [
        name
        for each in now
        for name, counts in each.census.interfaces.items()
        if not counts.samples and (counts.packets or not each.coverage)
    ]
    notes += [f"left out, for lack of samples: {', '.join(unsampled)}"] if unsampled else []
    complete = all(each.census.complete for each in read)
    sampled = any(each.sampled for each in now)
    only_syns = any(each.only_syns for each in now)
    share, coverage = min(each.sampled_share for each in now), now[0].coverage
    return Answer(views, tuple(notes), complete, sampled, share, only_syns, coverage)


def _about_the_past(before: Findings, keys: set[str]) -> list[str]:
    if not before.coverage:
        return [f"only the keys that {before.inputs[0].name} lacks are counted"]
    span = wording.covered(before.coverage)
    notes = [f"new means not seen f{span[1:]}"]
    if before.sampled_share < 1 and (partial := keys - set(before.census.layout.keys)):
        notes.append(
            f"the older part of that time has no sample of {', '.join(sorted(partial))}, "
            "so what was seen only then counts as new"
        )
    return notes


def _samples_of(findings: Findings) -> Samples:
    if samples := findings.census.samples():
        return samples
    if findings.coverage and not findings.total.packets:
        return Sampling(Shape(8, 1)).empty(findings.census.layout.seed)
    if findings.coverage:
        raise FlowcountError(
            "no addresses are kept for that span: `who` was off, or it is older than "
            "history.keep_addresses. `flowcount history` has its counts"
        )
    whose = findings.inputs[0].name if len(findings.inputs) == 1 else "one of the sources"
    raise FlowcountError(
        f"{whose} has no samples: save a file with `replay --who --save`, "
        "or set `who: true` in a daemon's config"
    )


def _known(findings: Findings, key: str) -> MinCount:
    """Hashes are enough to tell what is new, so a plain sketch will do."""
    counted = findings.census.interfaces.values()
    parts = [each.samples for each in counted if each.packets or not findings.coverage]
    samples = union_of(parts or [findings.census.samples()])
    has_sketch = key in findings.census.layout.keys
    if samples and key in samples.by_key and (findings.sampled_share == 1 or not has_sketch):
        return samples.by_key[key].hashes()
    return _sketch(findings, key)


def _sketch(findings: Findings, key: str) -> MinCount:
    if key in findings.census.layout.keys:
        return findings.total.sketches[key]
    if findings.coverage:
        keys = ", ".join(findings.census.layout.keys)
        raise FlowcountError(f"the history has no {key} for that span: give a --count of {keys}")
    raise FlowcountError(
        f"{findings.inputs[0].name} has no sample or sketch of {key}: save it with `replay --who`, "
        f"or give a --count of {', '.join(findings.census.layout.keys)}"
    )
