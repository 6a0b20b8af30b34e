"""The eBPF backend: the kernel fills the sketches, and no packet is ever copied."""

from flowcount.capture.live import libbpf
from flowcount.capture.live.program import Program
from flowcount.capture.live.tap import SOL_PACKET, Tap
from flowcount.sketch.counts import Step

_PACKET_IGNORE_OUTGOING = 23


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
            self._listens = not self.plan.xdp

    def retire(self) -> None:
        self._program.retire()

    def collect(self) -> Step:
        return self._program.collect()
