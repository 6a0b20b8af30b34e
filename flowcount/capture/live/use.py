"""Whether the host depends on a link. It is asked at every step, on routers with full tables."""

import errno
import socket
import struct
from collections.abc import Iterator
from itertools import chain
from typing import Any

from flowcount.capture.live.links import Link, link_messages
from flowcount.capture.live.netlink import attribute, dump, parsed
from flowcount.text import printable

_GET_ADDRESS, _GET_ROUTE, _GET_NEIGHBOUR, _GET_NEXTHOP = 22, 26, 30, 106
_IFLA_LINK, _RTA_OIF, _NHA_OIF = 5, 4, 5
_SCOPE_LINK, _PROTOCOL_KERNEL = 253, 2


def use_of(link: Link) -> str | None:
    """What shows that the host depends on the link's packets, if anything does."""
    return next(chain(_by_links(link), _by_routing(link), _by_macs(link)), None)


def _by_links(link: Link) -> Iterator[str]:
    on_top = attribute(_IFLA_LINK, link.number)
    for number, _, message in link_messages():
        if number == link.number or on_top in message:  # parsing every link would be slow
            other = parsed(message)
            if number == link.number and other.get("master"):
                yield "a master, such as a bridge or a bond"
            if other.get("link") == link.number and _is_stacked(other):
                yield f"{printable(other.get('ifname'))} on top of it"


def _by_routing(link: Link) -> Iterator[str]:
    for address in map(parsed, dump(_GET_ADDRESS, struct.pack("4xI", link.number))):
        if address["scope"] < _SCOPE_LINK:
            yield f"the address {address.get('local') or address.get('address')}"
    for route in map(parsed, dump(_GET_ROUTE, bytes(12) + attribute(_RTA_OIF, link.number))):
        if not _is_automatic(route):
            yield f"a route to {route.get('dst') or 'everywhere'}"
    for _ in _optional_dump(_GET_NEXTHOP, bytes(8) + attribute(_NHA_OIF, link.number)):
        yield "a nexthop object"


def _by_macs(link: Link) -> Iterator[str]:
    """A link on top that lives in another namespace shows only by the MAC that it asks for."""
    request = struct.pack("B3xI4x", socket.AF_BRIDGE, link.number)
    for entry in map(parsed, _optional_dump(_GET_NEIGHBOUR, request)):
        mac = entry.get("lladdr")
        if mac and mac != link.mac and not int(mac[:2], 16) & 1:
            yield f"a second MAC address, {mac}, as for a container's macvlan"


def _optional_dump(kind: int, request: bytes) -> Iterator[bytes]:
    try:
        yield from dump(kind, request)
    except OSError as error:
        if error.errno != errno.EOPNOTSUPP:
            raise


def _is_stacked(other: Any) -> bool:
    """A VLAN is; a veth's peer is not, and in another namespace the index means another link."""
    return other.get("IFLA_LINK_NETNSID") is None and other.get(("linkinfo", "kind")) != "veth"


def _is_automatic(route: Any) -> bool:
    """IPv6 gives these to any link that is up."""
    return route["proto"] == _PROTOCOL_KERNEL and (route.get("dst") or "").startswith(
        ("fe80:", "ff00:")
    )
