"""The ring backend: the kernel copies packet headers into a ring, and a C thread counts them."""

import mmap
import struct
import time

from flowcount.capture.filter import returning
from flowcount.capture.live.filter import SNAP_LENGTH, attach, compile_for_link
from flowcount.capture.live.tap import SOL_PACKET, Tap
from flowcount.capture.pump import Pump
from flowcount.native import _core
from flowcount.sketch.counts import DIRECTIONS, Step
from flowcount.sketch.tally import Tally
from flowcount.units import KIB

_BLOCK_SIZE = 64 * KIB
_BLOCKS = 64
_RETIRE_MILLISECONDS = 25  # the kernel hands over a block that is not full after this long
_SETTLE_SECONDS = 2.5 * _RETIRE_MILLISECONDS / 1000

_PACKET_RX_RING, _PACKET_STATISTICS, _PACKET_VERSION = 5, 6, 10
_TPACKET_V3 = 2


class RingTap(Tap):
    backend = "ring"

    def _attach(self) -> None:
        link, plan = self.link, self.plan
        wanted = plan.selection.filter
        attach(self._socket, compile_for_link(wanted, link) if wanted else returning(SNAP_LENGTH))
        self._tallies = {way: Tally(plan.layout, plan.selection) for way in DIRECTIONS}
        self._ring = _core.Ring(
            self._socket.fileno(),
            self._map_ring(),
            _BLOCK_SIZE,
            self._tallies["in"].core,
            self._tallies["out"].core,
            link.is_ethernet,
            link.is_loopback,
        )
        self._owned.callback(delattr, self, "_ring")  # so that the mapping can be closed
        self._pump = Pump("reading the ring")
        self._owned.callback(self._pump.close)
        self._pump.start(self._ring.pump)

    def _map_ring(self) -> mmap.mmap:
        self._socket.setsockopt(SOL_PACKET, _PACKET_VERSION, _TPACKET_V3)
        geometry = (_BLOCK_SIZE, _BLOCKS) * 2  # frames mean nothing in version 3: one to a block
        request = struct.pack("7I", *geometry, _RETIRE_MILLISECONDS, 0, 0)
        self._socket.setsockopt(SOL_PACKET, _PACKET_RX_RING, request)
        return self._owned.enter_context(mmap.mmap(self._socket.fileno(), _BLOCK_SIZE * _BLOCKS))

    def retire(self) -> bool:
        """The step ends when it is collected."""
        return True

    @staticmethod
    def settle() -> None:
        time.sleep(_SETTLE_SECONDS)

    def collect(self) -> Step:
        """The sketches are copied while the pump rests. Packets wait in the ring meanwhile."""
        self._pump.stop()
        counts = {way: tally.take() for way, tally in self._tallies.items()}
        self._pump.start(self._ring.pump)
        statistics = self._socket.getsockopt(SOL_PACKET, _PACKET_STATISTICS, 12)  # resets them
        _, dropped, _ = struct.unpack("3I", statistics)
        return Step(counts, dropped)
