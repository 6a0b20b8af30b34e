"""Questions of the form "who has the most distinct X?", and their answers from samples."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from flowcount.errors import UsageError, unknown
from flowcount.sketch import fields
from flowcount.sketch.estimators import Estimate, size_surely_sampled
from flowcount.sketch.fields import Condition, Grouping, Value
from flowcount.sketch.keys import KEY_TABLE, KEYS, REMAINDERS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Samples
from flowcount.sketch.table import Group, Table

HALF_OPEN, UNANSWERED = "half_open", "unanswered"
COUNTS = (*KEYS, *REMAINDERS)
DEFAULT_TOP = 10
FEWEST_KEYS = 8  # in a listed group. With fewer, each spoofed source that was sampled would show.
_CHANCE = 0.01  # that in a crowd of equals one stands out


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
STANDARD_SAMPLES = tuple(dict.fromkeys(each.key for each in STANDARD_VIEWS))


class Row(NamedTuple):
    group: dict[str, Value]
    estimate: Estimate
    share: float  # of the view's total


class View(NamedTuple):
    question: Question
    total: Estimate
    floor: int  # the size from which a group is listed 95% of the time
    rows: list[Row]
    outstanding: int  # how many of the first rows stand out from the others, or are all there are
    groups: int  # about how many there are in all, or 0 if that is not known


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


def parse_count(count: str) -> str:
    name = count.strip().lower().replace("-", "_")
    if name not in COUNTS:
        raise unknown("count", count, COUNTS)
    return name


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
    question = Question(parse_count(count or "flow"), groupings)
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
    return view_of(Table.of(samples, question.count, known), question, top, selected=selected)


def fewest_listed(table: Table) -> int:
    return 1 if table.exact else FEWEST_KEYS


def view_of(table: Table, question: Question, top: int, *, selected: bool = False) -> View:
    """Several views of one count can share its table."""
    if not selected:
        table = table.where(question.where, either_way=KEY_TABLE[question.key].lower_end_first)
    table = table.only_left()
    listed, found = table.groups(question.by, top, fewest_listed(table))
    rows = [
        Row(
            {each.field: each.read(group.fields) for each in question.by},
            table.estimate(group.rows),
            group.rows / len(table),
        )
        for group in listed
    ]
    floor = 1 if table.exact else size_surely_sampled(FEWEST_KEYS, table.share)
    outstanding = len(rows) if found <= top else _outstanding(listed, len(table), found)
    groups = table.all_groups(found, len(table))
    return View(question, table.estimate(len(table)), floor, rows, outstanding, groups)


def _outstanding(listed: list[Group], rows: int, groups: int) -> int:
    """The largest of many equal groups is always somewhat above their mean, just by chance.

    So a group stands out only if it has twice the mean of those after it, and Chernoff's bound
    says that hardly any of them would reach its size.
    """
    outstanding = 0
    for rank, group in enumerate(listed, 1):
        rows -= group.rows
        mean = max(rows / (groups - rank), 1)
        log_chance = group.rows - mean - group.rows * math.log(group.rows / mean)
        if group.rows >= 2 * mean and log_chance < math.log(_CHANCE / groups):
            outstanding = rank
    return outstanding


def answers(samples: Samples, query: Query) -> list[View]:
    return [answer(samples, each, query.top) for each in query.questions(list(samples.by_key))]
