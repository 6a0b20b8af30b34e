"""The eBPF program and its maps, whose layouts mirror those in native/kernel/maps.h."""

import ctypes
import errno
import mmap
import os
import socket
import struct
from array import array
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache
from operator import sub

from flowcount import native
from flowcount.capture.live import libbpf
from flowcount.capture.live.tap import GRANT
from flowcount.capture.plan import CapturePlan
from flowcount.errors import FlowcountError, reason
from flowcount.native import _core
from flowcount.sketch.budget import KERNEL_CLAIMS_BYTES, KERNEL_SLOT_BYTES, kernel_shape
from flowcount.sketch.counts import DIRECTIONS, Clues, Counts, Layout, Step
from flowcount.sketch.keys import DEFAULT_KEYS, KEY_NUMBERS, VERDICTS
from flowcount.sketch.mincount import MinCount
from flowcount.sketch.sample import Sample, Samples
from flowcount.sketch.selection import LINK_TYPES
from flowcount.sketch.shape import Shape
from flowcount.sketch.tally import packet_tally

_SO_ATTACH_BPF = 50
_KEEP_NOTHING, _TCX_NEXT, _XDP_DROP, _XDP_PASS = 0, -1, 1, 2  # what the hooks are told
_GROUPS = 2 * len(DIRECTIONS)
_COUNTERS = 8  # for each group
_SPECIMENS = 32
_SPECIMEN = struct.Struct("I256s")  # its length, and its bytes
_SPECIMEN_SIZE = 264  # as a map rounds it up
_ENOUGH_SPECIMENS = 2000
_CONTROL = ".bss"  # the map that libbpf makes of the program's one variable
_CONTROL_SIZE, _SECRET_OFFSET = 96, 8
_CEILING_ROWS = 2 * len(KEY_NUMBERS)
_RECENT_FLOWS = 1 << 14  # for each CPU
_CPU_MASK = (1 << ((os.cpu_count() or 1) - 1).bit_length()) - 1
_SHARED_MAPS = ("counters", "specimens", "ceilings", _CONTROL)


class UnavailableError(FlowcountError):
    """eBPF cannot do this here, but the ring may."""


def check_plan(plan: CapturePlan) -> None:
    """Refuse what the program cannot do on any kernel."""
    if plan.selection.filter:
        raise UnavailableError("a capture filter needs the socket's one filter slot")
    if plan.layout.shape.k > _core.KERNEL_MAX_K:
        raise UnavailableError(f"the eBPF program takes k up to {_core.KERNEL_MAX_K}")


class Program:
    """One loaded copy of the program, with its maps."""

    def __init__(self, plan: CapturePlan, *, ethernet: bool = True, loopback: bool = False) -> None:
        check_plan(plan)
        self._layout = plan.layout
        shape, seed, keys, sampling = plan.layout
        sample_shape, sampled = sampling or (Shape(1, 1), ())
        self._sketched = dict.fromkeys(keys, shape)
        if sampling:
            self._sketched |= dict.fromkeys(sampling.answer_keys, sampling.answer_shape)
        who = bool(sampling) or not set(keys) <= set(DEFAULT_KEYS)
        self._extras = "-who-tunnels" if plan.selection.decapsulate else "-who" * who
        # The socket leaves incoming packets to XDP, and on loopback would see each packet twice.
        ignored = sum(ignore << bit for bit, ignore in enumerate((plan.xdp, loopback)))
        answer_bits = sample_shape.m.bit_length()  # twice the buckets
        ceiling_bits = max(shape.m.bit_length() - 1, answer_bits, 3)
        self._ceiling_bytes = _CEILING_ROWS << ceiling_bits  # for each group
        self._settings = [
            *(shape.k, shape.m.bit_length() - 1, seed, _switches(self._sketched)),
            *(sample_shape.k, sample_shape.m.bit_length() - 1, _switches(sampled)),
            *(ethernet, ignored, *plan.selection.tunnelling(), _CPU_MASK),
            *(answer_bits, ceiling_bits),
        ]
        # For each map that holds counts: a group's entries, and an entry's bytes.
        self._sizes = {
            key: (each.m, kernel_shape(each).nbytes // each.m)
            for key, each in self._sketched.items()
        }
        for key in sampled:
            self._sizes[f"claims_{key}"] = sample_shape.m, KERNEL_CLAIMS_BYTES
            self._sizes[f"slots_{key}"] = sample_shape.cells, KERNEL_SLOT_BYTES
        self._active = 0
        self._examiner, self._examined = packet_tally(plan.selection), 0
        self._link_type = LINK_TYPES["ethernet" if ethernet else "raw"]
        self._counted = [0] * (_GROUPS * _COUNTERS)
        self._owned = ExitStack()
        try:
            self._load()
        except (OSError, FlowcountError) as error:
            self.close()
            raise UnavailableError(_explain(error)) from None

    @contextmanager
    def _open(self, hook: str, verdict: int, mac: bytes = b"") -> Iterator[libbpf.Object]:
        """The smallest build that will do, since it loads the fastest."""
        path = os.path.join(os.path.dirname(native.__file__), f"{hook}{self._extras}.bpf.o")
        with libbpf.open_object(path) as compiled:
            constants = [*self._settings, verdict == _TCX_NEXT, verdict & 0xFFFFFFFF]
            compiled.set_constants(array("I", constants).tobytes() + mac.ljust(8, b"\0"))
            compiled.share_map("recent", _recent_flows())
            yield compiled

    def _load_again(self, hook: str, verdict: int, mac: bytes = b"") -> int:
        """For another hook, with the same maps."""
        with self._open(hook, verdict, mac) as compiled:
            for name, descriptor in self._maps.items():
                compiled.share_map(name, descriptor)
            if verdict == _TCX_NEXT:
                compiled.make_classifier("flowcount")
            compiled.load()
            return self._keep(compiled.program_descriptor("flowcount"))

    def _load(self) -> None:
        with self._open("socket", _KEEP_NOTHING) as compiled:
            for name, (entries, _) in self._sizes.items():
                compiled.make_mappable(name, _GROUPS * entries)
            compiled.make_mappable("ceilings", _GROUPS * self._ceiling_bytes // 8)
            compiled.load()
            self.descriptor = self._keep(compiled.program_descriptor("flowcount"))
            self._stub = self._keep(compiled.program_descriptor("flowcount_stub"))
            self._programs = self._keep(compiled.map_descriptor("programs"))
            self._maps = {
                name: self._keep(compiled.map_descriptor(name))
                for name in (*self._sizes, *_SHARED_MAPS)
            }
        self._control = self._map(_CONTROL, _CONTROL_SIZE)
        self._forget_flows()
        self._specimens = self._map("specimens", _SPECIMENS * _SPECIMEN_SIZE)
        self._ask_for_specimens()
        self._ceilings = self._owned.enter_context(
            mmap.mmap(self._maps["ceilings"], _GROUPS * self._ceiling_bytes)
        )
        self._memory = {
            name: self._map(name, _GROUPS * n * size) for name, (n, size) in self._sizes.items()
        }
        for memory in self._memory.values():
            _clear(memory)

    def _keep(self, descriptor: int) -> int:
        kept = os.dup(descriptor)
        self._owned.callback(os.close, kept)
        return kept

    def _map(self, name: str, size: int) -> mmap.mmap:
        flags = mmap.MAP_SHARED | mmap.MAP_POPULATE
        return self._owned.enter_context(mmap.mmap(self._maps[name], size, flags))

    def attach_to_socket(self, packets: socket.socket) -> None:
        try:
            packets.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, self.descriptor)
        except OSError:  # over optmem_max
            libbpf.store_descriptor(self._programs, self.descriptor)
            packets.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, self._stub)

    def attach_to_egress(self, link_index: int) -> None:
        """Load it once more, for tcx, where no packet need be cloned."""
        try:
            classifier = self._load_again("socket", _TCX_NEXT)
            self._owned.callback(os.close, libbpf.attach_to_egress(classifier, link_index))
        except OSError as error:
            raise FlowcountError(
                f"tcx_egress failed ({reason(error)}): it needs CAP_NET_ADMIN and Linux 6.6"
            ) from None

    def load_for_xdp(self, *, drop_unless_for: str | None = None) -> int:
        """Given a MAC, it drops the unicast frames for any other."""
        mac = bytes.fromhex((drop_unless_for or "").replace(":", ""))
        try:
            return self._load_again("xdp", _XDP_DROP if mac else _XDP_PASS, mac)
        except OSError as error:
            raise UnavailableError(
                f"XDP cannot be loaded ({reason(error)}): it needs CAP_NET_ADMIN and Linux 5.18"
            ) from None

    def close(self) -> None:
        self._owned.close()

    def retire(self) -> None:
        """Send new packets to the other buffer. One byte changes, so no program sees a mix."""
        self._active ^= 1
        self._control[:4] = array("I", [self._active]).tobytes()

    def collect(self) -> Step:
        """Read and clear the retired buffer, which running programs must have left."""
        counts, lost_keys, rises = {}, 0, self._rises()
        if any(rises):
            self._forget_flows()
        for group, direction in enumerate(DIRECTIONS, (self._active ^ 1) * len(DIRECTIONS)):
            verdicts = rises[group * _COUNTERS :][: len(VERDICTS)]
            if not any(verdicts):
                counts[direction] = _nothing(self._layout)
                continue
            size = self._ceiling_bytes
            self._ceilings[group * size : (group + 1) * size] = bytes(size)
            sketches = {key: self._take_sketch(key, group) for key in self._sketched}
            samples = self._layout.sampling and self._layout.sampling.empty(self._layout.seed)
            if samples:
                taken = {
                    key: self._take_sample(each, group) for key, each in samples.by_key.items()
                }
                lost_keys += sum(lost for _, lost in taken.values())
                samples = Samples(
                    {key: each for key, (each, _) in taken.items()},
                    {key: sketches.pop(key) for key in samples.answers},
                )
            counts[direction] = Counts(sketches, verdicts, samples=samples)
        if any(rises):
            counts["in"] = counts["in"]._replace(clues=self._examine_specimens())
        return Step(counts, lost_inserts=rises[len(VERDICTS)], lost_keys=lost_keys)

    def _forget_flows(self) -> None:
        """Under a new secret no old tag matches. One that is half written is as good as any."""
        self._control[_SECRET_OFFSET:] = os.urandom(_CONTROL_SIZE - _SECRET_OFFSET)

    def _ask_for_specimens(self) -> None:
        if self._examined < _ENOUGH_SPECIMENS:
            self._control[4:8] = array("I", [_SPECIMENS]).tobytes()

    def _examine_specimens(self) -> Clues:
        """The program looks for no clues, but keeps the first packets of each step for a while."""
        for offset in range(0, len(self._specimens), _SPECIMEN_SIZE):
            length, packet = _SPECIMEN.unpack_from(self._specimens, offset)
            if length:
                self._examiner.core.add_packet(packet[:length], self._link_type)
                self._specimens[offset : offset + 4] = bytes(4)
                self._examined += 1
        self._ask_for_specimens()
        return self._examiner.finish().clues

    @contextmanager
    def _taking(self, name: str, group: int) -> Iterator[memoryview]:
        """A group's part of a map, which is cleared afterwards."""
        size = len(self._memory[name]) // _GROUPS
        with memoryview(self._memory[name])[group * size : (group + 1) * size] as stored:
            yield stored
            _clear(stored)

    def _take_sketch(self, key: str, group: int) -> MinCount:
        shape = self._sketched[key]
        cells = shape.empty_cells()
        with self._taking(key, group) as stored:
            _core.merge(cells, shape, stored, kernel_shape(shape))
        return MinCount.from_cells(cells, shape, self._layout.seed, key)

    def _take_sample(self, blank: Sample, group: int) -> tuple[Sample, int]:
        with (
            self._taking(f"claims_{blank.key}", group) as claims,
            self._taking(f"slots_{blank.key}", group) as slots,
        ):
            entries, lost = _core.sample_from_claims(claims, slots, blank.kind)
        return blank.union(blank._replace(entries=entries)), lost

    def _rises(self) -> list[int]:
        """Since the last call. The active buffer's packets are left for its own turn."""
        totals = libbpf.sums_over_cpus(self._maps["counters"], _GROUPS * _COUNTERS)
        first = self._active * len(DIRECTIONS) * _COUNTERS
        for start in (first, first + _COUNTERS):
            active = slice(start, start + len(VERDICTS))
            totals[active] = self._counted[active]
        before, self._counted = self._counted, totals
        return list(map(sub, totals, before))


@cache
def _recent_flows() -> int:
    """One cache serves all the programs of a process, so that a link costs no memory for it."""
    return libbpf.create_array("recent", (_CPU_MASK + 1) * _RECENT_FLOWS, 8)


@lru_cache(8)
def _nothing(layout: Layout) -> Counts:
    """Counts are never changed, so all idle links can share these."""
    return layout.empty_counts()


def _clear(memory: mmap.mmap | memoryview) -> None:
    ctypes.memset((ctypes.c_char * len(memory)).from_buffer(memory), 0xFF, len(memory))


def _switches(keys: Iterable[str]) -> int:
    return sum(1 << KEY_NUMBERS[key] for key in keys)


def _explain(error: Exception) -> str:
    if not isinstance(error, OSError):
        return str(error)
    if error.errno == errno.EPERM:
        return f"loading eBPF needs CAP_BPF: {GRANT}"
    if error.errno == errno.ENOMEM:
        return "the kernel has no memory for the sketches: lower the budget"
    return (
        f"the kernel refused the program ({reason(error)}): it needs Linux 5.12, or 5.18 on arm64"
    )
