"""The eBPF backend: the kernel fills the sketches, and no packet is ever copied."""

from flowcount.capture.live import libbpf
from flowcount.capture.live.entry import enter
from flowcount.capture.live.tap import SOL_PACKET, Tap
from flowcount.sketch.counts import Step

_PACKET_IGNORE_OUTGOING = 23


class EbpfTap(Tap):
    backend = "ebpf"
    settle = staticmethod(libbpf.wait_for_running_programs)

    def _attach(self) -> None:
        link = self.link
        self._entry = enter(link, self.plan)
        self._owned.callback(self._entry.close)
        self._owned.callback(self._socket.close)  # first: it waits for the packets under way
        self._entry.attach_to_socket(self._socket)
        if self.plan.tcx_egress and link.is_ethernet and not link.is_loopback:
            self._entry.program.attach_to_egress(link.number)
            self._socket.setsockopt(SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
            self._listens = not self.plan.xdp

    def retire(self) -> bool:
        return self._entry.retire()

    def collect(self) -> Step:
        return self._entry.collect()
