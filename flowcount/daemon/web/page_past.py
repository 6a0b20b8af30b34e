"""The part of the live page that comes from the history."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from flowcount.daemon.web import history
from flowcount.daemon.web.snapshot import Parameters, RefusalError, Snapshot, span_of
from flowcount.errors import UsageError
from flowcount.events.event import Event
from flowcount.history.reading import Ask
from flowcount.history.span import AUTO
from flowcount.present import bars
from flowcount.units import DAY, HOUR, MINUTE, format_time, parse_duration

RANGES = {"1h": "hour", "1d": "day", "7d": "week", "30d": "month"}
_RECENT = 7 * DAY


class Drawn(NamedTuple):
    key: str
    interval: int
    chart: bars.Bars


def span_in(given: Parameters, now: int) -> Parameters:
    """The same, with `last` turned into `since`, unless a part of that time has been chosen."""
    if "last" not in given or {"since", "until"} & given.keys():
        return given
    return given | {"since": [format_time(max(now - parse_duration(given["last"][-1]), 0))]}


def charted(given: Parameters, now: int) -> tuple[int, int]:
    """A short span is shown with the time around it."""
    if "last" in given or not {"since", "until"} & given.keys():
        length = parse_duration(given["last"][-1]) if "last" in given else HOUR
        return max(now - length, 0), now
    since, until = span_of(given)
    until = min(until, max(now, since + 1))
    margin = 25 * MINUTE if until - since < HOUR else 0
    return max(since - margin, 0), min(until + margin, max(now, until))


def events_since(snapshot: Snapshot, since: int, interfaces: Iterable[str]) -> list[Event]:
    """The latest first. The judges' own are there even if the history cannot be read."""
    ask = Ask(max(min(since, snapshot.now - _RECENT), 0), interfaces=tuple(interfaces))
    events = [e for name, own in snapshot.events.items() if ask.wants(name) for e in own]
    with suppress(RefusalError, UsageError):
        events = history.events_of(snapshot, ask).events
    return sorted(events, key=Event.order, reverse=True)


def draw(snapshot: Snapshot, ask: Ask, events: list[Event]) -> Drawn | str:
    """Or why there is no chart."""
    keys = next((each.layout.keys for name, each in snapshot.meters.items() if ask.wants(name)), ())
    key = keys[0] if keys else "flow"
    try:
        found = history.findings_of(snapshot, ask._replace(interval=AUTO, keys=(key,)))
    except (RefusalError, UsageError) as error:
        return str(error)
    assert found.timeline
    assert found.coverage
    since = min(ask.since or found.coverage.since, found.coverage.since)
    chart = bars.of(found.timeline, key, since, max(ask.until, found.coverage.until), events)
    return Drawn(key, found.timeline.length, chart)
