"""A surge: the link has far more flows than usual, and no scan or flood explains them.

The flows must be several times those of the last calm hour, and well above those of this hour
yesterday and a week ago. It names the host that is behind most of the rise, if there is one. The
judge opens the event only if the surge outlasts a single burst.
"""

from flowcount.events import thresholds as limit
from flowcount.events import words
from flowcount.events.event import Evidence, Finding, Network, name_of
from flowcount.events.past import Past
from flowcount.events.thresholds import Floors
from flowcount.events.window import PORT, SOURCE, TARGET, Window, at, network_of

GROUPINGS = (SOURCE, TARGET)


def find(
    window: Window, past: Past, floors: Floors, now: int, known: bool, scanned: float
) -> list[Finding]:
    """`scanned` is the size of the open scans, each of whose contacts may make several flows."""
    flows, usual = window.flows.estimate(len(window.flows)), past.usual_flows
    if usual is None:
        return []
    bar = max(floors.surge, limit.SURGE_OVER_USUAL * usual) / (1.5 if known else 1)
    bar = max(bar, limit.SURGE_OVER_SAME_HOUR * past.flows_at_this_hour(now))
    rise = flows.value - usual
    if flows.lower < bar or 10 * scanned >= rise:
        return []
    summary = f"The link has {words.about(flows.value)} flows in a minute"
    summary += (
        f", {flows.value / usual:,.0f} times the usual" if usual >= 100 else ", and is usually idle"
    )
    if not (who := _behind(window, past, rise)):
        by = words.telling(window.flows, ["dst_ip", "src_ip", "dst_port,protocol", "protocol"])
        summary += ": no one host is behind them"
        return [Finding(None, flows, summary, Evidence("flow", by))]
    sent, received = (window.flows.where(at(end, [who])) for end in ("src_ip", "dst_ip"))
    is_client = bool(words.ports_of(sent)) or len(received) < len(sent) / 5
    own, end, others = (sent, "src_ip", TARGET) if is_client else (received, "dst_ip", SOURCE)
    peers, ports = words.distinct(own, others), words.ports_of(own)
    summary += (
        f": most are {words.protocol_names(words.protocols_of(own))} "
        f"{'from' if is_client else 'to'} {name_of(who)}, "
        f"{'to' if is_client else 'from'} {words.about(peers)} address{'es' * (peers != 1)}"
        + (f" on {words.ports_in_words(ports)}" if ports else "")
    )
    other = others[0].field
    by = words.telling(own, [f"{other},{PORT[0]}", "dst_port,protocol", other, "protocol"])
    return [Finding(who, flows, summary, Evidence("flow", by, f"{end}={name_of(who)}"))]


def _behind(window: Window, past: Past, rise: float) -> Network | None:
    rises: dict[Network, float] = {}
    for by in GROUPINGS:
        for group in window.flows.groups(by, 5, limit.FEWEST_ROWS)[0]:
            own = group.rows * window.flows.scale - past.peak("flow", by, group).keys
            who = network_of(group, by)
            rises[who] = rises.get(who, 0) + own
    # Of a client and its one server, either is behind it all. The one that connects is the cause.
    causes = [who for who, own in rises.items() if own >= 0.6 * rise]
    clients = (who for who in causes if words.ports_of(window.flows.where(at("src_ip", [who]))))
    return next(clients, next(iter(causes), None))
