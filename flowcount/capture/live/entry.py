"""One link's entry to a program, which is its own or is shared. See native/kernel/entry.h."""

import mmap
import socket
import struct
import threading
from array import array
from collections import Counter
from contextlib import ExitStack

from flowcount.capture.live import libbpf
from flowcount.capture.live.buffers import CONTROL, idle_step
from flowcount.capture.live.links import Link
from flowcount.capture.live.program import (
    OWN_BUFFERS,
    SHARED_BUFFERS,
    Program,
    UnavailableError,
    compiled_path,
    explain_failed_load,
)
from flowcount.capture.plan import CapturePlan
from flowcount.sketch.counts import Clues, Step
from flowcount.sketch.selection import LINK_TYPES
from flowcount.sketch.tally import packet_tally

# With fewer links, a shared program would have more buffers than their budgets allow.
FEWEST_TO_SHARE = SHARED_BUFFERS // OWN_BUFFERS

_SO_ATTACH_BPF = 50
_ACTIVE_BUFFER, _SPECIMENS_WANTED = slice(0, 4), slice(4, 8)
_SPECIMENS = 32
_SPECIMEN = struct.Struct("I256s")  # its length, and its bytes
_SPECIMEN_SIZE = 264  # as a map rounds it up
_ENOUGH_SPECIMENS = 2000

_entries: Counter[Program] = Counter()
_lock = threading.RLock()  # taps are opened side by side


class Entry:
    """It holds one of the program's buffers. The last entry to close also closes the program."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._retired: int | None = None
        self._examiner, self._examined = packet_tally(program.plan.selection), 0
        with _lock:
            _entries[program] += 1
            self._active = program.buffers.spare.pop(0)
        self._owned = ExitStack()
        self._owned.callback(self._leave)
        try:
            self.descriptor, maps = (
                self._load_stub() if program.shared else (program.descriptor, program.maps)
            )
            self._control = self._map(maps[CONTROL], _SPECIMENS_WANTED.stop)
            self._specimens = self._map(maps["specimens"], _SPECIMENS * _SPECIMEN_SIZE)
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise UnavailableError(explain_failed_load(error)) from None
            raise
        self._tell(_ACTIVE_BUFFER, self._active)
        self._tell(_SPECIMENS_WANTED, _SPECIMENS)

    def _load_stub(self) -> tuple[int, dict[str, int]]:
        with libbpf.open_object(compiled_path("stub")) as compiled:
            compiled.load()
            maps = {
                name: libbpf.keep(compiled.map_descriptor(name), self._owned)
                for name in (CONTROL, "specimens", "programs")
            }
            libbpf.store_descriptor(maps["programs"], self.program.descriptor)
            return libbpf.keep(compiled.program_descriptor("flowcount_stub"), self._owned), maps

    def _map(self, descriptor: int, size: int) -> mmap.mmap:
        return self._owned.enter_context(mmap.mmap(descriptor, size))

    def _tell(self, field: slice, value: int) -> None:
        """Every value is under 256, so one byte changes, and no program reads half a write."""
        self._control[field] = array("I", [value]).tobytes()

    def attach_to_socket(self, packets: socket.socket) -> None:
        try:
            packets.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, self.descriptor)
        except OSError:
            if self.program.shared:  # only the first stub is told which buffer is this link's
                raise
            # The program is larger than net.core.optmem_max allows, and a stub is not.
            packets.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, self._load_stub()[0])

    def close(self) -> None:
        """Its socket must be closed first, since another link may get its buffer."""
        self._owned.close()

    def _leave(self) -> None:
        with _lock:
            _entries[self.program] -= 1
            if not _entries[self.program]:
                del _entries[self.program]
                self.program.close()
                return
            for buffer in (self._active, self._retired):
                if buffer is not None:
                    self.program.buffers.take(buffer)

    def retire(self) -> bool:
        """Send new packets to a spare buffer, unless there were none, or no buffer is spare."""
        buffers = self.program.buffers
        if self._retired is None and buffers.spare and buffers.has_packets(self._active):
            self._retired, self._active = self._active, buffers.spare.pop(0)
            self._tell(_ACTIVE_BUFFER, self._active)
        return self._retired is not None

    def collect(self) -> Step:
        """Running programs must have left the retired buffer."""
        retired, self._retired = self._retired, None
        if retired is None:
            return idle_step(self.program.plan.layout)
        step = self.program.buffers.take(retired)
        step.counts["in"] = step.counts["in"]._replace(clues=self._examine_specimens())
        return step

    def _examine_specimens(self) -> Clues:
        """The program looks for no clues, but keeps the first packets of each step for a while."""
        link_type = LINK_TYPES["ethernet" if self.program.ethernet else "raw"]
        for offset in range(0, len(self._specimens), _SPECIMEN_SIZE):
            length, packet = _SPECIMEN.unpack_from(self._specimens, offset)
            if length:
                self._examiner.core.add_packet(packet[:length], link_type)
                self._specimens[offset : offset + 4] = bytes(4)
                self._examined += 1
        if self._examined < _ENOUGH_SPECIMENS:
            self._tell(_SPECIMENS_WANTED, _SPECIMENS)
        return self._examiner.finish().clues


def enter(link: Link, plan: CapturePlan) -> Entry:
    """Many links that are alike share programs, which saves the verifier's time and most buffers.

    A few links get a program each: a packet is a little faster without a stub, and their steps
    end together.
    """
    if not (link.is_loopback or plan.xdp or plan.tcx_egress):
        kind = plan.layout, plan.selection, link.is_ethernet
        with _lock:
            for each, entries in _entries.items():
                has_room = each.shared and entries < SHARED_BUFFERS - 1  # one stays spare
                if has_room and (each.plan.layout, each.plan.selection, each.ethernet) == kind:
                    return Entry(each)
            if plan.share:
                return Entry(Program(plan, ethernet=link.is_ethernet, shared=True))
    return Entry(Program(plan, ethernet=link.is_ethernet, loopback=link.is_loopback))
