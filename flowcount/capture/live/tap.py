"""What the live backends share: a packet socket on one link, read step by step."""

import ctypes
import os
import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import ClassVar

from flowcount.capture.live.links import Link
from flowcount.capture.plan import CapturePlan
from flowcount.errors import FlowcountError
from flowcount.sketch.counts import Step

SOL_PACKET = 263
_ETH_P_ALL = 3
_PACKET_ADD_MEMBERSHIP, _PACKET_MR_PROMISC = 1, 1

# Python's sockets know a link only by its name, which may change, or may not be text.
_ADDRESS = struct.Struct("HHi12x")  # sockaddr_ll: family, protocol, interface index
_libc = ctypes.CDLL(None, use_errno=True)

GRANT = "run it as root, as the service, or with AmbientCapabilities=CAP_NET_RAW CAP_BPF"


def packet_socket(*, ethernet: bool) -> socket.socket:
    """With protocol 0 it hears nothing until it is bound, so no other link's packet leaks in."""
    try:
        return socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW if ethernet else socket.SOCK_DGRAM, 0
        )
    except PermissionError:
        raise FlowcountError(f"capturing needs CAP_NET_RAW: {GRANT}") from None


def _bind(packets: socket.socket, link: Link, protocol: int) -> None:
    address = _ADDRESS.pack(socket.AF_PACKET, socket.htons(protocol), link.number)
    if _libc.bind(packets.fileno(), address, len(address)):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


class Tap(ABC):
    backend: ClassVar[str]
    caveat: str | None = None  # what the operator should know of this tap

    def __init__(self, link: Link, plan: CapturePlan) -> None:
        self.link = link
        self.plan = plan
        self._listens = True  # false if other hooks count both directions
        self._owned = ExitStack()
        self._socket = self._owned.enter_context(packet_socket(ethernet=link.is_ethernet))
        try:
            self._attach()
            _bind(self._socket, link, _ETH_P_ALL if self._listens else 0)
            if plan.promiscuous:  # a membership ends with the socket, unlike the link's flag
                request = struct.pack("iHH8s", link.number, _PACKET_MR_PROMISC, 0, b"")
                self._socket.setsockopt(SOL_PACKET, _PACKET_ADD_MEMBERSHIP, request)
        except BaseException:
            self.close()
            raise

    def is_on(self, link: Link) -> bool:
        """A socket stays deaf once its link is deleted, even if the name and index come back.

        And a link can change its hardware type, as an LTE modem does when it goes to raw IP.
        """
        address = ctypes.create_string_buffer(_ADDRESS.size)
        size = ctypes.c_uint(_ADDRESS.size)
        _libc.getsockname(self._socket.fileno(), address, ctypes.byref(size))
        _, _, bound_to = _ADDRESS.unpack(address)
        return (bound_to, self.link.hardware) == (link.number, link.hardware)

    def close(self) -> None:
        self._owned.close()

    @abstractmethod
    def _attach(self) -> None: ...

    @abstractmethod
    def retire(self) -> bool:
        """End the step. False if it had no packets, or must wait for another tap's `collect`."""

    @staticmethod
    @abstractmethod
    def settle() -> None:
        """Wait until every packet of the retired steps, on all such taps, can be collected."""

    @abstractmethod
    def collect(self) -> Step: ...


def end_step(taps: Sequence[Tap]) -> Iterator[Step]:
    """End the step on all taps, with one wait for all that can end theirs at once.

    Busy taps that share a program take turns, since they have few spare buffers between them.
    """
    steps: dict[Tap, Step] = {}
    while turn := [tap for tap in taps if tap not in steps and tap.retire()]:
        for settle in {tap.settle for tap in turn}:
            settle()
        steps |= {tap: tap.collect() for tap in turn}
    return (steps.get(tap) or tap.collect() for tap in taps)
