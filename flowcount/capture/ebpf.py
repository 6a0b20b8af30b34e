"""The eBPF backend: the kernel fills the sketches, and no packet is ever copied.

The structures here mirror those in native/kernel/count.bpf.c.
"""

import errno
import mmap
import os
import socket
import struct
from array import array
from contextlib import ExitStack

from flowcount import native
from flowcount.capture import libbpf
from flowcount.capture.tap import DIRECTIONS, GRANT, SOL_PACKET, Harvest, Tap, TapPlan
from flowcount.errors import FlowcountError, reason
from flowcount.native import _core
from flowcount.sketch.counts import Counts, Layout
from flowcount.sketch.keys import KEYS, VERDICTS
from flowcount.sketch.mincount import sketch_of
from flowcount.sketch.shape import CELL_BYTES
from flowcount.units import MIB, format_size

OBJECT_PATH = os.path.join(os.path.dirname(native.__file__), "count.bpf.o")
_MAPS = ("sketches", "counters", "programs")
_SO_ATTACH_BPF, _PACKET_IGNORE_OUTGOING = 50, 23
_HEADER_BYTES = 64  # of the map, and of each group
_GROUPS = 2 * len(DIRECTIONS)
_COUNTERS = 8  # for each group: the verdicts, lost inserts, and padding
_MAX_MAP_BYTES = 512 * MIB - 1  # the verifier's limit on an offset


class UnavailableError(FlowcountError):
    """eBPF cannot do this here, but the ring may."""


def check_plan(plan: TapPlan) -> None:
    """Refuse what the program cannot do on any kernel."""
    if plan.filter:
        raise UnavailableError("a capture filter needs the socket's one filter slot")
    if plan.layout.shape.k > _core.KERNEL_MAX_K:
        raise UnavailableError(f"the eBPF program takes k up to {_core.KERNEL_MAX_K}")
    if _map_bytes(plan) > _MAX_MAP_BYTES:
        raise UnavailableError(f"the kernel takes sketches up to {format_size(_MAX_MAP_BYTES)}")


def _group_bytes(layout: Layout) -> int:
    return _HEADER_BYTES + len(layout.keys) * layout.shape.nbytes


def _group_at(layout: Layout, number: int) -> int:
    return _HEADER_BYTES + number * _group_bytes(layout)


def _map_bytes(plan: TapPlan) -> int:
    # The verifier follows the unrolled insert past the last bucket's end, speculatively.
    return _group_at(plan.layout, _GROUPS) + _core.KERNEL_MAX_K * CELL_BYTES


def _settings(plan: TapPlan, ethernet: bool, ignore_outgoing: bool, tcx: bool = False) -> bytes:
    shape, _, keys = plan.layout
    return array(
        "I",
        [
            *(0, shape.k, shape.m.bit_length() - 1),
            sum(1 << KEYS.index(key) for key in keys),
            *(keys.index(key) * shape.cells if key in keys else 0 for key in KEYS),
            _group_bytes(plan.layout) // CELL_BYTES,
            *(ethernet, ignore_outgoing, plan.decapsulate, tcx),
        ],
    ).tobytes()


class Program:
    """One loaded copy of the program, with its maps."""

    def __init__(self, plan: TapPlan, *, ethernet: bool = True, loopback: bool = False) -> None:
        check_plan(plan)
        self._plan, self._layout = plan, plan.layout
        self._active = 0
        self._counted = [0] * (_GROUPS * _COUNTERS)
        self._owned = ExitStack()
        try:
            self._load(plan, _settings(plan, ethernet, loopback))
        except (OSError, FlowcountError) as error:
            self.close()
            raise UnavailableError(_explain(error)) from None

    def _load(self, plan: TapPlan, settings: bytes) -> None:
        with libbpf.open_object(OBJECT_PATH) as compiled:
            compiled.set_constants(settings)
            compiled.set_value_size("sketches", _map_bytes(plan))
            compiled.load()
            self.descriptor = self._keep(compiled.program_descriptor("flowcount"))
            self._stub = self._keep(compiled.program_descriptor("flowcount_stub"))
            self._maps = {name: self._keep(compiled.map_descriptor(name)) for name in _MAPS}
        memory = mmap.mmap(self._maps["sketches"], _map_bytes(plan))
        self._memory = self._owned.enter_context(memory)
        memory[_HEADER_BYTES:] = b"\xff" * (len(memory) - _HEADER_BYTES)
        for group in range(_GROUPS):
            at = _group_at(plan.layout, group)
            struct.pack_into("II", memory, at, plan.layout.seed, at // CELL_BYTES)

    def _keep(self, descriptor: int) -> int:
        kept = os.dup(descriptor)
        self._owned.callback(os.close, kept)
        return kept

    def attach_to_socket(self, packets: socket.socket) -> None:
        try:
            packets.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, self.descriptor)
        except OSError:  # over optmem_max
            libbpf.store_descriptor(self._maps["programs"], self.descriptor)
            packets.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, self._stub)

    def attach_to_egress(self, link_index: int) -> None:
        """Load it once more, for tcx, where no packet need be cloned."""
        try:
            with libbpf.open_object(OBJECT_PATH) as compiled:
                compiled.set_constants(_settings(self._plan, True, False, tcx=True))
                compiled.share_map("sketches", self._maps["sketches"])
                compiled.share_map("counters", self._maps["counters"])
                compiled.make_classifier("flowcount")
                compiled.load()
                attached = libbpf.attach_to_egress(
                    compiled.program_descriptor("flowcount"), link_index
                )
        except OSError as error:
            raise FlowcountError(
                f"tcx_egress failed ({reason(error)}): it needs CAP_NET_ADMIN and Linux 6.6"
            ) from None
        self._owned.callback(os.close, attached)

    def close(self) -> None:
        self._owned.close()

    def retire(self) -> None:
        """Send new packets to the other buffer."""
        self._active ^= 1
        self._memory[:4] = struct.pack("I", self._active)

    def collect(self) -> Harvest:
        """Read and clear the retired buffer, which running programs must have left."""
        shape, seed, keys = self._layout
        per_cpu = array("Q", libbpf.read_per_cpu(self._maps["counters"], len(self._counted) * 8))
        counts = {}
        for number, direction in enumerate(DIRECTIONS):
            group = (self._active ^ 1) * len(DIRECTIONS) + number
            at, sketches = _group_at(self._layout, group) + _HEADER_BYTES, {}
            for key in keys:
                cells = array("I", self._memory[at : at + shape.nbytes])
                self._memory[at : at + shape.nbytes] = b"\xff" * shape.nbytes
                sketches[key] = sketch_of(cells, shape, seed, key)
                at += shape.nbytes
            verdicts = range(group * _COUNTERS, group * _COUNTERS + len(VERDICTS))
            counts[direction] = Counts(sketches, [self._rise(per_cpu, each) for each in verdicts])
        return Harvest(counts, lost_inserts=self._rise(per_cpu, len(VERDICTS)))

    def _rise(self, per_cpu: "array[int]", counter: int) -> int:
        """How much a counter has risen since it was last asked for."""
        before = self._counted[counter]
        self._counted[counter] = sum(per_cpu[counter :: len(self._counted)])
        return self._counted[counter] - before


def _explain(error: Exception) -> str:
    if not isinstance(error, OSError):
        return str(error)
    if error.errno == errno.EPERM:
        return f"loading eBPF needs CAP_BPF: {GRANT}"
    if error.errno == errno.ENOMEM:
        return "the kernel has no memory for the sketches: lower the budget"
    return f"the kernel refused the program ({reason(error)}): it needs Linux 5.12 and BPF atomics"


class EbpfTap(Tap):
    backend = "ebpf"
    settle = staticmethod(libbpf.wait_for_running_programs)

    def _attach(self) -> None:
        link = self.link
        self._program = Program(self.plan, ethernet=link.is_ethernet, loopback=link.is_loopback)
        self._owned.callback(self._program.close)
        self._program.attach_to_socket(self._socket)
        if self.plan.tcx_egress and link.is_ethernet and not link.is_loopback:
            self._program.attach_to_egress(link.number)
            self._socket.setsockopt(SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)

    def retire(self) -> None:
        self._program.retire()

    def collect(self) -> Harvest:
        return self._program.collect()
