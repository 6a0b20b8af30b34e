"""The UDP sockets that flow exports arrive on, and the thread that reads them."""

import socket
import struct
from array import array
from collections.abc import Iterable

from flowcount.capture.exports.decoder import Decoder
from flowcount.capture.pump import Pump
from flowcount.errors import FlowcountError, bind_cause, reason
from flowcount.units import MIB

BUFFER_SIZE = 8 * MIB  # asked for; without CAP_NET_ADMIN, net.core.rmem_max caps it
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_DROPS = struct.Struct("32xI")  # in the answer to SO_MEMINFO
_FASTEST_FILL = 4096  # bytes of buffer a microsecond: a nap is too short to fill it
_LONGEST_NAP_MICROSECONDS = 2000

Address = tuple[str, int]  # an empty host is every address


def _bind(address: Address) -> socket.socket:
    host, port = address
    everywhere = "::" if socket.has_dualstack_ipv6() else "0.0.0.0"
    family, *_, where = min(socket.getaddrinfo(host or everywhere, port, type=socket.SOCK_DGRAM))
    bound = socket.socket(family, socket.SOCK_DGRAM)
    try:
        if family == socket.AF_INET6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, bool(host))
        try:
            bound.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, BUFFER_SIZE)
        except PermissionError:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_SIZE)
        bound.bind(where)
    except OSError:
        bound.close()
        raise
    return bound


class Receiver:
    def __init__(self) -> None:
        self._sockets: dict[Address, socket.socket] = {}
        self._counted_drops: dict[socket.socket, int] = {}
        self.pump = Pump("receiving flow exports")

    def listen(self, addresses: Iterable[Address]) -> None:
        """While the pump is stopped. A socket that stays keeps what waits in it."""
        wanted = list(addresses)
        for address in self._sockets.keys() - set(wanted):  # first, since a new one may overlap
            self._counted_drops.pop(self._sockets[address], None)
            self._sockets.pop(address).close()
        for address in wanted:
            try:
                self._sockets[address] = self._sockets.get(address) or _bind(address)
            except (OSError, ValueError) as error:
                cause = bind_cause(error) or reason(error)
                host, port = address
                raise FlowcountError(f"cannot collect on {host}:{port}: {cause}") from None

    def bound(self) -> list[Address]:
        return [(host, each.getsockname()[1]) for (host, _), each in self._sockets.items()]

    def start(self, decoder: Decoder) -> None:
        if sockets := self._sockets.values():
            room = min(each.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) for each in sockets)
            nap = min(room // _FASTEST_FILL, _LONGEST_NAP_MICROSECONDS)
            descriptors = array("i", [each.fileno() for each in sockets])
            self.pump.start(lambda stop: decoder.core.pump(descriptors, stop, nap))

    def take_drops(self) -> int:
        """Datagrams that found a socket's buffer full, since the last call."""
        taken = 0
        for each in self._sockets.values():
            (drops,) = _DROPS.unpack(each.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))
            taken += (drops - self._counted_drops.get(each, 0)) % (1 << 32)
            self._counted_drops[each] = drops
        return taken
