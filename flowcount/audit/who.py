"""Answering "who?" from captures, sketch files and daemons."""

from collections.abc import Callable, Sequence
from urllib.parse import parse_qsl, urlencode, urlsplit

from flowcount.audit.merge import has_sketches, merge
from flowcount.client import Client, is_url
from flowcount.credentials import without_password
from flowcount.errors import FlowcountError, UsageError
from flowcount.present.findings import Answer, Findings
from flowcount.present.json import read_answer
from flowcount.sketch.counts import require_same_seed
from flowcount.sketch.keys import KEY_TABLE
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples, union_of
from flowcount.sketch.who import Query, answer

Parameters = list[tuple[str, str]]
Replay = Callable[[Sequence[str], int | None], Findings]  # captures, and the seed that they need


def with_route(url: str, route: str, parameters: Parameters) -> str:
    """The daemon's URL may name any of its routes, and parameters of its own."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return url  # the client says why
    folder, _, last = parts.path.rpartition("/")
    folder = folder if last in ("", "who", "events", "sketches", "metrics") else parts.path
    query = urlencode([*parse_qsl(parts.query), *parameters])
    return parts._replace(path=f"{folder}/{route}", query=query).geturl()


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
) -> tuple[Answer, list[Findings]]:
    """The union of `sources`, less the keys of `earlier`. Also gives all that was read."""

    def fetch(named: Sequence[str]) -> Findings:
        return merge([with_route(s, "sketches", scope) if is_url(s) else s for s in named], client)

    saved = [source for source in sources if has_sketches(source)]
    captures = [source for source in sources if source not in saved]
    now = [fetch(saved)] if saved else []
    before = [fetch([earlier])] if earlier and has_sketches(earlier) else []
    seed = next((each.census.layout.seed for each in now + before), None)
    now += [replay(captures, seed)] if captures else []
    before += [replay([earlier], seed)] if earlier and not before else []
    for each in now + before:
        try:
            require_same_seed(now[0].census.layout, each.census.layout)
        except UsageError as error:
            raise FlowcountError(f"{each.inputs[0].name}: {error}") from None

    samples = union_of(list(map(_samples_of, now)))
    if samples is None:
        raise FlowcountError("the sources have no sampled key in common")
    views = [
        answer(
            samples,
            each,
            query.top,
            known=_known(before[0], each.key) if before else None,
            # The conditions also say which end of a conversation is its source.
            selected=not saved and not KEY_TABLE[each.key].lower_end_first,
        )
        for each in query.questions(list(samples.by_key), on_packets=not saved)
    ]
    read = now + before
    notes = [note for each in read for note in each.notes]
    notes += [
        f"the filter or the time range left out all {each.excluded:,} packets"
        for each in read
        if each.excluded and not each.total.packets
    ]
    notes += [f"only the keys that {before[0].inputs[0].name} lacks are counted"] if before else []
    unsampled = [
        name
        for each in now
        for name, counts in each.census.interfaces.items()
        if not counts.samples
    ]
    notes += [f"left out, for lack of samples: {', '.join(unsampled)}"] if unsampled else []
    complete = all(each.census.complete for each in read)
    sampled = any(each.sampled for each in now)
    only_syns = any(each.only_syns for each in now)
    return Answer(views, tuple(notes), complete, sampled, only_syns=only_syns), read


def _samples_of(findings: Findings) -> Samples:
    if samples := findings.census.samples():
        return samples
    whose = findings.inputs[0].name if len(findings.inputs) == 1 else "one of the sources"
    raise FlowcountError(
        f"{whose} has no samples: save a file with `replay --who --save`, "
        "or set `who: true` in a daemon's config"
    )


def _known(findings: Findings, key: str) -> MinCount:
    """Hashes are enough to tell what is new, so a plain sketch will do."""
    counted = findings.census.interfaces.values()
    samples = union_of([each.samples for each in counted] or [findings.census.samples()])
    if samples and key in samples.by_key:
        return samples.by_key[key].hashes()
    if key in findings.census.layout.keys:
        return findings.total.sketches[key]
    raise FlowcountError(
        f"{findings.inputs[0].name} has no sample or sketch of {key}: save it with `replay --who`, "
        f"or give a --count of {', '.join(findings.census.layout.keys)}"
    )
