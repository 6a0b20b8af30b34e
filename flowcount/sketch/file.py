"""The sketch file: a census, as bytes. docs/file-formats.md is the reference.

Nothing in it depends on how the packets were split into files, so merged parts equal the whole.
"""

import zlib
from collections.abc import Iterator
from typing import IO, Any

from flowcount.errors import FlowcountError
from flowcount.machine import memory_size
from flowcount.native import _core
from flowcount.sketch.container import (
    SKETCH_FILE,
    Sections,
    WrongFormatError,
    frame,
    json_section,
    require_known,
    to_little_endian,
    unframe,
    whole_number,
)
from flowcount.sketch.counts import Census, Counts, Layout
from flowcount.sketch.keys import KEYS, VERDICTS, parse_keys
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Sample, Samples, Sampling, cell_bytes
from flowcount.sketch.shape import Shape, exact_shape
from flowcount.text import printable
from flowcount.units import LAST_TIME, MIB, format_size

_ALWAYS_STATED = {"acked": None}  # as version 2 has always been written
_LOST_ENTRY_BYTES = 11
_MAX_EMPTY_SIZE = 512 * MIB
_MAX_FETCHED_HEADER = 4 * MIB  # some 20,000 interfaces. Parsed, JSON can take 30 times its size.


class TooLargeError(WrongFormatError):
    """Its sketches would take more than the caller allows."""

    def __init__(self, size: int, limit: int) -> None:
        super().__init__(f"its sketches exceed the limit of {format_size(limit)}")
        self.size = size


def encode(census: Census) -> Iterator[bytes]:
    samplings = {each.samples.sampling for each in census.interfaces.values() if each.samples}
    layouts = (census.layout._replace(sampling=each) for each in (None, *samplings))
    return frame(SKETCH_FILE, _sections(census), max(each.format_version for each in layouts))


def _sections(census: Census) -> Iterator[bytes]:
    interfaces = sorted(census.interfaces.items())
    yield json_section(
        {
            **census.layout.shape._asdict(),
            "seed": census.layout.seed,
            "keys": census.layout.keys,
            "span": census.span,
            "selections": sorted(census.selections),
            "complete": census.complete,
            "interfaces": [
                {
                    **counts.shape._asdict(),
                    "name": name,
                    "packets": dict(zip(VERDICTS, counts.verdicts, strict=True)),
                    **({"samples": _sample_fields(counts.samples)} if counts.samples else {}),
                }
                for name, counts in interfaces
            ],
        }
    )
    for _, counts in interfaces:
        for key in census.layout.keys:
            yield zlib.compress(to_little_endian(counts.sketches[key].cells), level=1)
        if samples := counts.samples:
            yield from (zlib.compress(each.entries, level=1) for each in samples.by_key.values())
            for each in samples.answers.values():
                yield zlib.compress(to_little_endian(each.cells), level=1)


def _sample_fields(samples: Samples) -> dict[str, object]:
    shapes = {key: each.shape for key, each in samples.answers.items()}
    return {**samples.sampling.fields(), **_ALWAYS_STATED, **shapes}


def decode(file: IO[bytes], memory_limit: int | None = None) -> Census:
    """`memory_limit` bounds the sketches once unpacked, for a file that comes from a network."""
    with unframe(SKETCH_FILE, file) as sections:
        header = sections.next_json(None if memory_limit is None else _MAX_FETCHED_HEADER)
        census = Census(_layout(header, header))
        layouts = [_layout(header, interface) for interface in header["interfaces"]]
        _check_size(census.layout, layouts, memory_limit)
        census.note_times(whole_number(time, LAST_TIME) for time in header["span"] or ())
        census.selections = set(map(printable, header["selections"]))
        census.complete = header["complete"] is True
        for interface, layout in zip(header["interfaces"], layouts, strict=True):
            verdicts = [whole_number(interface["packets"][verdict]) for verdict in VERDICTS]
            census.add(printable(interface["name"]), _counts(sections, layout, verdicts, interface))
    return census


def unpacked_size(layout: Layout) -> int:
    """The most that one interface takes in memory."""
    size, sampling = layout.shape.nbytes * len(layout.keys), layout.sampling
    if sampling:
        size += sum(_sample_bytes(sampling.shape, key) for key in sampling.keys)
        size += sampling.answer_bytes
    return size


def _sample_bytes(shape: Shape, key: str) -> int:
    return (shape.k + _core.IPV6_CELLS) * shape.m * max(cell_bytes(key), _LOST_ENTRY_BYTES)


def _check_size(union: Layout, interfaces: list[Layout], limit: int | None) -> None:
    """By the header alone, before any sketch is made."""
    size = sum(map(unpacked_size, interfaces or [union]))
    if not interfaces and size > _MAX_EMPTY_SIZE:  # no bytes of the file stand behind this claim
        raise WrongFormatError(
            f"it holds no sketch, yet asks for {format_size(size)} of empty ones, "
            f"over the limit of {format_size(_MAX_EMPTY_SIZE)}: leave it out"
        )
    if limit is not None and size > limit:
        raise TooLargeError(size, limit)
    if size > (there_is := memory_size()):
        raise TooLargeError(size, there_is)


def _layout(header: Any, sized: Any) -> Layout:
    require_known("key", header["keys"], KEYS)
    if "samples" in sized:
        require_known("sample", sized["samples"]["keys"], KEYS)
    keys = parse_keys(header["keys"])
    if list(keys) != header["keys"]:
        raise FlowcountError("its keys are out of order")
    sampling = Sampling.from_fields(sized["samples"]) if "samples" in sized else None
    return Layout(
        exact_shape(sized["k"], sized["m"]), whole_number(header["seed"], 1 << 32), keys, sampling
    )


def _unpacked(sections: Sections, most: int) -> bytes:
    return zlib.decompressobj().decompress(sections.next_bytes(), most + 1)


def _sketch(sections: Sections, shape: Shape, seed: int, key: str) -> MinCount:
    return MinCount.from_cells(
        shape.checked_cells(_unpacked(sections, shape.nbytes)), shape, seed, key
    )


def _counts(sections: Sections, layout: Layout, verdicts: list[int], interface: Any) -> Counts:
    shape, seed, keys, sampling = layout
    counts = Counts({key: _sketch(sections, shape, seed, key) for key in keys}, verdicts)
    if sampling is None:
        return counts
    by_key, answers = {}, {}
    for key in sampling.keys:
        entries = _unpacked(sections, _sample_bytes(sampling.shape, key))
        by_key[key] = Sample(b"", sampling.shape, seed, key).with_entries(entries)
    for key in sampling.answer_keys:
        stated = exact_shape(*interface["samples"][key])
        if stated.cells > 16 * sampling.shape.cells:  # unions of unequal shapes come to no more
            raise FlowcountError("a sketch has the wrong size")
        answers[key] = _sketch(sections, stated, seed, key)
    return counts._replace(samples=Samples(by_key, answers))
