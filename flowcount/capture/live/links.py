"""The machine's network links, and word of when they change."""

import errno
import socket
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from flowcount.text import printable

_RTMGRP_LINK = 1
_IFF_UP = 1
_SCOPE_LINK, _PROTOCOL_KERNEL = 253, 2
_ARPHRD_ETHER, _ARPHRD_LOOPBACK = 1, 772
_MAX_EVENTS_AT_ONCE = 10_000


class Link(NamedTuple):
    number: int  # the interface index
    hardware: int
    up: bool

    @property
    def is_loopback(self) -> bool:
        return self.hardware == _ARPHRD_LOOPBACK

    @property
    def is_ethernet(self) -> bool:
        return self.hardware in (_ARPHRD_ETHER, _ARPHRD_LOOPBACK)


def link_indexes() -> dict[str, int]:
    """Every link's index, by its printable name, in order. Cheap even for thousands."""
    return {printable(name): index for index, name in sorted(socket.if_nameindex())}


def alternative_indexes(names: Iterable[str]) -> dict[str, int]:
    """Those of the names that are altnames."""
    from pyroute2 import IPRoute, NetlinkError

    indexes = {}
    with IPRoute() as netlink:
        for name in names:
            with suppress(NetlinkError):
                (found,) = netlink.link("get", altname=name)
                indexes[name] = found["index"]
    return indexes


def describe_links(indexes: dict[str, int]) -> dict[str, Link]:
    """Those of the links that still exist."""
    from pyroute2 import IPRoute, NetlinkError  # slow to import, and only live capture needs it

    links = {}
    with IPRoute() as netlink:
        for name, index in indexes.items():
            try:
                (found,) = netlink.link("get", index=index)
            except NetlinkError as error:
                if error.code == errno.ENODEV:
                    continue
                raise OSError(error.code, str(error)) from None
            links[name] = Link(index, found["ifi_type"], bool(found["flags"] & _IFF_UP))
    return links


def use_of(link: Link) -> str | None:
    """What shows that the host depends on the link's packets, if anything does."""
    from pyroute2 import IPRoute, NetlinkError

    try:
        with IPRoute() as netlink:
            for other in netlink.link("dump"):
                if other["index"] == link.number and other.get("master"):
                    return "a master, such as a bridge or a bond"
                if other.get("link") == link.number and _is_stacked(other):
                    return f"{printable(other.get('ifname'))} on top of it"
            for address in netlink.addr("dump", index=link.number):
                if address["scope"] < _SCOPE_LINK:
                    return f"the address {address.get('local') or address.get('address')}"
            for route in netlink.route("dump", family=socket.AF_UNSPEC):
                hops = [route.get("oif"), *(hop["oif"] for hop in route.get("multipath") or ())]
                if link.number in hops and not _is_automatic(route):
                    return f"a route to {route.get('dst') or 'everywhere'}"
    except NetlinkError as error:
        raise OSError(error.code, str(error)) from None
    return None


def _is_stacked(other: Any) -> bool:
    """A VLAN is; a veth's peer is not, and in another namespace the index means another link."""
    return other.get("IFLA_LINK_NETNSID") is None and other.get(("linkinfo", "kind")) != "veth"


def _is_automatic(route: Any) -> bool:
    """IPv6 gives these to any link that is up."""
    return route["proto"] == _PROTOCOL_KERNEL and (route.get("dst") or "").startswith(
        ("fe80:", "ff00:")
    )


class LinkEvents:
    """Readable when any link has changed.

    Events are only a prompt to list the links again, and are not even parsed: they overflow in a
    burst, and a port that leaves a bridge is announced as deleted.
    """

    def __init__(self) -> None:
        self._socket = socket.socket(
            socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.NETLINK_ROUTE
        )
        self._socket.bind((0, _RTMGRP_LINK))

    def fileno(self) -> int:
        return self._socket.fileno()

    def drain(self) -> bool:
        """True if there was any."""
        for events in range(_MAX_EVENTS_AT_ONCE):
            try:
                self._socket.recv(1)
            except BlockingIOError:
                return events > 0
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
        return True

    def close(self) -> None:
        self._socket.close()
