"""Joining sketch files, from disk or from running daemons."""

import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from itertools import chain

from flowcount.audit.saved import is_sketch_file, read_sketch_file
from flowcount.capture.files.inputs import Input, find_inputs, nothing_read
from flowcount.capture.files.stream import is_remote
from flowcount.client import Client, is_url
from flowcount.credentials import without_password
from flowcount.errors import FlowcountError, UsageError
from flowcount.present.findings import Findings
from flowcount.sketch import file as sketch_file
from flowcount.sketch.counts import Census
from flowcount.units import MIB, format_size

MAX_FETCHED_MEMORY = 512 * MIB  # for all hosts together
_AT_ONCE = 16


def merge(sources: Sequence[str], client: Client) -> Findings:
    """A daemon that does not answer makes the report incomplete; a wrong file is refused."""
    urls = [source for source in dict.fromkeys(sources) if is_url(source)]
    files = find_inputs(source for source in sources if not is_url(source))
    total: Census | None = None
    inputs, sampled = [], set()
    for census, source in chain(map(_read_file, files), _read_urls(urls, client)):
        inputs.append(source)
        if census is not None:
            total = total or Census(census.layout)
            _absorb(total, census, source)
            sampled.add(_sampled_keys(census))
        del census  # before the next is unpacked
    if total is None:
        raise nothing_read(inputs)
    total.complete &= not any(each.problem for each in inputs)
    if len(sampled) == 1:
        return Findings(total, inputs)
    if common := frozenset.intersection(*sampled):
        lost = ", ".join(sorted(frozenset.union(*sampled) - common))
        note = f"some inputs have no sample of {lost}, so the union has only those of "
        return Findings(total, inputs, notes=[note + ", ".join(sorted(common))])
    cause = (
        "the inputs have no sampled key in common"
        if all(sampled)
        else "some inputs have no samples"
    )
    return Findings(total.without_samples(), inputs, notes=[f"{cause}, so the union has none"])


def _sampled_keys(census: Census) -> frozenset[str]:
    kept = (each.samples for each in census.interfaces.values())
    return frozenset(key for samples in kept if samples for key in samples.by_key)


def has_sketches(source: str) -> bool:
    if os.path.isdir(source) or (is_remote(source) and not is_url(source)):
        return all(is_sketch_file(each.path) for each in find_inputs([source]))
    return is_url(source) or is_sketch_file(source)


def _absorb(total: Census, census: Census, source: Input) -> None:
    try:
        total.absorb(census)
    except UsageError as error:
        raise FlowcountError(f"{source.name} cannot be merged: {error}") from None


def _read_file(source: Input) -> tuple[Census, Input]:
    if source.problem and re.match(r"[\w+.-]*:/|[^/]*:.*@", source.path):
        shown = Input(without_password(source.path))
        cause = source.problem if is_remote(source.path) else "no such file"
        raise FlowcountError(
            f"{shown.name}: {cause}: a daemon's URL starts with http:// or https://"
        )
    try:
        if source.problem:
            raise FlowcountError(source.problem)
        return read_sketch_file(source)
    except FlowcountError as error:
        raise FlowcountError(f"{source.name}: {error}") from None


def _read_urls(urls: list[str], client: Client) -> Iterator[tuple[Census | None, Input]]:
    """Hosts are asked many at once, but their answers are unpacked one by one."""
    held: dict[str, int] = {}
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for start in range(0, len(urls), _AT_ONCE):
            batch = urls[start : start + _AT_ONCE]
            answers = deque(pool.submit(client.get, url, "/sketches") for url in batch)
            for url in batch:
                shown = Input(without_password(url))
                try:
                    yield _unpack(answers.popleft().result(), held), shown
                except FlowcountError as error:
                    yield None, shown._replace(problem=str(error))


def _unpack(answer: bytes, held: dict[str, int]) -> Census:
    """`held` has the bytes that earlier answers left in the total: one name is kept only once."""
    try:
        census = sketch_file.decode(BytesIO(answer), MAX_FETCHED_MEMORY - sum(held.values()))
    except sketch_file.TooLargeError as error:
        mend = "ask for fewer with ?interface=NAME"
        if error.size <= MAX_FETCHED_MEMORY:
            mend = "--save fewer hosts at a time, and merge those files"
        raise FlowcountError(
            f"its {format_size(error.size)} of sketches do not fit the limit of "
            f"{format_size(MAX_FETCHED_MEMORY)} for all hosts: {mend}"
        ) from None
    for name, counts in census.interfaces.items():
        own = census.layout._replace(
            shape=counts.shape, sampling=counts.samples and counts.samples.sampling
        )
        held[name] = max(held.get(name, 0), sketch_file.unpacked_size(own))
    return census
