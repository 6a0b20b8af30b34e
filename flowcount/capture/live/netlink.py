"""Netlink dumps that the kernel filters, and that are read only as far as they are needed.

pyroute2 parses a whole dump before it returns, and does not know nexthop objects.
"""

import os
import socket
import struct
from collections.abc import Iterator
from typing import Any

_SOL_NETLINK, _STRICT_CHECK = 270, 12  # without it, the kernel ignores a dump's filters
_DUMP_REQUEST = 0x301
_ERROR, _DONE = 2, 3
_HEADER = struct.Struct("IHH8x")  # length, type, flags
_LARGEST_DATAGRAM = 1 << 16


def attribute(kind: int, number: int) -> bytes:
    return struct.pack("HHI", 8, kind, number)


def dump(kind: int, request: bytes) -> Iterator[bytes]:
    """Each message of the answer, with its header. Failures are OSError."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink:
        netlink.setsockopt(_SOL_NETLINK, _STRICT_CHECK, 1)
        netlink.send(_HEADER.pack(_HEADER.size + len(request), kind, _DUMP_REQUEST) + request)
        while True:
            datagram, at = netlink.recv(_LARGEST_DATAGRAM), 0
            while at < len(datagram):
                length, found, _ = _HEADER.unpack_from(datagram, at)
                if found in (_ERROR, _DONE):
                    if code := -struct.unpack_from("i", datagram, at + _HEADER.size)[0]:
                        raise OSError(code, os.strerror(code))
                    return
                yield datagram[at : at + length]
                at += (length + 3) & ~3


def parsed(message: bytes) -> Any:
    from pyroute2.netlink.rtnl.marshal import MarshalRtnl

    return next(iter(MarshalRtnl().parse(message)))
