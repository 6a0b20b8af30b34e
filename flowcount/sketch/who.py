"""Questions of the form "who has the most distinct X?", and their answers from samples."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from flowcount.errors import UsageError, unknown
from flowcount.native import _core
from flowcount.sketch import fields
from flowcount.sketch.estimators import Estimate, group_of_sample, size_surely_sampled
from flowcount.sketch.fields import FIELDS_SIZE, Condition, Grouping, Value
from flowcount.sketch.keys import ANSWER_KEYS, KEY_TABLE, KEYS, REMAINDERS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples

HALF_OPEN = "half_open"
COUNTS = (*KEYS, *REMAINDERS)
DEFAULT_TOP = 10
FEWEST_KEYS = 8  # in a listed group. With fewer, each spoofed source that was sampled would show.
_GROUP = struct.Struct(f"I{FIELDS_SIZE}s2x")


class Question(NamedTuple):
    count: str  # type: ignore[assignment]
    by: tuple[Grouping, ...]
    where: tuple[Condition, ...] = ()

    @property
    def key(self) -> str:
        """Whose sample answers it."""
        return REMAINDERS[self.count].answers if self.count in REMAINDERS else self.count

    def lacked(self, named: Iterable[Grouping | Condition]) -> str | None:
        """The first of those fields that the key lacks."""
        return next(
            (each.field for each in named if each.field not in KEY_TABLE[self.key].fields), None
        )

    def require(self, named: Iterable[Grouping | Condition]) -> None:
        if field := self.lacked(named):
            own = ", ".join(KEY_TABLE[self.key].fields)
            raise UsageError(f"{self.count} has no {field}: its fields are {own}")


STANDARD_VIEWS = tuple(
    Question(count, (Grouping(field),))
    for count, field in (
        *(("flow", "src_ip"), ("peer", "src_ip"), ("peer", "dst_ip")),
        *((HALF_OPEN, "src_ip"), (HALF_OPEN, "dst_ip"), (HALF_OPEN, "dst_port")),
    )
)


class Row(NamedTuple):
    group: dict[str, Value]
    estimate: Estimate
    share: float  # of the view's total


class View(NamedTuple):
    question: Question
    total: Estimate
    floor: int  # the size from which a group is listed 95% of the time
    rows: list[Row]


class Query(NamedTuple):
    """What the user asked: one question, or with no `count` and no `by` the standard ones."""

    question: Question | None
    where: tuple[Condition, ...]
    top: int

    def questions(self, sampled: Sequence[str], *, on_packets: bool = False) -> list[Question]:
        """With `on_packets`, `where` applies before sampling, so it may use any field."""
        if self.question:
            if self.question.key not in sampled:
                raise UsageError(
                    f"there is no sample of {self.question.key}: there are {', '.join(sampled)}"
                )
            if not on_packets:
                self.question.require(self.where)
            asked = [self.question]
        else:
            asked = [
                each
                for each in STANDARD_VIEWS
                if each.key in sampled and (on_packets or not each.lacked(self.where))
            ]
            if not asked:
                raise UsageError(
                    f"no standard view fits the samples of {', '.join(sampled)}: give a count"
                )
        return [each._replace(where=self.where) for each in asked]


def parse_query(
    count: str | None = None,
    by: str | Iterable[str] | None = None,
    where: str | Iterable[str] | Mapping[str, object] | None = None,
    top: int | str = DEFAULT_TOP,
) -> Query:
    if not (str(top).isascii() and str(top).isdecimal() and len(str(top)) < 18):
        raise UsageError(f"top must be a whole number, not {top!r}")
    conditions, groupings = fields.parse_conditions(where or ()), fields.parse_groupings(by or ())
    if not count and not groupings:
        return Query(None, conditions, int(top))
    name = (count or "flow").strip().lower().replace("-", "_")
    if name not in COUNTS:
        raise unknown("count", count or "", COUNTS)
    question = Question(name, groupings)
    question.require(groupings)
    by_default = (Grouping(KEY_TABLE[question.key].fields[0]),)
    return Query(question._replace(by=groupings or by_default), conditions, int(top))


def answer(
    samples: Samples,
    question: Question,
    top: int,
    *,
    known: MinCount | None = None,
    selected: bool = False,
) -> View:
    """Keys that are `known` are left out. `selected` says that `where` has been applied already."""
    sample = samples.by_key[question.key]
    is_remainder = question.count in REMAINDERS
    others = [known, samples.answers[ANSWER_KEYS[question.key]] if is_remainder else None]
    stored, full, share, exact, matched, groups = _core.sample_groups(
        sample.entries,
        sample.kind,
        b"" if selected else fields.packed(question.where),
        fields.masks(question.by),
        FEWEST_KEYS,
        top,
        *(part for other in others if other for part in (other.cells, other.shape)),
    )

    def estimate(keys: int) -> Estimate:
        if exact:
            return Estimate(float(keys), 0.0, float(keys), float(keys), exact=True)
        unbiasing = 1 - full / sample.shape.m / stored if stored > 1 else 1
        return group_of_sample(keys, share, max(unbiasing / share, 1))

    rows = [
        Row({each.field: each.read(packed) for each in question.by}, estimate(keys), keys / matched)
        for keys, packed in _GROUP.iter_unpack(groups)
    ]
    return View(
        question, estimate(matched), 1 if exact else size_surely_sampled(FEWEST_KEYS, share), rows
    )


def answers(samples: Samples, query: Query) -> list[View]:
    return [answer(samples, each, query.top) for each in query.questions(list(samples.by_key))]
