"""What is usual on a link, and for each of its busier hosts.

A window is learned only some time after it was judged, and without the hosts of any event that has
opened by then. So an attack does not become usual by its first minute, nor by lasting.
"""

from collections import deque
from collections.abc import Iterable
from functools import cache
from statistics import median
from typing import Any, NamedTuple

from flowcount.events import thresholds
from flowcount.events.event import Network
from flowcount.events.window import By, rows_for
from flowcount.sketch.container import whole_number
from flowcount.sketch.table import Group, Table
from flowcount.units import HOUR, SECOND

EVERY = 30 * SECOND  # how often a window is learned
_DELAY = 90 * SECOND
_MEMORY = HOUR
_HOURS_KEPT = 7 * 24 + 2
_LEAST, _TOP, _MOST_PEAKS = 30, 96, 2000  # which groups are remembered


class Peak(NamedTuple):
    """The most that a group has had in a window."""

    keys: float = 0
    failed: float = 0
    seen_at: int = 0


_NONE = Peak()


class Load(NamedTuple):
    """Of a whole window."""

    flows: float = 0
    answered: float = 0
    worst_scan: float = 0  # the largest that was too small to be an event


class Lesson(NamedTuple):
    judged_at: int
    load: Load
    peaks: dict[str, Peak]  # by group
    worst_scanner: Network | None = None


def _name(grouping: str, fields: bytes) -> str:
    """Its first word is the group's address, in hex. The rest tell it from any other group."""
    size = 16 if fields[0] == 6 else 4
    source, target = fields[1 : 1 + size].hex(), fields[17 : 17 + size].hex()
    ends = f"{source} {target}" if " src_ip" in grouping else f"{target} {source}"
    return f"{ends} {fields[33:].hex()} {grouping}"


@cache
def _in_words(count: str, by: By) -> str:
    return f"{count} {','.join(map(str, by))}"


def peaks_of(table: Table, count: str, groupings: Iterable[By], now: int) -> dict[str, Peak]:
    peaks, scale = {}, table.scale
    for by in groupings:
        grouping = _in_words(count, by)
        for rows, left, fields in table.groups(by, _TOP, rows_for(_LEAST, table), by_left=False)[0]:
            peaks[_name(grouping, fields)] = Peak(rows * scale, left * scale, now)
    return peaks


class Past:
    def __init__(self) -> None:
        self._waiting: deque[Lesson] = deque()
        self._peaks: dict[str, Peak] = {}
        self._loads: deque[Load] = deque(maxlen=_MEMORY // EVERY)
        self._calm_flows: deque[float] = deque(maxlen=_MEMORY // EVERY)
        self._hours: dict[int, float] = {}  # the most flows in each

    def __bool__(self) -> bool:
        return bool(self._loads)

    @property
    def length(self) -> int:
        return len(self._loads) * EVERY

    def peak(self, count: str, by: By, group: Group) -> Peak:
        return self._peaks.get(_name(_in_words(count, by), group.fields), _NONE)

    @property
    def worst_scan(self) -> float:
        return max((each.worst_scan for each in self._loads), default=0)

    @property
    def usually_answered(self) -> float:
        return median(each.answered for each in self._loads) if self._loads else 0

    @property
    def usual_flows(self) -> float | None:
        """The upper quartile of the last calm hour. None until there has been enough calm."""
        if len(self._calm_flows) * EVERY < thresholds.SURGE_PAST:
            return None
        return sorted(self._calm_flows)[3 * len(self._calm_flows) // 4]

    def flows_at_this_hour(self, now: int) -> float:
        """The most that there were yesterday, and a week ago, within about half an hour."""
        times = (now - days * 24 * HOUR + off for days in (1, 7) for off in (-HOUR // 2, HOUR // 2))
        return max(self._hours.get(each // HOUR, 0) for each in times)

    def learn(self, lesson: Lesson, named: list[Network], *, attacked: bool, calm: bool) -> None:
        """`named` are the hosts of the open events."""
        now = lesson.judged_at
        self._waiting.append(lesson)
        while now - self._waiting[0].judged_at >= _DELAY:
            then, load, peaks, worst_scanner = self._waiting.popleft()
            if worst_scanner and any(each.overlaps(worst_scanner) for each in named):
                load = load._replace(worst_scan=0)
            self._loads.append(load)
            if calm and not attacked:
                self._calm_flows.append(load.flows)
            if not attacked:
                self._hours[then // HOUR] = max(self._hours.get(then // HOUR, 0), load.flows)
            self._raise_peaks(peaks, named)
        self._forget(now)

    def _raise_peaks(self, peaks: dict[str, Peak], named: list[Network]) -> None:
        """Neither a named host is learned, nor a prefix around it."""
        around = [each.supernet(new_prefix=n) for each in named for n in _prefixes_around(each)]
        starts = {each.network_address.packed.hex() for each in around}
        spans = [(e.network_address.packed.hex(), e.broadcast_address.packed.hex()) for e in named]
        for name, peak in peaks.items():
            start = name.partition(" ")[0]
            if named and (
                start in starts or any(len(a) == len(start) and a <= start <= z for a, z in spans)
            ):
                continue
            held = self._peaks.get(name, _NONE)
            if peak.keys >= 0.8 * held.keys or peak.failed > held.failed:
                keys, failed = max(peak.keys, held.keys), max(peak.failed, held.failed)
                self._peaks[name] = Peak(keys, failed, peak.seen_at)

    def _forget(self, now: int) -> None:
        kept = [each for each in self._peaks.items() if now - each[1].seen_at < _MEMORY]
        if len(kept) > _MOST_PEAKS:
            kept = sorted(kept, key=lambda each: -each[1].keys)[:_MOST_PEAKS]
        self._peaks = dict(kept)
        if len(self._hours) > _HOURS_KEPT:
            del self._hours[min(self._hours)]

    def fields(self) -> dict[str, Any]:
        """For the state file. The last few windows, which have yet to be learned, are left out."""
        return {
            "peaks": dict(self._peaks),
            "loads": list(self._loads),
            "calm_flows": list(self._calm_flows),
            "hours": list(self._hours.items()),
        }

    def restore(self, fields: dict[str, Any]) -> None:
        self._peaks = {
            name: Peak(float(keys), float(failed), whole_number(seen_at))
            for name, (keys, failed, seen_at) in fields["peaks"].items()
        }
        self._loads.extend(Load(*map(float, each)) for each in fields["loads"])
        self._calm_flows.extend(map(float, fields["calm_flows"]))
        self._hours = {whole_number(hour): float(flows) for hour, flows in fields["hours"]}


def _prefixes_around(network: Network) -> list[int]:
    lengths = (24, 16) if network.version == 4 else (64, 48)
    return [each for each in lengths if each < network.prefixlen]
