"""A flood: a destination gets traffic from very many sources that is no real use of it.

Contacts are grouped by destination, by its /24 and by its /16 (in IPv6, /64 and /48). A group is
flooded if

- enough of its contacts are unanswered, and they come from many networks, unlike a scan's;
- they are a good part of all its contacts, unlike the few that any popular server fails;
- and they are new contacts. When a server goes down its answers stop, but its clients do not grow.

With no past to compare with, only what is beyond doubt counts. Where answers cannot be seen,
half-open connections stand in for unanswered contacts, and other protocols count by their jump.
"""

from typing import NamedTuple

from flowcount.events import thresholds as limit
from flowcount.events import words
from flowcount.events.event import Evidence, Finding, Network, contains, name_of
from flowcount.events.past import Past, Peak
from flowcount.events.thresholds import Floors
from flowcount.events.window import (
    SOURCE,
    SOURCE_PREFIX,
    TARGET,
    TARGET_PREFIX,
    By,
    Window,
    at,
    conditions_of,
    network_of,
    rows_for,
)
from flowcount.sketch.fields import condition, parse_groupings
from flowcount.sketch.keys import PROTOCOLS
from flowcount.sketch.table import Group, Table
from flowcount.sketch.who import HALF_OPEN, UNANSWERED

GROUPINGS = (TARGET, TARGET_PREFIX, parse_groupings("dst_ip/16/48"))
_SOURCE_PORT = parse_groupings("src_port")
_TCP = [condition("protocol", "tcp")]


class _Flood(NamedTuple):
    who: Network
    count: str  # type: ignore[assignment]
    rows: Table  # those that are no real use

    @property
    def size(self) -> float:
        return len(self.rows) * self.rows.scale


def find(
    window: Window, past: Past, floors: Floors, going_on: list[Network], ignored: list[str]
) -> list[Finding]:
    """`going_on` are the victims that have been named already."""
    floods: list[_Flood] = []
    for by in GROUPINGS:
        floor = floors.flood if by == TARGET else floors.spread_flood
        for count in dict.fromkeys((window.count, UNANSWERED)):
            table = window.attempts if count == HALF_OPEN else window.contacts
            table = table.without(at("dst_ip", ignored))
            if table.left < rows_for(floor / 2, table):
                continue
            for group in table.groups(by, 2 * limit.MAX_OPEN, rows_for(floor / 2, table))[0]:
                who, before = network_of(group, by), past.peak(count, by, group)
                inside = [each for each in floods if contains(who, each.who)]
                if _explain(inside, group.left * table.scale - before.failed, by):
                    continue
                known = any(each.overlaps(who) for each in going_on)
                flood = _Flood(who, count, table.where(conditions_of(group, by)).only_left())
                if len(inside) > 1 or (
                    _is_no_use(window, flood, group, before if past or known else None, floor)
                    and (flood := _from_many(flood, floor)).rows.estimate(len(flood.rows)).lower
                    >= floor / (1 + known)
                ):
                    floods = [each for each in floods if each not in inside]
                    floods.append(_narrowed(flood, by))
    victims = {*going_on, *(each.who for each in floods)}
    return [_finding(window, _with_company(each, victims)) for each in floods]


def _with_company(flood: _Flood, victims: set[Network]) -> _Flood:
    """A flood that moves from host to host has only a few victims in any one window."""
    length = min(24 if flood.who.version == 4 else 64, flood.who.prefixlen)
    prefix = flood.who.supernet(new_prefix=length)
    has_company = sum(contains(prefix, each) for each in victims) >= limit.FLOOD_COMPANY
    return flood._replace(who=prefix) if has_company else flood


def _explain(inside: list[_Flood], rise: float, by: By) -> bool:
    """Whether the floods that were found within a prefix are all that there is to say of it."""
    are_hosts = all(each.who.num_addresses == 1 for each in inside)
    are_few = len(inside) < (limit.FLOOD_COMPANY if are_hosts else 2)
    return bool(inside) and (by == TARGET or (are_few and 2 * sum(e.size for e in inside) >= rise))


def _is_no_use(
    window: Window, flood: _Flood, group: Group, before: Peak | None, floor: float
) -> bool:
    total, size = group.rows * flood.rows.scale, flood.size
    to_it = at("dst_ip", [flood.who])
    from_it = len(window.contacts.where(at("src_ip", [flood.who]))) * window.contacts.scale
    if flood.count != window.count:
        # No answer can be seen, so it must be a jump that neither is TCP nor draws any traffic.
        is_tcp = 2 * len(flood.rows.where(_TCP)) >= len(flood.rows)
        jumps = before is not None and total >= limit.FLOOD_JUMP * before.keys
        return jumps and not is_tcp and from_it < 0.2 * total
    if window.sight.only_syns:
        return before is not None and total >= limit.FLOOD_JUMP * before.keys
    if window.sight.sampled:
        # Sampling leaves every SYN half open, but of real clients' packets only a few are SYNs.
        contacts = len(window.contacts.where(to_it)) * window.contacts.scale
        if size < 0.5 * contacts:
            return False
    if before is not None:
        # One that builds up slowly has a past of its own first minutes.
        rise = limit.FLOOD_OVER_OWN_PAST / (2 if before.failed < floor else 1)
        return (
            size >= limit.FLOOD_FAILING * total
            and size >= rise * before.failed
            and total - (before.keys - before.failed) >= 0.5 * size
        )
    attempts = window.attempts.where(to_it)
    if (len(attempts) - attempts.left) * attempts.scale > 0.25 * size:
        return False  # its clients complete their connections, by another way
    if flood.who.num_addresses > 1 and flood.who.version == 4:
        addresses = 256 * flood.rows.groups(TARGET_PREFIX, 0)[1]
        if size < limit.FLOOD_OVER_BACKGROUND * addresses:
            return False
    is_alive = from_it >= 0.3 * size
    return size >= limit.FLOOD_FAILING_WITHOUT_PAST * total and (
        is_alive or size >= limit.FLOOD_OVER_SILENT_HOST * floor
    )


def _from_many(flood: _Flood, floor: float) -> _Flood:
    """Without the networks that send a large part alone, and with nothing if few are left."""
    is_at_one_service = flood.who.num_addresses == 1 and words.ports_of(flood.rows)
    is_beyond_a_subnet = flood.size >= limit.FLOOD_OVER_SILENT_HOST * floor
    if is_at_one_service and is_beyond_a_subnet and _has_many_sources(flood.rows):
        return flood  # one /64 has room for any number of forged addresses
    large, networks = flood.rows.groups(SOURCE_PREFIX, 10, len(flood.rows) // 10 + 1)
    if networks - len(large) < limit.FLOOD_NETWORKS:
        return flood._replace(rows=flood.rows.without(at("dst_ip", [flood.who])))
    scanners = (network_of(each, SOURCE_PREFIX) for each in large)
    return flood._replace(rows=flood.rows.without(at("src_ip", scanners)))


def _has_many_sources(rows: Table) -> bool:
    return 2 * rows.groups(SOURCE, 0)[1] >= len(rows)


def _narrowed(flood: _Flood, by: By) -> _Flood:
    if by != GROUPINGS[-1]:
        return flood
    who = words.extent(flood.rows)
    return flood._replace(who=who, rows=flood.rows.where(at("dst_ip", [who])))


def _reflectors(window: Window, who: Network, protocols: list[int]) -> list[int]:
    """The few services' ports that most of the flows come from, if there are such."""
    if len(protocols) != 1:
        return []
    flows = window.flows.where([*at("dst_ip", [who]), condition("protocol", str(protocols[0]))])
    ports = words.commonest(flows, _SOURCE_PORT, 5)
    return ports if all(0 < each < limit.FIRST_CLIENT_PORT for each in ports) else []


def _finding(window: Window, flood: _Flood) -> Finding:
    who, count, rows = flood
    to_it, where = at("dst_ip", [who]), f"dst_ip={name_of(who)}"
    protocols, ports = words.protocols_of(rows), words.ports_of(rows)
    what, detail = words.protocol_names(protocols), ""
    pattern = f"a{'n' * what.startswith(('I', 'A', 'E'))} {what} flood"
    if len(protocols) != 1:
        pattern = "a flood"
    choices = ["dst_port", "dst_ip/16"] if count == HALF_OPEN else ["dst_port,protocol", "protocol"]
    evidence = Evidence(count, words.telling(rows, choices), where)
    is_tcp = protocols == [PROTOCOLS["tcp"]]
    if is_tcp and 2 * window.attempts.where(to_it).left * window.attempts.scale >= flood.size:
        what, pattern = "TCP SYNs", "a SYN flood"
    elif reflectors := _reflectors(window, who, protocols):
        detail, pattern = f", mostly from {words.ports_in_words(reflectors)}", "a reflection flood"
        evidence = Evidence("flow", "src_port,protocol", where)
    elif is_tcp and not window.sight.lacks_flags:
        what, pattern = "TCP packets of no connection", "an ACK or RST flood"
    what += f" on {words.ports_in_words(ports)}" if ports else ""
    pattern += ", spread over the prefix" if who.num_addresses > 1 else ""
    sources = words.about(words.distinct(rows, SOURCE))
    summary = f"{name_of(who)} gets {what} from {sources} sources in a minute{detail}: {pattern}"
    return Finding(who, rows.estimate(len(rows)), summary, evidence)
