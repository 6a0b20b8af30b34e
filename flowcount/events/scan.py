"""A scan: a source tries many addresses or ports, and most of its contacts come to nothing.

Contacts are grouped by source and port, by source and target, by source, and by the source's
prefix. The first two show a scan behind a NAT, whose other contacts succeed. A group is a scan if

- enough of its contacts are unanswered, and they are nearly all that it has;
- it has far more contacts than it used to, unlike a poller whose devices have gone down;
- it stands out from the Internet's background, and from the lesser scans that the link is used to;
- and it has no ordinary explanation: see `_is_ordinary`.
"""

from collections import defaultdict
from typing import NamedTuple

from flowcount.events import thresholds as limit
from flowcount.events import words
from flowcount.events.event import Evidence, Finding, Network, contains, name_of
from flowcount.events.past import Past
from flowcount.events.thresholds import Floors
from flowcount.events.window import (
    PORT,
    PROTOCOL,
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
from flowcount.sketch.who import HALF_OPEN

GROUPINGS = (SOURCE, SOURCE + PORT + PROTOCOL, SOURCE + TARGET, SOURCE_PREFIX)
_TARGET_NETWORK, _SOURCE_PORT = parse_groupings("dst_ip/16/64"), parse_groupings("src_port")
_EVERYDAY = [condition("dst_port", str(each)) for each in limit.EVERYDAY_PORTS]
_HIGH_PORTS = [condition("dst_port", "1024-65535")]
_MEDIA = [condition("protocol", "udp"), condition("dst_port", f"{limit.FIRST_MEDIA_PORT}-65535")]
_ARP, _ICMP = [PROTOCOLS["arp"]], ([PROTOCOLS["icmp"]], [PROTOCOLS["icmpv6"]])


class Scans(NamedTuple):
    found: list[Finding]
    worst: tuple[float, Network] | None  # the largest of those that were too small


def find(
    window: Window, past: Past, floors: Floors, going_on: list[Network], victims: list[Network]
) -> Scans:
    """`going_on` are the scanners that have been named already, and `victims` those of floods."""
    if window.sight.sampled or window.sight.only_syns:  # then healthy clients seem to fail too
        return Scans([], None)
    tries = window.tries.without(at("dst_ip", victims))  # or a flood would hide every scan
    bar, rest = _bar(window.background(tries), past), tries
    scanners: dict[Network, Table] = {}
    lesser: list[tuple[float, Network]] = []
    for by in GROUPINGS:
        least = floors.shared_scan if by == SOURCE_PREFIX else floors.sweep
        for group in rest.groups(by, 2 * limit.MAX_OPEN, rows_for(least / 2, rest))[0]:
            if group.left < limit.SCAN_STILL_FAILING * group.rows:
                continue
            who, size = network_of(group, by), rest.estimate(group.left)
            known = any(each.overlaps(who) for each in going_on)
            too_small = size.lower < bar / (1 + known)
            if (too_small and lesser) or not _is_new_and_fails(window, past, by, group, known):
                continue
            failed = rest.where(conditions_of(group, by)).only_left()
            floor = _floor(failed, by, floors) / (1 + known)
            if size.lower < floor or _is_ordinary(window, past, who, failed, known):
                continue
            if too_small:
                lesser.append((size.value, who))
            else:
                scanners.setdefault(who, failed)
        rest = tries.without(at("src_ip", scanners))
    joined = _with_company(scanners, tries)
    return Scans([_finding(window, *each) for each in joined.items()], max(lesser, default=None))


def _bar(background: float, past: Past) -> float:
    cap = limit.BACKGROUND_CAP if past else limit.BACKGROUND_CAP_WITHOUT_PAST
    return max(
        limit.SCAN_OVER_USUAL_WORST * past.worst_scan,
        min(limit.SCAN_OVER_BACKGROUND * background, cap),
        limit.SCAN_OVER_LARGE_BACKGROUND * background,
    )


def _is_new_and_fails(window: Window, past: Past, by: By, group: Group, known: bool) -> bool:
    before = past.peak(window.count, by, group).keys
    is_new = group.rows * window.tries.scale >= limit.SCAN_OVER_OWN_PAST * before
    return known or (is_new and group.left >= limit.SCAN_FAILING * group.rows)


def _is_scattered(failed: Table) -> bool:
    return failed.groups(_TARGET_NETWORK, 0)[1] >= min(30, 0.4 * len(failed))


def _floor(failed: Table, by: By, floors: Floors) -> float:
    if by == SOURCE_PREFIX:
        return floors.shared_scan
    if by == SOURCE + TARGET and len(failed.without(_HIGH_PORTS)) >= limit.SCAN_WELL_KNOWN:
        return floors.port_scan
    is_sweep = len(words.commonest(failed, PORT, 1)) == 1 and not _is_scattered(failed)
    return floors.sweep if is_sweep and words.protocols_of(failed) != _ARP else floors.scan


def _is_ordinary(window: Window, past: Past, who: Network, failed: Table, known: bool) -> bool:
    protocols, size = words.protocols_of(failed), len(failed) * failed.scale
    if who.network_address.is_unspecified:
        return True  # hosts that have no address yet ask whether the one that they want is free
    if protocols == _ARP:
        # Replies to ARP are unicast, and a router asks for many hosts; but not for whole subnets.
        return size < 0.5 * 256 * failed.groups(TARGET_PREFIX, 0)[1]
    if _are_replies(window, who, failed):
        return True
    if who.num_addresses > 1 and words.distinct(failed, TARGET + PORT) < limit.SCAN_SERVICES:
        return True  # a subnet's clients all try the same few services
    if not known and len(failed.where(_MEDIA)) >= 0.95 * len(failed) and not words.ports_of(failed):
        return True  # traceroutes, or calls that flow one way
    if not _is_scattered(failed):
        return False
    if protocols in _ICMP:
        # Errors go to whoever sent something that failed.
        return len(failed) <= 0.6 * window.tries.left
    if len(failed.where(_EVERYDAY)) >= 0.8 * len(failed):
        # So do clients look in an outage. It takes one host, on a link that works as it used to.
        works = bool(past) and window.answered >= 0.5 * past.usually_answered
        return not works or who.num_addresses > 1
    # A P2P node's peers lie all over the Internet, each on a port of its own, and many are gone.
    own = window.tries.where(at("src_ip", [who])).only_left()
    return own.groups(PORT, 0)[1] >= 0.3 * len(own)


def _are_replies(window: Window, who: Network, failed: Table) -> bool:
    """From a service's port to clients' ports: their requests took another way, or were forged."""
    if len(failed.where(_HIGH_PORTS)) < 0.9 * len(failed) or words.ports_of(failed):
        return False
    own = at("src_ip", [who])
    if window.attempts.where(own).left * window.attempts.scale >= 0.3 * len(failed) * failed.scale:
        return False
    ports = words.commonest(window.flows.where(own), _SOURCE_PORT)
    return bool(ports) and all(0 < each < limit.FIRST_CLIENT_PORT for each in ports)


def _with_company(scanners: dict[Network, Table], tries: Table) -> dict[Network, Table]:
    by_prefix = defaultdict(list)
    for who in scanners:
        length = min(24 if who.version == 4 else 64, who.prefixlen)
        by_prefix[who.supernet(new_prefix=length)].append(who)
    for prefix, members in by_prefix.items():
        if len(members) >= limit.SCAN_COMPANY or (prefix in members and len(members) > 1):
            scanners = {who: each for who, each in scanners.items() if not contains(prefix, who)}
            scanners[prefix] = tries.where(at("src_ip", [prefix])).only_left()
    return scanners


def _summary(who: Network, failed: Table) -> str:
    protocols, ports = words.protocols_of(failed), words.ports_of(failed)
    names, port_count = words.protocol_names(protocols), words.distinct(failed, PORT)
    verbs, what, kind = ("tries", "try"), f" {names} on", "sweep"
    if protocols == _ARP:
        verbs, what = ("asks", "ask"), " by ARP for"
    elif protocols in _ICMP:
        verbs, what = ("pings", "ping"), ""
    elif ports:
        what = f" {f'{names} ' if protocols else ''}{words.ports_in_words(ports)} on"
    elif not protocols and (count := words.distinct(failed, PROTOCOL)) > port_count:
        what, kind = f" {words.about(count)} IP protocols on", "protocol scan"
    elif port_count > 1:
        what = f" {words.about(port_count)} {f'{names} ' if protocols else ''}ports on"
        kind = "port scan" if port_count >= 5 else kind

    targets, count = failed.groups(TARGET, 1)
    if targets[0].rows >= 0.9 * len(failed):
        where, pattern = name_of(network_of(targets[0], TARGET)), f"a {kind}"
    else:
        where = f"{words.about(failed.all_groups(count, len(failed)))} addresses"
        extent = words.extent(failed)
        pattern = f"a {kind} of {extent}"
        if extent.prefixlen < (8 if extent.version == 4 else 32):
            is_wide = _is_scattered(failed)
            pattern = "a scan across the Internet" if is_wide else f"a {kind} of several networks"

    subject = f"{name_of(who)} {verbs[0]}"
    if who.num_addresses > 1:
        sources = words.about(words.distinct(failed, SOURCE)).capitalize()
        subject = f"{sources} addresses in {who} {verbs[1]}"
    return f"{subject}{what} {where} in a minute, mostly in vain: {pattern}"


def _finding(window: Window, who: Network, failed: Table) -> Finding:
    protocol = "" if window.count == HALF_OPEN else ",protocol"
    choices = ("dst_ip", "dst_ip/24,dst_port", "dst_ip/16,dst_port", "dst_port", "dst_ip/24")
    by = words.telling(failed, [*(each + protocol for each in choices), "src_ip/24"])
    evidence = Evidence(window.count, by, f"src_ip={name_of(who)}")
    return Finding(who, failed.estimate(len(failed)), _summary(who, failed), evidence)
