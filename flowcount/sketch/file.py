"""The sketch file: a census, as bytes. docs/file-formats.md is the reference.

Nothing in it depends on how the packets were split into files, so merged parts equal the whole.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, NamedTuple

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
from flowcount.sketch.shape import CELL_BYTES, Shape, exact_shape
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


class Wanted(NamedTuple):
    """What to unpack. The rest of the file is only checked against its checksums."""

    interface: Callable[[str], bool] = lambda _: True
    keys: Sequence[str] = KEYS
    samples: bool = True


WHOLE = Wanted()


def encode(census: Census, *, planes: bool = False, **extra: object) -> Iterator[bytes]:
    """`extra` goes into the header, where readers that do not know it pass it over.

    With `planes` it is a tenth smaller, and only a reader of version 3 can open it.
    """
    samplings = {each.samples.sampling for each in census.interfaces.values() if each.samples}
    layouts = (census.layout._replace(sampling=each) for each in (None, *samplings))
    version = max(3 if planes else 1, *(each.format_version for each in layouts))
    return frame(SKETCH_FILE, _sections(census, planes, **extra), version)


def _sections(census: Census, planes: bool = False, **extra: object) -> Iterator[bytes]:
    interfaces = sorted(census.interfaces.items())
    yield json_section(
        {
            **extra,
            **census.layout.shape._asdict(),
            "seed": census.layout.seed,
            "keys": census.layout.keys,
            "span": census.span,
            "selections": sorted(census.selections),
            "complete": census.complete,
            "interfaces": [
                {
                    **counts.shape._asdict(),
                    **({"planes": True} if planes else {}),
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
            yield _packed(counts.sketches[key], planes)
        if samples := counts.samples:
            yield from (zlib.compress(each.entries, level=1) for each in samples.by_key.values())
            yield from (_packed(each, planes) for each in samples.answers.values())


def _packed(sketch: MinCount, planes: bool) -> bytes:
    """A plane is one byte of every cell. The cells' high bytes are alike, and so pack well."""
    stored = to_little_endian(sketch.cells)
    if not planes:
        return zlib.compress(stored, level=1)
    packer = zlib.compressobj(level=1, strategy=zlib.Z_RLE)
    each_plane = (stored[n::CELL_BYTES] for n in range(CELL_BYTES))
    blocks = [packer.compress(each) + packer.flush(zlib.Z_BLOCK) for each in each_plane]
    return b"".join([*blocks, packer.flush()])


def _sample_fields(samples: Samples) -> dict[str, object]:
    shapes = {key: each.shape for key, each in samples.answers.items()}
    return {**samples.sampling.fields(), **_ALWAYS_STATED, **shapes}


def decode(file: IO[bytes], memory_limit: int | None = None, wanted: Wanted = WHOLE) -> Census:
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
            if wanted.interface(name := printable(interface["name"])):
                census.add(name, _counts(sections, layout, verdicts, interface, wanted))
            else:
                _skip(sections, layout.keys)
                _skip_samples(sections, layout.sampling)
        keys = tuple(key for key in census.layout.keys if key in wanted.keys)
        census.layout = census.layout._replace(keys=keys)
    return census


def _skip(sections: Sections, keys: Sequence[str]) -> None:
    for _ in keys:
        sections.next_bytes()


def _skip_samples(sections: Sections, sampling: Sampling | None) -> None:
    _skip(sections, sampling.keys + sampling.answer_keys if sampling else ())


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


def _sketch(sections: Sections, shape: Shape, seed: int, key: str, interface: Any) -> MinCount:
    stored = _unpacked(sections, shape.nbytes)
    if interface.get("planes") and len(stored) == shape.nbytes:
        cells = bytearray(stored)
        for n in range(CELL_BYTES):
            cells[n::CELL_BYTES] = stored[n * shape.cells : (n + 1) * shape.cells]
        stored = bytes(cells)
    return MinCount.from_cells(shape.checked_cells(stored), shape, seed, key)


def _counts(
    sections: Sections, layout: Layout, verdicts: list[int], interface: Any, wanted: Wanted
) -> Counts:
    (shape, seed, keys, sampling), counts = layout, Counts({}, verdicts)
    for key in keys:
        if key in wanted.keys:
            counts.sketches[key] = _sketch(sections, shape, seed, key, interface)
        else:
            _skip(sections, [key])
    if sampling is None or not wanted.samples:
        _skip_samples(sections, sampling)
        return counts
    by_key, answers = {}, {}
    for key in sampling.keys:
        entries = _unpacked(sections, _sample_bytes(sampling.shape, key))
        by_key[key] = Sample(b"", sampling.shape, seed, key).with_entries(entries)
    for key in sampling.answer_keys:
        stated = exact_shape(*interface["samples"][key])
        if stated.cells > 16 * sampling.shape.cells:  # unions of unequal shapes come to no more
            raise FlowcountError("a sketch has the wrong size")
        answers[key] = _sketch(sections, stated, seed, key, interface)
    return counts._replace(samples=Samples(by_key, answers))
