"""From the meters to the board, which the live page renders and /trends sends to `top`."""

from collections.abc import Container, Iterable
from statistics import median

from flowcount.daemon.config.settings import Settings
from flowcount.daemon.judges import window_steps
from flowcount.daemon.meter import Meter
from flowcount.daemon.web.snapshot import Scope, Snapshot
from flowcount.events.window import JUDGED
from flowcount.present.board import Board, Link, Rates
from flowcount.present.plausible import Estimates, bounded
from flowcount.present.verdict import Verdict, links, verdict_on
from flowcount.sketch.counts import BOTH
from flowcount.units import SECOND, format_duration

_WHOLE = 0.9  # of a window
_LEAST_PAST = 5  # windows, before anything is usual
_FEWEST_FLOWS = 20  # with fewer, a ratio is noise


def board_of(snapshot: Snapshot, scope: Scope, detailed: Container[str]) -> Board:
    """The links that are not `detailed` get only their first key, which saves time."""
    settings = snapshot.settings
    rows = []
    for name, meter in scope.meters.items():
        interface = snapshot.interfaces[name]
        keys = meter.layout.keys if name in detailed else meter.layout.keys[:1]
        link = Link(
            name,
            _plausible(meter, keys, scope.steps),
            {way: meter.packets_seen(way) for way in meter.directions},
            _rates(meter, settings),
            {key: list(_past(meter, key, scope)) for key in keys},
            interface.backend,
            interface.up,
            meter.coverage(scope.steps),
            meter.dropped,
            interface.sampling_rate,
            tuple(meter.partly_counted(scope.steps)),
            _load(snapshot, name),
        )
        rows.append(link)
    windows = list(map(format_duration, settings.windows))
    window, step = format_duration(scope.window), settings.step / SECOND
    return Board(rows, window, windows, step, verdict_of(snapshot))


def verdict_of(snapshot: Snapshot) -> Verdict:
    """A played file that has ended is as good as up: its last windows are what is shown."""
    if snapshot.interfaces and not snapshot.events:
        return Verdict("blind", [f"Scans and floods are not looked for: {_mend(snapshot)}"])
    events = [event for each in snapshot.events.values() for event in each]
    watched = {
        name: name in snapshot.events and (each.up or each.backend == "file") and not each.blind
        for name, each in snapshot.interfaces.items()
    }
    limits = [f"On {links(on)}, {note}" for note, on in snapshot.links_by_note(watched).items()]
    return verdict_on(events, watched, snapshot.started, snapshot.now)._replace(limits=limits)


def _mend(snapshot: Snapshot) -> str:
    if not snapshot.settings.events:
        return "set `events: true` in the config"
    if any(each.layout.sampling for each in snapshot.interfaces.values()):
        return f"`who.samples` must include {', '.join(JUDGED.keys)}"
    return "set `who: true` in the config, or run with --who"


def _load(snapshot: Snapshot, name: str) -> float | None:
    """Against the judge's last calm hour; or, where there is no judge, against the trend."""
    meter, settings = snapshot.meters[name], snapshot.settings
    usual, steps = snapshot.usual_flows.get(name), window_steps(settings)
    if "flow" not in meter.layout.keys or meter.coverage(steps) < _WHOLE:
        return None
    if name not in snapshot.events:
        past = [each.value for _, each in meter.trend.estimates((BOTH, "flow", steps))]
        usual = median(past) if len(past) >= _LEAST_PAST * steps else None
    if usual is None:
        return None
    now = meter.window(BOTH, "flow", steps).estimate().value
    return now / max(usual, 1) if max(now, usual) >= _FEWEST_FLOWS else 1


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
