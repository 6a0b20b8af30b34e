"""The result of a replay or a merge, and sketch files on disk."""

import os
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from flowcount.atomic import write_atomically
from flowcount.audit.inputs import Input
from flowcount.capture import foreign
from flowcount.capture.file import ALWAYS, NEVER, Selection
from flowcount.capture.stream import STDIN, open_file
from flowcount.errors import FlowcountError, UsageError, reason
from flowcount.sketch import file as sketch_file
from flowcount.sketch.container import SKETCH_FILE
from flowcount.sketch.counts import Census, Counts
from flowcount.sketch.estimators import Estimate
from flowcount.sketch.mincount import MinCount
from flowcount.text import printable
from flowcount.units import format_duration, format_time
from flowcount.version import VERSION

if TYPE_CHECKING:
    from flowcount.audit.timeline import Timeline

INCOMPLETE_SKETCH = "it was saved from input that could be read only in part"
_PROBLEMS_SHOWN = 3


class Report:
    """What `replay` and `load` return."""

    def __init__(
        self,
        census: Census,
        inputs: list[Input],
        selection: Selection | None = None,
        excluded: int = 0,
        untimed: int = 0,
    ) -> None:
        census.complete &= not any(each.problem for each in inputs)
        self._census = census
        self._inputs = inputs
        self._selection = selection  # None for sketch files
        self._excluded = excluded
        self._untimed = untimed
        self._timeline: Timeline | None = None

    @cached_property
    def _total(self) -> Counts:
        return self._census.total()

    @property
    def packets(self) -> int:
        return self._total.packets

    @property
    def sketches(self) -> dict[str, MinCount]:
        """By key, the union over all inputs and interfaces."""
        return self._total.sketches

    @property
    def complete(self) -> bool:
        return self._census.complete

    @property
    def problems(self) -> list[str]:
        """Why it is not complete: a line for each input."""
        return _problems(self._inputs)

    def to_dict(self) -> dict[str, Any]:
        """All of it, as `--format json` prints it."""
        return {**overview(self), "intervals": list(interval_rows(self))}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a sketch file, atomically."""
        check_save_target(os.fspath(path))
        try:
            write_atomically(os.fspath(path), sketch_file.encode(self._census))
        except OSError as error:
            raise FlowcountError(f"cannot save {printable(path)}: {reason(error)}") from None

    def __repr__(self) -> str:
        counts = (f"{key} {estimate}" for key, estimate in self._total.estimates().items())
        return f"<Report of {self.packets:,} packets: {', '.join(counts)}>"


def load(path: str | os.PathLike[str]) -> Report:
    """Open a sketch file."""
    source = Input(os.fspath(path))
    try:
        census, source = read_sketch_file(source)
    except FlowcountError as error:
        raise FlowcountError(f"{source.name}: {error}") from None
    return Report(census, [source])


def read_sketch_file(source: Input) -> tuple[Census, Input]:
    from io import BufferedReader

    try:
        with BufferedReader(open_file(source.path)) as file:
            if foreign.is_capture(file.peek(4)):
                raise FlowcountError("it is a capture: make a sketch file with `replay --save`")
            census = sketch_file.decode(file)
    except OSError as error:
        raise FlowcountError(f"cannot read it: {reason(error)}") from None
    return census, source if census.complete else source._replace(problem=INCOMPLETE_SKETCH)


def is_sketch_file(path: str) -> bool:
    """Pipes are not looked at: that would use their bytes up."""
    try:
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(len(SKETCH_FILE.magic)) == SKETCH_FILE.magic
    except OSError:
        pass  # whoever opens it next says why
    return False


def check_save_target(path: str) -> None:
    """`--save *.pcap` is one slip away from destroying a capture."""
    folder = os.path.dirname(os.path.realpath(path))
    if path == STDIN or (os.path.exists(path) and not os.path.isfile(path)):
        raise UsageError(f"cannot save to {printable(path)}: name a regular file")
    if os.path.exists(path) and os.path.getsize(path) and not is_sketch_file(path):
        raise UsageError(f"{printable(path)} exists and is not a sketch file: choose another name")
    if not os.access(folder, os.W_OK):
        why = "is not writable" if os.path.isdir(folder) else "does not exist"
        raise FlowcountError(f"cannot save {printable(path)}: its folder {why}")


def _problems(inputs: Collection[Input]) -> list[str]:
    return [f"{each.name}: {each.problem}" for each in inputs if each.problem]


def nothing_read(inputs: Collection[Input]) -> FlowcountError:
    problems = _problems(inputs)
    if len(problems) > _PROBLEMS_SHOWN:
        problems[_PROBLEMS_SHOWN:] = [f"{len(problems) - _PROBLEMS_SHOWN} more cannot be read"]
    return FlowcountError("\n".join(problems))


# Every format is written from these two, so all formats say the same.


def overview(report: Report) -> dict[str, Any]:
    census, total = report._census, report._total
    first, last = map(format_time, census.span) if census.span else (None, None)
    return {
        "packets": total.packets,
        "complete": census.complete,
        "skipped": total.skipped,
        "excluded": report._excluded,
        "untimed": report._untimed,
        "first_packet": first,
        "last_packet": last,
        "sketch": {
            **total.shape._asdict(),
            "seed": census.layout.seed,
            "relative_error": total.shape.relative_error,
        },
        "distinct": distinct_fields(total.estimates()),
        "interfaces": [
            {"name": name, "packets": each.packets, "distinct": distinct_fields(each.estimates())}
            for name, each in sorted(census.interfaces.items())
        ],
        "inputs": [
            {"path": printable(path), "bytes": size, "problem": problem, "offset": offset}
            for path, size, problem, offset in report._inputs
        ],
        "selections": sorted(census.selections),
        "parameters": _parameters(report),
        "version": VERSION,
    }


def interval_rows(report: Report) -> Iterator[dict[str, Any]]:
    for start, packets, estimates in report._timeline or ():
        yield {
            "start": format_time(start),
            "packets": packets,
            "distinct": distinct_fields(estimates),
        }


def timeline_of(report: Report) -> "Timeline | None":
    return report._timeline


def census_of(report: Report) -> Census:
    return report._census


def estimate_fields(estimate: Estimate) -> dict[str, float | bool]:
    fields = estimate._asdict()
    return {"estimate": fields.pop("value"), **fields}


def distinct_fields(estimates: dict[str, Estimate]) -> dict[str, dict[str, float | bool]]:
    return {key: estimate_fields(estimate) for key, estimate in estimates.items()}


def _parameters(report: Report) -> dict[str, Any]:
    """The arguments of `replay` that give this report again; none for a merge."""
    layout, selection, timeline = report._census.layout, report._selection, report._timeline
    if selection is None:
        return {}
    return {
        **layout.shape._asdict(),
        "seed": layout.seed,
        "keys": list(layout.keys),
        "filter": selection.filter,
        "decapsulate": selection.decapsulate,
        "since": None if selection.since == ALWAYS else format_time(selection.since),
        "until": None if selection.until == NEVER else format_time(selection.until),
        "interval": None if timeline is None else format_duration(timeline.length),
    }
