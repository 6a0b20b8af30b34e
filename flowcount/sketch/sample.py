"""Sketches that keep their keys. native/sketch/sample.h has the layout."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

from flowcount.errors import FlowcountError, UsageError
from flowcount.native import _core
from flowcount.sketch.keys import ANSWER_KEYS, KEY_NUMBERS, KEY_TABLE, parse_keys
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.shape import Shape, exact_shape

DEFAULT_SAMPLES = ("flow", "peer", "attempt", "contact")
ENTRY_HEAD_BYTES = 3
_FIELD_BYTES = {
    "src_ip": (4, 16),
    "dst_ip": (4, 16),
    "src_port": (2, 2),
    "dst_port": (2, 2),
    "protocol": (1, 1),
}


def key_sizes(key: str) -> tuple[int, int]:
    """In IPv4, and in IPv6."""
    ipv4, ipv6 = zip(*(_FIELD_BYTES[field] for field in KEY_TABLE[key].fields), strict=True)
    return sum(ipv4), sum(ipv6)


def cell_bytes(key: str) -> int:
    """The most that a cell's worth of entries takes."""
    ipv4, ipv6 = (ENTRY_HEAD_BYTES + size for size in key_sizes(key))
    return max(ipv4, -(-ipv6 // _core.IPV6_CELLS))


def sample_shape(k: int, m: int) -> Shape:
    if (shape := exact_shape(k, m)).k > _core.MAX_SAMPLE_K:
        raise UsageError(f"a sample's k is at most {_core.MAX_SAMPLE_K}")
    return shape


class Sampling(NamedTuple):
    """Which samples are kept, and how large."""

    shape: Shape
    keys: tuple[str, ...] = DEFAULT_SAMPLES

    @property
    def answer_keys(self) -> tuple[str, ...]:
        return tuple(ANSWER_KEYS[key] for key in self.keys if key in ANSWER_KEYS)

    @property
    def answer_shape(self) -> Shape:
        """Both ends of an exchange answer, so it has twice the cells, in buckets of a line."""
        k, m = self.shape.k, 2 * self.shape.m
        while k >= _core.KERNEL_MAX_K:
            k, m = k // 2, 2 * m
        return Shape(k, m)

    @property
    def answer_bytes(self) -> int:
        return len(self.answer_keys) * self.answer_shape.nbytes

    def empty(self, seed: int) -> "Samples":
        shape = self.answer_shape
        return Samples(
            {key: Sample(b"", self.shape, seed, key) for key in self.keys},
            {
                key: MinCount.from_cells(shape.empty_cells(), shape, seed, key)
                for key in self.answer_keys
            },
        )

    def fields(self) -> dict[str, object]:
        """For a file's header."""
        return {**self.shape._asdict(), "keys": self.keys}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Sampling":
        return cls(sample_shape(fields["k"], fields["m"]), parse_keys(fields["keys"]))


class Sample(NamedTuple):
    entries: bytes
    shape: Shape
    seed: int
    key: str

    @property
    def kind(self) -> tuple[Shape, int, int]:
        return self.shape, self.seed, KEY_NUMBERS[self.key]

    def with_entries(self, entries: bytes) -> "Sample":
        """Those of the entries, which come from outside, that a sample of this kind keeps."""
        if not _core.sample_is_sorted(entries, self.kind):
            raise FlowcountError("a sample is out of order")
        return self._replace(entries=_core.sample_combine(entries, b"", self.kind, 0, 1, True))

    def union(self, other: "Sample") -> "Sample":
        """At the smaller k and m."""
        joined = self._replace(shape=self.shape.common(other.shape))
        entries = _core.sample_combine(self.entries, other.entries, joined.kind, 0, 1, True)
        return joined._replace(entries=entries)

    def hashes(self) -> MinCount:
        """Enough to tell which keys it holds, and how far it reaches. Not for counting."""
        cells = self.shape.empty_cells()
        _core.sample_cells(self.entries, self.kind, cells)
        return MinCount.from_cells(cells, self.shape, self.seed, self.key)


class Samples(NamedTuple):
    by_key: dict[str, Sample]
    answers: dict[str, MinCount]  # by their own key, for the samples that have one

    @property
    def sampling(self) -> Sampling:
        return Sampling(next(iter(self.by_key.values())).shape, tuple(self.by_key))

    def folded(self, sampling: Sampling) -> "Samples":
        """Those of its keys alone, at its shape if that is smaller."""
        if self.sampling.shape.common(sampling.shape) == self.sampling.shape:
            by_key = {key: self.by_key[key] for key in sampling.keys}
            return Samples(by_key, {key: self.answers[key] for key in sampling.answer_keys})
        seed = next(iter(self.by_key.values())).seed
        folded = _joined(sampling.empty(seed), self)
        assert folded
        return folded


def union_of(parts: Iterable[Samples | None]) -> Samples | None:
    """Of the keys that all parts have sampled: a union with a part missing would mislead."""
    return reduce(_joined, parts)


def _joined(a: Samples | None, b: Samples | None) -> Samples | None:
    if a is None or b is None:
        return None
    by_key = {key: each.union(b.by_key[key]) for key, each in a.by_key.items() if key in b.by_key}
    answers = {key: each | b.answers[key] for key, each in a.answers.items() if key in b.answers}
    return Samples(by_key, answers) if by_key else None
