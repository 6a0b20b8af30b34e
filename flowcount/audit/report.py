"""An audit's findings, as the library shows them."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from flowcount.audit import saved
from flowcount.capture.files.inputs import Input, problems
from flowcount.errors import FlowcountError
from flowcount.present.findings import Answer, Findings
from flowcount.present.json import answer_fields, event_log_fields, findings_fields
from flowcount.sketch.counts import Census, Counts, Layout
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.selection import Selection
from flowcount.sketch.who import answers, parse_query


class Report:
    """What `replay` and `load` return."""

    def __init__(self, census: Census, inputs: list[Input], *rest: Any, **named: Any) -> None:
        self._findings = Findings(census, inputs, *rest, **named)

    @property
    def packets(self) -> int:
        return self._findings.total.packets

    @property
    def sketches(self) -> dict[str, MinCount]:
        """By key, the union over all inputs and interfaces."""
        return self._findings.total.sketches

    @property
    def complete(self) -> bool:
        return self._findings.census.complete

    @property
    def problems(self) -> list[str]:
        """Why it is not complete: a line for each input."""
        return problems(self._findings.inputs)

    @property
    def notes(self) -> list[str]:
        """Why it may not be what was wanted, though nothing failed."""
        return list(self._findings.notes)

    @property
    def events(self) -> list[dict[str, Any]]:
        """The scans, floods and surges, as `flowcount events --format json` lists them."""
        if self._findings.events is None:
            raise FlowcountError("this report was not judged: call replay() with who=True")
        listed: list[dict[str, Any]] = event_log_fields(self._findings.events)["events"]
        return listed

    def to_dict(self) -> dict[str, Any]:
        """All of it, as `--format json` prints it."""
        return findings_fields(self._findings)

    def who(
        self,
        count: str | None = None,
        by: str | Iterable[str] | None = None,
        where: str | Iterable[str] | Mapping[str, object] | None = None,
        top: int = 10,
    ) -> dict[str, Any]:
        """Who has the most distinct keys, as `flowcount who --format json` prints it."""
        query, samples = parse_query(count, by, where, top), self._findings.census.samples()
        if samples is None:
            raise FlowcountError("this report has no samples: call replay() with who=True")
        views, sampled = answers(samples, query), self._findings.sampled
        answer = Answer(views, tuple(self.notes), self.complete, sampled)
        return answer_fields(answer._replace(only_syns=self._findings.only_syns))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a sketch file, atomically."""
        saved.save(self._findings.census, os.fspath(path))

    def __repr__(self) -> str:
        counts = (f"{key} {estimate}" for key, estimate in self._findings.total.estimates().items())
        return f"<Report of {self.packets:,} packets: {', '.join(counts)}>"

    def __getstate__(self) -> dict[str, Any]:
        """The attributes of the first release. Later ones are added, with defaults."""
        return {f"_{each.name}": getattr(self._findings, each.name) for each in fields(Findings)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        given = (each.name for each in fields(Findings) if f"_{each.name}" in state)
        findings = Findings(**{name: state[f"_{name}"] for name in given})
        # Protocols 0 and 1 bypass a NamedTuple's constructor, and so the defaults of newer fields.
        census, selection = findings.census, findings.selection
        census.layout = Layout(*census.layout)
        census.interfaces = {name: _unpickled(each) for name, each in census.interfaces.items()}
        findings.inputs = [Input(*each) for each in findings.inputs]
        findings.selection = selection and Selection(*selection)
        self._findings = findings


def _unpickled(pickled: Counts) -> Counts:
    """The second release's samples had one sketch of answers, or None, in place of a dict."""
    counts = Counts(*pickled)
    if counts.samples and not isinstance(held := counts.samples.answers, dict):
        return counts._replace(
            samples=counts.samples._replace(answers={held.key: held} if held else {})
        )
    return counts


def load(path: str | os.PathLike[str]) -> Report:
    """Open a sketch file."""
    source = Input(os.fspath(path))
    try:
        census, source = saved.read_sketch_file(source)
    except FlowcountError as error:
        raise FlowcountError(f"{source.name}: {error}") from None
    return Report(census, [source])
