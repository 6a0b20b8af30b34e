"""A link's name, and the tap on whichever link has that name now."""

from collections.abc import Iterator, Sequence

from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import Link
from flowcount.capture.live.program import UnavailableError
from flowcount.capture.live.ring import RingTap
from flowcount.capture.live.tap import Tap, end_step
from flowcount.capture.live.xdp import DriverXdpTap, XdpTap
from flowcount.daemon.config.settings import Counting
from flowcount.daemon.feeds.feed import Adviser, Counted, Interface
from flowcount.sketch.counts import DIRECTIONS, Layout

_CHOICES: dict[str, tuple[type[Tap], ...]] = {
    "ring": (RingTap,),
    "ebpf": (EbpfTap,),
    "xdp": (XdpTap,),
    "auto": (EbpfTap, RingTap),
    "prefer-xdp": (DriverXdpTap, EbpfTap, RingTap),
}
_TITLES = {"ebpf": "eBPF", "xdp": "XDP"}


class Tapped:
    def __init__(self, name: str, counting: Counting, layout: Layout, now: int) -> None:
        backend = "ring" if counting.filter else _CHOICES[counting.backend][0].backend
        self.interface = Interface(name, name, counting, layout, DIRECTIONS, backend, up=False)
        self.tap: Tap | None = None
        self.last_seen = now  # when a link of this name was last up
        self.was_up = False  # since the daemon started
        self.complaint: str | None = None  # the last one logged, so that it is logged once
        self.adviser = Adviser(name, counting.selection, live=True)

    def open_tap(self, link: Link, share: bool) -> str | None:
        """Returns why it fell back to another backend or to a worse mode, if it did."""
        counting, obstacle = self.interface.counting, None
        plan = counting.plan(self.interface.layout)
        choices = [c for c in _CHOICES[counting.backend] if c is not RingTap or not plan.tcx_egress]
        if choices[0] is EbpfTap:  # links that try XDP first may get it, and then share nothing
            plan = plan._replace(share=share)
        for choice in choices:
            try:
                self.tap = choice(link, plan._replace(xdp=issubclass(choice, XdpTap)))
            except UnavailableError as error:
                if choice is choices[-1]:
                    raise
                obstacle = f"{_TITLES[choice.backend]}: {error}"
            else:
                self.interface = self.interface._replace(backend=choice.backend)
                if self.tap.caveat:
                    return self.tap.caveat
                break
        return obstacle and f"using the {self.interface.backend} backend, not {obstacle}"

    def tap_suits(self, counting: Counting, layout: Layout) -> bool:
        held = self.interface.counting
        return (held.plan(self.interface.layout), held.backend) == (
            counting.plan(layout),
            counting.backend,
        )


def take_steps(names: Sequence[Tapped]) -> Iterator[Counted]:
    tapped = [(each, each.tap) for each in names if each.tap]
    for (each, _), step in zip(tapped, end_step([tap for _, tap in tapped]), strict=True):
        each.adviser.hear(step)
        yield each.interface, step


def close_taps(names: Sequence[Tapped]) -> list[Counted]:
    counted = list(take_steps(names))
    for each in names:
        if each.tap:
            each.tap.close()
        each.tap, each.interface = None, each.interface._replace(up=False)
    return counted
