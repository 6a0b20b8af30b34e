"""The machine's network links, and word of when they change."""

import errno
import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from flowcount.capture.live.netlink import attribute, dump
from flowcount.text import printable

_RTMGRP_LINK = 1
_IFF_UP = 1
_GET_LINK, _IFLA_EXT_MASK, _SKIP_STATISTICS = 18, 29, 8
_INDEX_AND_FLAGS = struct.Struct("20xiI")
_ARPHRD_ETHER, _ARPHRD_LOOPBACK = 1, 772
_MAX_EVENTS_AT_ONCE = 10_000


class Link(NamedTuple):
    number: int  # the interface index
    hardware: int
    up: bool
    mac: str = ""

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
            up = bool(found["flags"] & _IFF_UP)
            links[name] = Link(index, found["ifi_type"], up, found.get("address") or "")
    return links


def link_messages() -> Iterator[tuple[int, bool, bytes]]:
    """Each link's index, whether it is up, and its netlink message. Cheap even for thousands."""
    for message in dump(_GET_LINK, bytes(16) + attribute(_IFLA_EXT_MASK, _SKIP_STATISTICS)):
        index, flags = _INDEX_AND_FLAGS.unpack_from(message)
        yield index, bool(flags & _IFF_UP), message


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
