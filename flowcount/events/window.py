"""One link's last minute, in the form that the rules ask their questions of."""

import math
from collections.abc import Iterable
from ipaddress import ip_network
from typing import NamedTuple

from flowcount.events import thresholds
from flowcount.events.event import Network
from flowcount.sketch.fields import Condition, Grouping, condition, parse_groupings
from flowcount.sketch.sample import Samples, Sampling, key_sizes
from flowcount.sketch.shape import Shape
from flowcount.sketch.table import Group, Table
from flowcount.sketch.who import HALF_OPEN, UNANSWERED

# Larger samples are folded to this, so that the work is bounded, and a daemon and an audit agree.
JUDGED = Sampling(Shape(8, 512), ("flow", "attempt", "contact"))
# A window whose samples take fewer bytes holds too few keys to reach any floor.
IDLE_BYTES = 25 * key_sizes("contact")[0]

By = tuple[Grouping, ...]
SOURCE, SOURCE_PREFIX = parse_groupings("src_ip"), parse_groupings("src_ip/24/64")
TARGET, TARGET_PREFIX = parse_groupings("dst_ip"), parse_groupings("dst_ip/24/64")
PORT, PROTOCOL = parse_groupings("dst_port"), parse_groupings("protocol")

# Nobody expects an answer from these.
_GROUP_ADDRESSES = [
    condition("dst_ip", each) for each in ("224.0.0.0/4", "255.255.255.255", "ff00::/8")
]
_FEWEST_HANDSHAKES = 10  # rows, to tell whether the link has both directions
_FEWEST_ANSWERS = 50  # contacts, for the same
_STRANGER = 30  # failed contacts; a source with fewer is part of the background


class Sight(NamedTuple):
    """What keeps the judge from seeing all."""

    sampled: bool = False  # an exporter sees only some packets
    lacks_flags: bool = False
    only_syns: bool = False  # a filter leaves out the ACKs
    one_way: bool = False  # the judge works this out for itself


def network_of(group: Group, by: By) -> Network:
    """Of a grouping that begins with an address."""
    return ip_network(by[0].read(group.fields))


def conditions_of(group: Group, by: By) -> list[Condition]:
    return [condition(each.field, str(each.read(group.fields))) for each in by]


def at(field: str, networks: Iterable[Network | str]) -> list[Condition]:
    return [condition(field, str(each)) for each in networks]


def rows_for(size: float, table: Table) -> int:
    """The fewest rows that a group of that size must have to be judged."""
    return max(math.floor(size / table.scale), thresholds.FEWEST_ROWS)


class Window:
    """`filled` is the share of the window for which the link has been watched, and `usual` the
    number of contacts that are usually answered."""

    def __init__(
        self, samples: Samples, sight: Sight, ignore: Iterable[str], filled: float, usual: float
    ) -> None:
        self._ignored = list(ignore)
        self._filled = filled
        self._samples = samples.folded(JUDGED)
        self.contacts = self._table(UNANSWERED)
        self.attempts = self._table(HALF_OPEN)
        self.flows = self._table("flow")
        self.answered = (len(self.contacts) - self.contacts.left) * self.contacts.scale
        self.sight = sight._replace(one_way=self._is_one_way(sight, usual))

    def _table(self, count: str) -> Table:
        """A host that is ignored is neither scanner nor victim, but may still be scanned."""
        table = Table.of(self._samples, count).without(at("src_ip", self._ignored))
        if count == "flow":
            return table.without(at("dst_ip", self._ignored))
        return table.without(_GROUP_ADDRESSES)

    def _is_one_way(self, sight: Sight, usual: float) -> bool:
        """A connection that was completed leaves two answered contacts, if both ways are seen."""
        if sight.sampled or sight.only_syns:
            return False
        if not sight.one_way and self.answered >= 0.5 * usual >= _FEWEST_ANSWERS:
            return False  # or a flood of SYNs and ACKs would pass for clients that come another way
        if sight.lacks_flags:
            return sight.one_way if len(self.contacts) < 200 else not self.answered
        completed = len(self.attempts) - self.attempts.left
        if completed < _FEWEST_HANDSHAKES:
            return sight.one_way
        return self.answered < 0.3 * completed * self.attempts.scale

    @property
    def sees_answers(self) -> bool:
        return not (self.sight.one_way or self.sight.sampled or self.sight.only_syns)

    @property
    def count(self) -> str:
        """What tells a failure. Only half_open needs no packet from the other side."""
        return UNANSWERED if self.sees_answers else HALF_OPEN

    @property
    def tries(self) -> Table:
        """The table of that count: its rows that are left have failed."""
        return self.contacts if self.sees_answers else self.attempts

    def background(self, tries: Table) -> float:
        """Among those tries, the failures in a whole window of sources that each have a few."""
        larger, _ = tries.groups(SOURCE, 64, rows_for(_STRANGER, tries))
        return (tries.left - sum(each.left for each in larger)) * tries.scale / self._filled
