"""Joining sketch files, from disk or from running daemons."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

from flowcount.audit.saved import read_sketch_file
from flowcount.capture.files.inputs import Input, find_inputs, nothing_read
from flowcount.client import Client, is_url, without_password
from flowcount.errors import FlowcountError, UsageError
from flowcount.present.findings import Findings
from flowcount.sketch import file as sketch_file
from flowcount.sketch.counts import Census
from flowcount.units import MIB

MAX_FETCHED_MEMORY = 512 * MIB
_AT_ONCE = 16


def merge(sources: Sequence[str], client: Client) -> Findings:
    """A daemon that does not answer makes the report incomplete; a wrong file is refused."""
    urls = [Input(source) for source in dict.fromkeys(sources) if is_url(source)]
    inputs = find_inputs(source for source in sources if not is_url(source)) + urls
    total: Census | None = None
    outcomes = []
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for start in range(0, len(inputs), _AT_ONCE):
            batch = inputs[start : start + _AT_ONCE]
            for census, source in pool.map(lambda each: _read(each, client), batch):
                outcomes.append(source)
                if census is not None:
                    total = total or Census(census.layout)
                    _absorb(total, census, source)
    if total is None:
        raise nothing_read(outcomes)
    total.complete &= not any(each.problem for each in outcomes)
    return Findings(total, outcomes)


def _absorb(total: Census, census: Census, source: Input) -> None:
    try:
        total.absorb(census)
    except UsageError as error:
        raise FlowcountError(f"{source.name} cannot be merged: {error}") from None


def _read(source: Input, client: Client) -> tuple[Census | None, Input]:
    if is_url(source.path):
        shown = Input(without_password(source.path))
        try:
            body = client.get(source.path, default_path="/sketches")
            return sketch_file.decode(BytesIO(body), MAX_FETCHED_MEMORY), shown
        except FlowcountError as error:
            return None, shown._replace(problem=str(error))
    try:
        if source.problem:
            raise FlowcountError(source.problem)
        return read_sketch_file(source)
    except FlowcountError as error:
        raise FlowcountError(f"{source.name}: {error}") from None
