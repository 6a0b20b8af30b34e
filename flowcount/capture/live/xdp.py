"""The XDP backend: incoming packets are counted before the kernel builds anything for them."""

import errno

from flowcount.capture.live import libbpf
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import Link, use_of
from flowcount.capture.live.program import UnavailableError
from flowcount.errors import FlowcountError, reason


class XdpTap(EbpfTap):
    backend = "xdp"

    def _attach(self) -> None:
        if not self.link.is_ethernet or self.link.is_loopback:
            raise UnavailableError("XDP needs an Ethernet link")
        if self.plan.mirror and (use := use_of(self.link)):
            raise FlowcountError(f"mirror would drop all that comes in, and the link has {use}")
        super()._attach()
        try:
            program = self._program.load_for_xdp(drop=self.plan.mirror)
            self._owned.callback(libbpf.detach, libbpf.attach_to_xdp(program, self.link.number))
        except OSError as error:
            if error.errno in (errno.EBUSY, errno.EEXIST):
                raise UnavailableError(
                    "another XDP program is on the link, and is never replaced"
                ) from None
            raise UnavailableError(f"the link's driver refused XDP ({reason(error)})") from None

    def is_on(self, link: Link) -> bool:
        """A mirror also ends when its link is put to use."""
        return super().is_on(link) and not (self.plan.mirror and use_of(link))
