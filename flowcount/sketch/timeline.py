"""Estimates by interval of time."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from flowcount.sketch.estimators import Estimate

_ESTIMATE = struct.Struct("=4d?")


class Interval(NamedTuple):
    start: int  # nanoseconds since 1970
    packets: int
    estimates: dict[str, Estimate]


class Timeline:
    """The finished intervals, in order, packed: there may be 100,000."""

    def __init__(self, length: int, keys: tuple[str, ...]) -> None:
        self.length = length
        self._keys = keys
        self._row = struct.Struct(f"=qQ{_ESTIMATE.size * len(keys)}s")
        self._rows = bytearray()

    def append(self, start: int, packets: int, estimates: list[Estimate]) -> None:
        packed = b"".join(_ESTIMATE.pack(*each) for each in estimates)
        self._rows += self._row.pack(start, packets, packed)

    def __len__(self) -> int:
        return len(self._rows) // self._row.size

    def __iter__(self) -> Iterator[Interval]:
        for start, packets, packed in self._row.iter_unpack(self._rows):
            estimates = map(Estimate._make, _ESTIMATE.iter_unpack(packed))
            yield Interval(start, packets, dict(zip(self._keys, estimates, strict=True)))

    def series(self, key: str) -> Iterator[tuple[int, Estimate]]:
        """Each interval's start, and its estimate for one key."""
        offset = self._keys.index(key) * _ESTIMATE.size
        for start, _, packed in self._row.iter_unpack(self._rows):
            yield start, Estimate._make(_ESTIMATE.unpack_from(packed, offset))
