"""What the routes answer from, and the part of it that a request's parameters choose."""

from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from types import MappingProxyType
from typing import NamedTuple
from urllib.parse import parse_qs

from flowcount.daemon.config.settings import Settings
from flowcount.daemon.feeds.feed import Interface
from flowcount.daemon.meter import Meter
from flowcount.daemon.network_readings import NetworkCounts
from flowcount.errors import FlowcountError, UsageError, unknown
from flowcount.events.event import Event
from flowcount.history.reading import History
from flowcount.present.exposition import Reading
from flowcount.sketch.counts import BOTH
from flowcount.text import is_among
from flowcount.units import format_duration, parse_duration, parse_span

Parameters = dict[str, list[str]]


class RefusalError(FlowcountError):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Snapshot(NamedTuple):
    """Made whole by the step loop, and never changed."""

    settings: Settings
    counts: list[Reading | NetworkCounts]
    own: list[Reading]  # about the daemon itself
    interfaces: dict[str, Interface]
    meters: dict[str, Meter]  # by the same names
    events: Mapping[str, list[Event]] = MappingProxyType({})  # for those that are judged
    event_notes: Mapping[str, list[str]] = MappingProxyType({})
    now: int = 0  # since 1970; for a played file, by its packets
    history: History | None = None
    started: int = 0  # when the daemon began to count, by the same clock
    usual_flows: Mapping[str, float] = MappingProxyType({})  # in a judge's window
    troubles: Sequence[str] = ()  # the daemon's own, in words

    def links_by_note(self, names: Iterable[str]) -> dict[str, list[str]]:
        """Of those judged links, so that a note on many is given once."""
        by_note: dict[str, list[str]] = {}
        for name in names:
            for note in self.event_notes.get(name, ()):
                by_note.setdefault(note, []).append(name)
        return by_note


class Scope(NamedTuple):
    meters: dict[str, Meter]
    direction: str
    window: int
    steps: int
    sampling_rates: set[int]  # those above 1
    without_flags: list[str]  # exporters
    filters: dict[str, str]  # by interface

    def watched(self) -> dict[str, Meter]:
        """The others' zeros would be false."""
        watched = {
            name: meter for name, meter in self.meters.items() if meter.was_watched(self.steps)
        }
        if not watched:
            complaint = (
                f"no link was watched in the last {format_duration(self.window)}: see its log"
            )
            raise RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, complaint)
        return watched


def parameters(
    query: str, own: Iterable[str] = (), scope: Iterable[str] = ("window", "direction", "interface")
) -> Parameters:
    given, known = parse_qs(query), (*scope, *own)
    for name in given.keys() - set(known):
        raise unknown("parameter", name, known)
    return given


def nothing_counted(settings: Settings) -> str:
    cause = "no exporter has been heard" if settings.collect else "no link matches"
    return f"nothing is counted yet, since {cause}: see the daemon's log"


def span_of(given: Parameters) -> tuple[int, int]:
    return parse_span(*(given[end][-1] if end in given else None for end in ("since", "until")))


def _window_of(snapshot: Snapshot, given: Parameters) -> int:
    """A window always ends now, so it stands for a span by reaching back to the span's start."""
    step, windows = snapshot.settings.step, snapshot.settings.windows
    if not {"since", "until"} & given.keys():
        return parse_duration(given["window"][-1]) if "window" in given else windows[0]
    if "window" in given:
        raise UsageError("give either window, or since and until")
    since, until = span_of(given)
    if until <= snapshot.now - windows[-1]:
        raise UsageError(
            f"the daemon remembers only the last {format_duration(windows[-1])}: "
            "to look further back, set `history: true` in its config"
        )
    return min(max(-((since - snapshot.now) // step), 1) * step, windows[-1])


def scope_of(snapshot: Snapshot, given: Parameters) -> Scope:
    settings = snapshot.settings
    window = _window_of(snapshot, given)
    if window % settings.step or window > settings.windows[-1]:
        raise UsageError(
            f"the window must be a multiple of {format_duration(settings.step)}, "
            f"up to {format_duration(settings.windows[-1])}"
        )
    wanted = given.get("interface", ["*"])
    meters = {name: meter for name, meter in snapshot.meters.items() if is_among(name, wanted)}
    if not snapshot.interfaces and "interface" not in given:
        raise UsageError(nothing_counted(settings))
    if not meters:
        raise UsageError(f"no such interface: there are {', '.join(snapshot.interfaces) or 'none'}")
    direction = given.get("direction", [BOTH])[-1]
    having = {name: meter for name, meter in meters.items() if direction in meter.directions}
    if not having:
        raise unknown("direction", direction, next(iter(meters.values())).directions)
    rates = {snapshot.interfaces[name].sampling_rate for name in having} - {1}
    flagless = [name for name in having if snapshot.interfaces[name].lacks_flags]
    filters = {name: snapshot.interfaces[name].counting.filter or "" for name in having}
    return Scope(having, direction, window, window // settings.step, rates, flagless, filters)
