"""Loading the eBPF program, whose settings mirror those in native/kernel/maps.h."""

import errno
import os
import threading
from array import array
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from flowcount import native
from flowcount.capture.live import libbpf
from flowcount.capture.live.buffers import (
    CONTROL,
    COUNTERS,
    Buffers,
    ceiling_bits,
    group_sizes,
    sketch_shapes,
)
from flowcount.capture.live.tap import GRANT
from flowcount.capture.plan import CapturePlan
from flowcount.errors import FlowcountError, reason
from flowcount.native import _core
from flowcount.sketch.counts import DIRECTIONS
from flowcount.sketch.keys import DEFAULT_KEYS, KEY_NUMBERS
from flowcount.sketch.shape import Shape

# Without CAP_PERFMON the kernel rounds an array's length up to a power of two.
OWN_BUFFERS, SHARED_BUFFERS = 2, 16
_KEEP_NOTHING, _TCX_NEXT, _XDP_DROP, _XDP_PASS = 0, -1, 1, 2  # what the hooks are told
_RECENT_FLOWS = 1 << 16  # for each CPU
_CPU_MASK = (1 << ((os.cpu_count() or 1) - 1).bit_length()) - 1

_making_common_maps = threading.Lock()  # programs load side by side, and `cache` does not lock


class UnavailableError(FlowcountError):
    """eBPF cannot do this here, but the ring may."""


def check_plan(plan: CapturePlan) -> None:
    """Refuse what the program cannot do on any kernel."""
    if plan.selection.filter:
        raise UnavailableError("a capture filter needs the socket's one filter slot")
    if plan.layout.shape.k > _core.KERNEL_MAX_K:
        raise UnavailableError(f"the eBPF program takes k up to {_core.KERNEL_MAX_K}")


def compiled_path(name: str) -> str:
    return os.path.join(os.path.dirname(native.__file__), f"{name}.bpf.o")


class Program:
    """One loaded copy of the program, with its maps."""

    def __init__(
        self,
        plan: CapturePlan,
        *,
        ethernet: bool = True,
        loopback: bool = False,
        shared: bool = False,
    ) -> None:
        check_plan(plan)
        self.plan, self.ethernet, self.shared = plan, ethernet, shared
        shape, seed, keys, sampling = layout = plan.layout
        sample_shape, sampled = sampling or (Shape(1, 1), ())
        who = bool(sampling) or not set(keys) <= set(DEFAULT_KEYS)
        self._extras = "-who-tunnels" if plan.selection.decapsulate else "-who" * who
        # The socket leaves incoming packets to XDP, and on loopback would see each packet twice.
        ignored = sum(ignore << bit for bit, ignore in enumerate((plan.xdp, loopback)))
        answer_shape = sampling.answer_shape if sampling else sample_shape
        self._settings = [
            *(shape.k, shape.m.bit_length() - 1, seed, _switches(sketch_shapes(layout))),
            *(sample_shape.k, sample_shape.m.bit_length() - 1, _switches(sampled)),
            *(ethernet, ignored, *plan.selection.tunnelling(), _CPU_MASK),
            *(answer_shape.m.bit_length() - 1, ceiling_bits(layout), shared),
        ]
        self._owned = ExitStack()
        try:
            self._load(SHARED_BUFFERS if shared else OWN_BUFFERS)
        except (OSError, FlowcountError) as error:
            self.close()
            raise UnavailableError(explain_failed_load(error)) from None

    @contextmanager
    def _open(self, hook: str, verdict: int, mac: bytes = b"") -> Iterator[libbpf.Object]:
        """The smallest build that will do, since it loads the fastest."""
        with libbpf.open_object(compiled_path(hook + self._extras)) as compiled:
            constants = [*self._settings, verdict == _TCX_NEXT, verdict & 0xFFFFFFFF]
            compiled.set_constants(array("I", constants).tobytes() + mac.ljust(8, b"\0"))
            compiled.share_map("recent", _recent_flows())
            yield compiled

    def _load(self, buffers: int) -> None:
        with _making_common_maps:
            _recent_flows()
            libbpf.maps_for_waiting()  # now, since a step's end cannot fall back if this fails
        groups, sizes = buffers * len(DIRECTIONS), group_sizes(self.plan.layout)
        with self._open("socket", _KEEP_NOTHING) as compiled:
            compiled.set_length("counters", groups * COUNTERS)
            for name, (entries, _) in sizes.items():
                compiled.set_length(name, groups * entries)
                compiled.make_mappable(name)
            compiled.load()
            self.descriptor = self._keep(compiled.program_descriptor("flowcount"))
            self.maps = {
                name: self._keep(compiled.map_descriptor(name))
                for name in (*sizes, "counters", "specimens", CONTROL)
            }
        self.buffers = Buffers(self.plan.layout, buffers, self.maps)
        self._owned.callback(self.buffers.close)

    def _load_again(self, hook: str, verdict: int, mac: bytes = b"") -> int:
        """For another hook, with the same maps."""
        with self._open(hook, verdict, mac) as compiled:
            for name, descriptor in self.maps.items():
                compiled.share_map(name, descriptor)
            if verdict == _TCX_NEXT:
                compiled.make_classifier("flowcount")
            compiled.load()
            return self._keep(compiled.program_descriptor("flowcount"))

    def _keep(self, descriptor: int) -> int:
        return libbpf.keep(descriptor, self._owned)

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


@cache
def _recent_flows() -> int:
    """One cache serves all the programs of a process, so that a link costs no memory for it."""
    return libbpf.create_array("recent", (_CPU_MASK + 1) * _RECENT_FLOWS, 8)


def _switches(keys: Iterable[str]) -> int:
    return sum(1 << KEY_NUMBERS[key] for key in keys)


def explain_failed_load(error: Exception) -> str:
    if not isinstance(error, OSError):
        return str(error)
    if error.errno == errno.EPERM:
        return f"loading eBPF needs CAP_BPF: {GRANT}"
    if error.errno == errno.ENOMEM:
        return "the kernel has no memory for the sketches: lower the budget"
    return (
        f"the kernel refused the program ({reason(error)}): it needs Linux 5.13, or 5.18 on arm64"
    )
