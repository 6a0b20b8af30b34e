"""From the meters to the board, which the live page renders and /trends sends to `top`."""

from collections.abc import Container, Iterable

from flowcount.daemon.config.settings import Settings
from flowcount.daemon.meter import Meter
from flowcount.daemon.web.snapshot import Scope, Snapshot
from flowcount.present.board import Board, Link, Rates
from flowcount.present.plausible import Estimates, bounded
from flowcount.sketch.counts import BOTH
from flowcount.units import SECOND, format_duration


def board_of(snapshot: Snapshot, scope: Scope, detailed: Container[str]) -> Board:
    """The links that are not `detailed` get only their first key, which saves time."""
    settings = snapshot.settings
    links = []
    for name, meter in scope.meters.items():
        interface = snapshot.interfaces[name]
        keys = meter.layout.keys if name in detailed else meter.layout.keys[:1]
        link = Link(
            name,
            _plausible(meter, keys, scope.steps),
            {way: meter.packets_seen(way) for way in meter.directions},
            _rates(meter, settings),
            {key: list(_past(meter, key, scope)) for key in keys if name in detailed},
            interface.backend,
            interface.up,
            meter.coverage(scope.steps),
            meter.dropped,
            interface.sampling_rate,
            tuple(meter.partly_counted(scope.steps)),
        )
        links.append(link)
    windows = list(map(format_duration, settings.windows))
    return Board(links, format_duration(scope.window), windows, settings.step / SECOND)


def _plausible(meter: Meter, keys: tuple[str, ...], steps: int) -> dict[str, Estimates]:
    """By direction. A link that was not watched has none, since its zeros would be false."""
    if not meter.was_watched(steps):
        return {way: {} for way in meter.directions}
    counted = {way: meter.counts(way, keys, steps) for way in meter.directions}
    whole = bounded(counted[BOTH].estimates(), counted[BOTH].packets)
    return {way: bounded(each.estimates(), each.packets, whole) for way, each in counted.items()}


def _rates(meter: Meter, settings: Settings) -> Rates:
    """On average over the shortest window."""
    found = {}
    for direction in meter.directions:
        if rise := meter.trend.rise(direction, settings.windows[0] // settings.step):
            found[direction] = {"packets": rise.packets * SECOND / settings.step}
            if "flow" in meter.layout.keys:
                found[direction]["new_flows"] = rise.new_flows * SECOND / settings.step
    return found


def _past(meter: Meter, key: str, scope: Scope) -> Iterable[float]:
    remembered = meter.trend.estimates((scope.direction, key, scope.steps))
    return (round(estimate.value) for _, estimate in remembered)
