"""What the routes answer from, and the part of it that a request's parameters choose."""

from collections.abc import Iterable
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qs

from flowcount.daemon.config.settings import Settings, matches
from flowcount.daemon.feeds.feed import Interface
from flowcount.daemon.meter import Meter
from flowcount.errors import FlowcountError, UsageError, unknown
from flowcount.present.exposition import Reading
from flowcount.sketch.counts import BOTH
from flowcount.units import format_duration, parse_duration

Parameters = dict[str, list[str]]


class RefusalError(FlowcountError):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Snapshot(NamedTuple):
    """Made whole by the step loop, and never changed."""

    settings: Settings
    counts: list[Reading]
    own: list[Reading]  # about the daemon itself
    interfaces: dict[str, Interface]
    meters: dict[str, Meter]  # by the same names


class Scope(NamedTuple):
    meters: dict[str, Meter]
    direction: str
    window: int
    steps: int
    sampling_rates: set[int]  # those above 1
    without_flags: list[str]  # exporters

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


def parameters(query: str, own: Iterable[str] = ()) -> Parameters:
    given, known = parse_qs(query), ("window", "direction", "interface", *own)
    for name in given.keys() - set(known):
        raise unknown("parameter", name, known)
    return given


def nothing_counted(settings: Settings) -> str:
    cause = "no exporter has been heard" if settings.collect else "no link matches"
    return f"nothing is counted yet, since {cause}: see the daemon's log"


def scope_of(snapshot: Snapshot, given: Parameters) -> Scope:
    settings = snapshot.settings
    window = parse_duration(given["window"][-1]) if "window" in given else settings.windows[0]
    if window % settings.step or window > settings.windows[-1]:
        raise UsageError(
            f"the window must be a multiple of {format_duration(settings.step)}, "
            f"up to {format_duration(settings.windows[-1])}"
        )
    wanted = given.get("interface", ["*"])
    meters = {
        name: meter
        for name, meter in snapshot.meters.items()
        if name in wanted or matches(name, wanted)
    }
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
    return Scope(having, direction, window, window // settings.step, rates, flagless)
