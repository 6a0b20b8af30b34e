"""The sketch itself."""

import re
import sys
import warnings
from array import array
from collections.abc import Iterable
from itertools import chain
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeAlias

import mmh3

from flowcount.errors import UsageError, unknown
from flowcount.native import _core
from flowcount.sketch import estimators
from flowcount.sketch.container import to_little_endian
from flowcount.sketch.estimators import CLASSICAL, VALUE_RANGE, Estimate, Summary
from flowcount.sketch.keys import KEY_TABLE, VERDICTS, Flow, key_bytes, parse_key, parse_seed
from flowcount.sketch.shape import EMPTY, Shape, choose_shape, exact_shape
from flowcount.units import KIB

if TYPE_CHECKING:
    from ipaddress import IPv4Address, IPv6Address

    from scapy.packet import Packet

Item: TypeAlias = (
    "bytes | bytearray | memoryview | str | SupportsIndex | float | IPv4Address | IPv6Address"
    " | Flow | Packet | None"
)

_DEFAULT_MEMORY = 64 * KIB
_ONE_FIELD_KEYS = ("src_ip", "dst_ip", "dst_port")
_LIKE_AN_ADDRESS = r"[0-9]+(\.[0-9]+){3}|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*"


class MinCount:
    """Counts distinct items in fixed memory.

    Size it by one of `memory` (bytes, or text like "64KiB", the default), `error` (relative, like
    0.01 or "1%"), or `k` and `m`. `key` says which part of a flow or packet is counted.
    """

    __slots__ = ("_cells", "_key", "_seed", "_shape")

    def __init__(
        self,
        memory: int | str | None = None,
        *,
        error: float | str | None = None,
        k: int | None = None,
        m: int | None = None,
        seed: int = 0,
        key: str = "flow",
    ) -> None:
        if isinstance(memory, float) and 0 < memory < 1:
            raise UsageError(f"{memory} is no memory budget: did you mean error={memory}?")
        self._shape = choose_shape(lambda shape: shape.nbytes, _DEFAULT_MEMORY, memory, k, m, error)
        self._seed = parse_seed(seed)
        self._key = parse_key(key)
        self._cells = self._shape.empty_cells()

    @classmethod
    def from_cells(cls, cells: "array[int]", shape: Shape, seed: int, key: str) -> Self:
        """The sketch that has these cells, laid out as in a sketch file. They are not copied."""
        sketch = cls.__new__(cls)
        sketch._cells, sketch._shape, sketch._seed, sketch._key = cells, shape, seed, key
        return sketch

    @property
    def cells(self) -> "array[int]":
        return self._cells

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def k(self) -> int:
        return self._shape.k

    @property
    def m(self) -> int:
        return self._shape.m

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def key(self) -> str:
        return self._key

    @property
    def nbytes(self) -> int:
        return self._shape.nbytes

    @property
    def relative_error(self) -> float:
        """The standard error as a fraction of the count: 1 / sqrt(km - 2)."""
        return self._shape.relative_error

    def add(self, item: Item) -> None:
        """Count an item. A packet that lacks the sketch's key, such as ARP, adds nothing."""
        if self._key in _ONE_FIELD_KEYS:
            self._warn_if_bare_field(item)
        if (hashed := self._hash_or_add(item)) is not None:
            _core.add_hash(self._cells, self._shape, hashed)

    def update(self, items: Iterable[Item]) -> None:
        """Count many items, faster than one by one. Missing values are skipped."""
        from flowcount.sketch import values

        if isinstance(items, str | bytes | bytearray | Flow):
            raise TypeError("update() takes many items: use add() for one")
        if values.is_table(items) or getattr(items, "ndim", 1) > 1:
            raise TypeError(
                "update() takes one column, as in update(table['user']): "
                "for a table of flows, use update_flows(table)"
            )
        column = values.without_missing(items)
        numbers = values.as_numbers(column)
        each = iter(values.as_objects(column) if numbers is None else column)
        if self._key in _ONE_FIELD_KEYS:
            self._warn_if_bare_field(first := next(each, None))
            each = chain([first], each)
        place = self._cells, self._shape, self._seed
        if numbers is None:
            _core.add_items(*place, each, self._hash_or_add)
        elif (counted := _core.add_numbers(*place, numbers)) < len(numbers):
            raise TypeError(f"cannot count item {counted}, a float: only whole ones of 64 bits")

    def update_flows(self, table: Any) -> None:
        """Count a table's rows, as their packets would count.

        It is a dict, or a table of pandas, Polars or Arrow, with those of the columns src_ip,
        dst_ip, src_port, dst_port and protocol that the sketch's key needs.
        """
        from flowcount.sketch.flow_table import add_flows

        add_flows(self._tally(), self._key, table)

    def estimate(self, estimator: str = "optimal") -> Estimate:
        """The number of distinct items.

        The other estimators are for comparison: "paper", and Giroire's "inverse", "sqrt" and
        "log". They change `value` and `stderr`; the interval is always the optimal one's.
        """
        best = estimators.optimal(self._summary())
        if estimator == "optimal":
            return best
        if estimator not in CLASSICAL:
            raise unknown("estimator", estimator, ["optimal", *CLASSICAL])
        last_cells = self._cells[self.k - 1 :: self.k]
        distances = [(1 if cell == EMPTY else cell / VALUE_RANGE) / self.m for cell in last_cells]
        value = CLASSICAL[estimator](self.k, distances)
        return best._replace(value=value, stderr=value * self.relative_error, exact=False)

    def union(self, *others: "MinCount") -> "MinCount":
        """The sketch of the joined streams, at the smallest k and m among them."""
        shape = self._shape
        for other in others:
            self._require_like(other)
            shape = shape.common(other._shape)
        joined = MinCount.from_cells(
            shape.fold(self._cells, self._shape), shape, self._seed, self._key
        )
        for other in others:
            _core.merge(joined._cells, shape, other._cells, other._shape)
        return joined

    def intersection(self, other: "MinCount") -> Estimate:
        """The number of items in both."""
        union, both, _ = self._overlap(other)
        return estimators.part_of_union(union, both)

    def difference(self, other: "MinCount") -> Estimate:
        """The number of items in this sketch alone."""
        union, _, only_here = self._overlap(other)
        return estimators.part_of_union(union, only_here)

    def jaccard(self, other: "MinCount") -> Estimate:
        """The intersection as a fraction of the union; 0 for two empty sketches."""
        union, both, _ = self._overlap(other)
        return estimators.share_of_union(union, both)

    def __or__(self, other: "MinCount") -> "MinCount":
        return self.union(other) if isinstance(other, MinCount) else NotImplemented

    def __and__(self, other: "MinCount") -> Estimate:
        return self.intersection(other) if isinstance(other, MinCount) else NotImplemented

    def __sub__(self, other: "MinCount") -> Estimate:
        return self.difference(other) if isinstance(other, MinCount) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MinCount):
            return NotImplemented
        return all(getattr(self, name) == getattr(other, name) for name in MinCount.__slots__)

    def __repr__(self) -> str:
        return f"<MinCount of {self._key}, k={self.k} m={self.m}: {self.estimate()}>"

    def __getstate__(self) -> tuple[int, int, int, str, bytes]:
        return self.k, self.m, self._seed, self._key, to_little_endian(self._cells)

    def __setstate__(self, state: tuple[int, int, int, str, bytes]) -> None:
        k, m, self._seed, self._key, cells = state
        self._shape = exact_shape(k, m)
        self._cells = self._shape.checked_cells(cells)

    def _summary(self) -> Summary:
        return Summary(self._shape, *_core.summarize(self._cells, self._shape))

    def _overlap(self, other: "MinCount") -> tuple[Summary, int, int]:
        union = self.union(other)
        shape = union._shape
        here, there = (
            each._cells if each._shape == shape else shape.fold(each._cells, each._shape)
            for each in (self, other)
        )
        both, only_here, _ = _core.overlap(here, there, shape)
        return union._summary(), both, only_here

    def _require_like(self, other: "MinCount") -> None:
        if self._seed != other._seed:
            raise UsageError(f"sketches with seeds {self._seed} and {other._seed} cannot be joined")
        if self._key != other._key:
            raise UsageError(f"sketches of {self._key} and of {other._key} cannot be joined")

    def _warn_if_bare_field(self, item: object) -> None:
        """Stored sketches rely on how text is hashed, so that cannot change."""
        is_text = isinstance(item, str) and re.fullmatch(_LIKE_AN_ADDRESS, item)
        if is_text or hasattr(type(item), "__index__"):
            what, mend = "a port", "update_flows({'dst_port': ports, 'protocol': protocols})"
            if self._key != "dst_port":
                what = "an address"
                mend = (
                    "update(map(ipaddress.ip_address, addresses)), "
                    f"or update_flows({{'{self._key}': addresses}})"
                )
            warnings.warn(
                f"{what} given as text or a number does not match the {self._key} of packets: "
                f"use {mend}",
                stacklevel=3,
            )

    def _tally(self) -> _core.Tally:
        lent = tuple(self._cells if key == self._key else None for key in KEY_TABLE)
        return _core.Tally(lent, self._shape, self._seed)

    def _hash_or_add(self, item: Item) -> int | None:
        """The item's hash; None if it has no key, or is a packet, which the C adds itself."""
        data: bytes | bytearray | memoryview | None
        if isinstance(item, bytes | bytearray | memoryview):
            data = item
        elif isinstance(item, str):
            data = item.encode("utf-8", "surrogatepass")
        elif isinstance(item, Flow):
            data = key_bytes(item, self._key)
        elif isinstance(item, int):
            if not -(1 << 63) <= item < 1 << 64:
                raise UsageError(f"{item} does not fit 64 bits: give it as bytes or text")
            data = (item % (1 << 64)).to_bytes(8, "little")
        else:
            return self._hash_or_add_other(item)
        return None if data is None else mmh3.mmh3_x64_128_utupledigest(data, self._seed)[0]

    def _hash_or_add_other(self, item: Any) -> int | None:
        from ipaddress import IPv4Address, IPv6Address

        from flowcount.sketch.values import plain

        scapy = sys.modules.get("scapy.packet")  # never imported just to refuse an item
        if scapy and isinstance(item, scapy.Packet):
            self._add_packet(item)
            return None
        value = item.packed if isinstance(item, IPv4Address | IPv6Address) else plain(item)
        if value is not None and value is item:
            raise TypeError(
                f"cannot count a {type(item).__name__}: give bytes, str, a whole number, "
                "an address, a Flow or a scapy packet"
            )
        return None if value is None else self._hash_or_add(value)

    def _add_packet(self, packet: "Packet") -> None:
        from scapy.config import conf

        tally = self._tally()
        if (link_type := conf.l2types.layer2num.get(type(packet))) is not None:
            tally.add_packet(bytes(packet), link_type)
        if link_type is None or tally.take_packets()[VERDICTS.index("link_type")]:
            raise UsageError(
                f"cannot count a packet that starts at {type(packet).__name__}: "
                "give it from its link or IP header on"
            )
