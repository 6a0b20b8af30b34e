"""Joining sketches, from files, histories and running daemons."""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from itertools import chain

from flowcount.audit.history import (
    Parameters,
    folder_of,
    folders_among,
    read_folder,
    refuse_overlaps,
)
from flowcount.audit.saved import is_sketch_file, read_sketch_file
from flowcount.capture.files.inputs import Input, find_inputs, nothing_read
from flowcount.capture.files.stream import is_remote
from flowcount.client import Client, is_url
from flowcount.credentials import without_password
from flowcount.errors import FlowcountError, UsageError
from flowcount.history.coverage import Coverage
from flowcount.history.reading import NothingRecordedError
from flowcount.present.findings import Findings
from flowcount.sketch import file as sketch_file
from flowcount.sketch.container import SKETCH_FILE, header_of
from flowcount.sketch.counts import Census
from flowcount.text import printable
from flowcount.units import MIB, format_size

MAX_FETCHED_MEMORY = 512 * MIB  # for all hosts together
_AT_ONCE = 16


def merge(sources: Sequence[str], client: Client, *, samples: bool = True) -> Findings:
    """A daemon that does not answer makes the report incomplete; a wrong file is refused."""
    urls = [source for source in dict.fromkeys(sources) if is_url(source)]
    folders = folders_among(sources)
    files = find_inputs(each for each in sources if not is_url(each) and each not in folders)
    refuse_overlaps(files)
    total: Census | None = None
    inputs, sampled, spans = [], set(), _Spans()
    histories = (spans.read(*each, samples=samples) for each in folders.values())
    for census, source in chain(map(_read_file, files), histories, _read_urls(urls, client, spans)):
        inputs.append(source)
        if census is not None:
            total = total or Census(census.layout)
            _absorb(total, census, source)
            sampled.add(_sampled_keys(census))
        del census  # before the next is unpacked
    if total is None:
        raise nothing_read(inputs)
    total.complete &= not any(each.problem for each in inputs)
    found = Findings(total, inputs + spans.lost, notes=spans.notes, coverage=spans.coverage)
    if len(sampled) == 1:
        return found
    if common := frozenset.intersection(*sampled):
        lost = ", ".join(sorted(frozenset.union(*sampled) - common))
        note = f"some inputs have no sample of {lost}, so the union has only those of "
        found.notes.append(note + ", ".join(sorted(common)))
        return found
    cause = (
        "the inputs have no sampled key in common"
        if all(sampled)
        else "some inputs have no samples"
    )
    found.census = total.without_samples()
    found.notes.append(f"{cause}, so the union has none")
    return found


class _Spans:
    """What the sources that are histories say beside their sketches."""

    def __init__(self) -> None:
        self.coverage: Coverage | None = None
        self.notes: list[str] = []
        self.lost: list[Input] = []

    def read(
        self, path: str, parameters: Parameters, *, samples: bool
    ) -> tuple[Census | None, Input]:
        try:
            findings = read_folder(path, parameters, samples=samples)
        except NothingRecordedError as error:  # like a daemon that does not answer
            return None, Input(path, problem=str(error))
        source, *lost = findings.inputs
        self.lost += lost
        self._add(findings.coverage, findings.notes)
        return findings.census, source

    def hear(self, answer: bytes) -> None:
        """A daemon's sketch file has these fields if it comes from its history."""
        header = header_of(SKETCH_FILE, BytesIO(answer))
        try:
            if "covers" in header:
                self._add(Coverage.from_fields(header["covers"]), map(printable, header["notes"]))
        except (LookupError, TypeError, ValueError, AttributeError):
            raise FlowcountError("damaged sketch file: its span makes no sense") from None

    def _add(self, coverage: Coverage | None, notes: Iterable[str]) -> None:
        self.notes += [each for each in notes if each not in self.notes]
        self.coverage = self.coverage.joined(coverage) if self.coverage and coverage else coverage


def _sampled_keys(census: Census) -> frozenset[str]:
    kept = (each.samples for each in census.interfaces.values())
    return frozenset(key for samples in kept if samples for key in samples.by_key)


def has_sketches(source: str) -> bool:
    if folder_of(source):
        return True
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


def _read_urls(
    urls: list[str], client: Client, spans: _Spans
) -> Iterator[tuple[Census | None, Input]]:
    """Hosts are asked many at once, but their answers are unpacked one by one."""
    held: dict[str, int] = {}
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for start in range(0, len(urls), _AT_ONCE):
            batch = urls[start : start + _AT_ONCE]
            answers = deque(pool.submit(client.get, url, "/sketches") for url in batch)
            for url in batch:
                shown = Input(without_password(url))
                try:
                    census = _unpack(answer := answers.popleft().result(), held)
                    spans.hear(answer)
                    yield census, shown
                    del census, answer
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
