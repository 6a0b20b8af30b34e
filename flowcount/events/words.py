"""Describing the rows of a table, for an event's sentence."""

from collections.abc import Iterable

from flowcount.events.event import Network
from flowcount.events.window import PORT, PROTOCOL, By, conditions_of, network_of
from flowcount.sketch.fields import parse_groupings
from flowcount.sketch.keys import PROTOCOLS
from flowcount.sketch.table import Table

TCP = PROTOCOLS["tcp"]
_NARROWING = [parse_groupings(f"dst_ip/{each}") for each in ("8/32", "16/48", "24/64")]
_PROTOCOL_NAMES = {number: name.upper() for name, number in PROTOCOLS.items()} | {58: "ICMPv6"}


def about(number: float) -> str:
    """To two digits, since that is all that a sample can tell."""
    if number < 19.5:
        return f"{number:.0f}"
    return f"about {round(number, 2 - len(str(round(number)))):,.0f}"


def listed(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def distinct(table: Table, by: By) -> int:
    return table.all_groups(table.groups(by, 0)[1], len(table))


def commonest(table: Table, by: By, most: int = 3) -> list[int]:
    """The few ports or protocols that make up most of the rows, or none if there are no such."""
    groups, _ = table.groups(by, most, max(len(table) // 10, 1), by_left=False)
    is_most = sum(each.rows for each in groups) >= 0.6 * len(table)
    return sorted(int(by[0].read(each.fields)) for each in groups) if is_most else []


def protocols_of(table: Table) -> list[int]:
    """Attempts have no field for it, since they are all TCP."""
    return [each or TCP for each in commonest(table, PROTOCOL)]


def protocol_names(protocols: list[int]) -> str:
    names = [_PROTOCOL_NAMES.get(each, f"IP protocol {each}") for each in protocols]
    return listed(names) if names else "packets"


def ports_in_words(ports: list[int]) -> str:
    return f"port{'s' * (len(ports) > 1)} {listed(ports)}"


def ports_of(table: Table) -> list[int]:
    """The few destination ports, without the 0 of protocols that have none."""
    return [each for each in commonest(table, PORT) if each]


def extent(table: Table) -> Network:
    """The smallest prefix around most of the destinations, of which there must be one."""
    for by in _NARROWING:
        groups, _ = table.groups(by, 256)
        version = groups[0].fields[0]
        heavy = [g for g in groups if g.left >= 0.3 * groups[0].left and g.fields[0] == version]
        if len(heavy) > 1:
            break
        table = table.where(conditions_of(heavy[0], by))
    ends = (network_of(end(heavy, key=lambda each: each.fields), by) for end in (min, max))
    return around(ends)


def around(networks: Iterable[Network]) -> Network:
    first, *others = networks
    differing = 0
    for each in others:
        differing |= int(each.network_address) ^ int(first.network_address)
    lengths = [each.prefixlen for each in (first, *others)]
    return first.supernet(new_prefix=min(first.max_prefixlen - differing.bit_length(), *lengths))


def telling(table: Table, choices: Iterable[str]) -> str:
    """The first of those groupings in which one group has a good part of the rows, or the last."""
    for choice in (choices := list(choices)):
        if table.groups(parse_groupings(choice), 1, max(len(table) // 5, 1), by_left=False)[0]:
            return choice
    return choices[-1]
