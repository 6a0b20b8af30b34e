"""The XDP backend: incoming packets are counted before the kernel builds anything for them."""

import errno
from typing import ClassVar

from flowcount.capture.live import libbpf
from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import Link
from flowcount.capture.live.program import UnavailableError
from flowcount.capture.live.use import use_of
from flowcount.errors import FlowcountError, reason

_ANY_MODE, _UNLESS_TAKEN, _DRIVER_MODE, _ONLY_IF_EXPECTED = 0, 1, 4, 16  # the kernel's XDP_FLAGS
_GENERIC = (
    "its driver has no XDP, and the kernel's generic XDP turns GRO off and counts an offloaded "
    "packet once: use prefer-xdp or ebpf"
)


class XdpTap(EbpfTap):
    backend = "xdp"
    mode: ClassVar[int] = _ANY_MODE

    def _attach(self) -> None:
        link = self.link
        if not link.is_ethernet or link.is_loopback:
            raise UnavailableError("XDP needs an Ethernet link")
        if self.plan.mirror and (use := use_of(link)):
            raise FlowcountError(f"mirror would drop what comes in, and the link has {use}")
        super()._attach()
        load = self._entry.program.load_for_xdp
        program = load(drop_unless_for=link.mac if self.plan.mirror else None)
        try:
            attached = libbpf.attach_to_xdp(program, link.number, self.mode)
        except OSError as error:
            if error.errno in (errno.EBUSY, errno.EEXIST):
                raise UnavailableError(
                    "another XDP program is on the link, and is never replaced"
                ) from None
            harmless = load() if self.plan.mirror else program
            cause = _refusal(harmless, link, self.mode) or reason(error)
            raise UnavailableError(f"the link's driver refused XDP ({cause})") from None
        self._owned.callback(libbpf.detach, attached)
        if libbpf.has_generic_xdp(link.number):
            self.caveat = _GENERIC

    def is_on(self, link: Link) -> bool:
        """A mirror also ends when its link is put to use, or has another MAC to let through."""
        return super().is_on(link) and not (
            self.plan.mirror and (link.mac != self.link.mac or use_of(link))
        )


class DriverXdpTap(XdpTap):
    """It never takes the kernel's generic XDP, which is worse than a socket."""

    mode = _DRIVER_MODE


def _refusal(program: int, link: Link, mode: int) -> str | None:
    """The kernel gives a BPF link only an errno, so ask again over netlink, which gets its words.

    A program that netlink attaches would outlive the process: it must be one that drops nothing.
    """
    from pyroute2 import IPRoute, NetlinkError

    with IPRoute(ext_ack=True) as netlink:

        def request(**fields: int) -> None:
            attributes = [(f"IFLA_XDP_{name.upper()}", value) for name, value in fields.items()]
            netlink.link("set", index=link.number, xdp={"attrs": attributes})

        try:
            request(fd=program, flags=mode | _UNLESS_TAKEN)
            request(fd=-1, flags=mode | _ONLY_IF_EXPECTED, expected_fd=program)
        except NetlinkError as error:
            return str(error.args[1])
    return None
