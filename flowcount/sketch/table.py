"""A sample's keys as rows, to select from and to count in groups. See native/sketch/table.h."""

import math
import struct
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from flowcount.native import _core
from flowcount.sketch import fields
from flowcount.sketch.estimators import Estimate, group_of_sample
from flowcount.sketch.fields import FIELDS_SIZE, ROW_SIZE, Condition, Grouping
from flowcount.sketch.keys import ANSWER_KEYS, REMAINDERS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples

_GROUP = struct.Struct(f"II{FIELDS_SIZE}s2x")


class Group(NamedTuple):
    """Its sizes are numbers of rows: `Table.estimate` says how many keys those stand for."""

    rows: int
    left: int  # those that are not crossed off
    fields: bytes  # for `Grouping.read`


@dataclass(frozen=True)
class Table:
    rows: bytes
    seed: int
    share: float  # of all keys, the share that is here
    scale: float  # how many keys a row stands for
    exact: bool

    @classmethod
    def of(cls, samples: Samples, count: str, known: MinCount | None = None) -> "Table":
        """Keys that are `known` are crossed off; and for a count like half_open, the answered."""
        key = REMAINDERS[count].answers if count in REMAINDERS else count
        sample = samples.by_key[key]
        others = [known, samples.answers[ANSWER_KEYS[key]] if count in REMAINDERS else None]
        rows, stored, full, share, exact = _core.table_of(
            sample.entries,
            sample.kind,
            *(part for other in others if other for part in (other.cells, other.shape)),
        )
        unbiasing = 1 - full / sample.shape.m / stored if stored > 1 else 1
        return cls(rows, sample.seed, share, 1 if exact else max(unbiasing / share, 1), exact)

    def __len__(self) -> int:
        return len(self.rows) // ROW_SIZE

    @property
    def left(self) -> int:
        """The number of rows that are not crossed off."""
        return self.rows[FIELDS_SIZE::ROW_SIZE].count(1)

    def where(self, conditions: Iterable[Condition], *, either_way: bool = False) -> "Table":
        return self._select(fields.packed(conditions, either_way=either_way), True, False)

    def without(self, conditions: Iterable[Condition]) -> "Table":
        return self._select(fields.packed(conditions), False, False)

    def only_left(self) -> "Table":
        return self._select(b"", True, True)

    def _select(self, where: bytes, wanted: bool, only_left: bool) -> "Table":
        if not where and not only_left:
            return self
        return replace(self, rows=_core.table_select(self.rows, where, wanted, only_left))

    def groups(
        self, by: tuple[Grouping, ...], top: int, least: int = 1, *, by_left: bool = True
    ) -> tuple[list[Group], int]:
        """The largest groups, of those that have `least` rows; and the number of all groups."""
        count, listed = _core.table_groups(
            self.rows, self.seed, fields.masks(by), by_left, least, top
        )
        return list(map(Group._make, _GROUP.iter_unpack(listed))), count

    def estimate(self, rows: int) -> Estimate:
        if self.exact:
            return Estimate(float(rows), 0.0, float(rows), float(rows), exact=True)
        return group_of_sample(rows, self.share, self.scale)

    def all_groups(self, groups: int, rows: int) -> int:
        """How many groups there are, if those that have `rows` here are all of one size.

        A small group may have no key in the sample. Where sizes differ, this is too low.
        """
        if self.exact or not groups:
            return groups
        keys, missed = round(rows * self.scale), math.log1p(-min(self.share, 1 - 1e-9))

        def shows_enough(total: int) -> bool:
            return -total * math.expm1(missed * keys / total) >= groups - 0.5

        return groups + bisect_left(range(groups, keys), True, key=shows_enough)
