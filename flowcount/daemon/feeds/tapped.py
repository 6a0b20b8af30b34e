"""An interface, and the tap on whichever link has its name now."""

from collections.abc import Sequence

from flowcount.capture.live.ebpf import EbpfTap
from flowcount.capture.live.links import Link
from flowcount.capture.live.program import UnavailableError
from flowcount.capture.live.ring import RingTap
from flowcount.capture.live.tap import Tap, end_step
from flowcount.capture.live.xdp import XdpTap
from flowcount.daemon.config.settings import Counting
from flowcount.daemon.feeds.feed import Adviser, Interface
from flowcount.daemon.meter import Meter
from flowcount.sketch.counts import Layout, Step

_CHOICES: dict[str, tuple[type[Tap], ...]] = {
    "ring": (RingTap,),
    "ebpf": (EbpfTap,),
    "xdp": (XdpTap,),
    "auto": (EbpfTap, RingTap),
    "prefer-xdp": (XdpTap, EbpfTap, RingTap),
}
_TITLES = {"ebpf": "eBPF", "xdp": "XDP"}


class TappedInterface(Interface):
    def __init__(self, name: str, meter: Meter, counting: Counting, now: int) -> None:
        backend = "ring" if counting.filter else _CHOICES[counting.backend][0].backend
        super().__init__(meter, counting, backend, up=False)
        self.tap: Tap | None = None
        self.last_seen = now  # when a link last had this name
        self.complaint: str | None = None  # the last one logged, so that it is logged once
        self._adviser = Adviser(name, counting.selection, live=True)
        self._since = now
        self._watched = 0
        self._held: Step | None = None  # from taps that were closed during this step

    def open_tap(self, link: Link) -> str | None:
        """Returns why it fell back to another backend, if it did."""
        plan, obstacle = self.counting.plan(self.meter.layout), None
        choices = [
            c for c in _CHOICES[self.counting.backend] if c is not RingTap or not plan.tcx_egress
        ]
        for choice in choices:
            try:
                self.tap = choice(link, plan._replace(xdp=choice is XdpTap))
            except UnavailableError as error:
                if choice is choices[-1]:
                    raise
                obstacle = f"{_TITLES[choice.backend]}: {error}"
            else:
                self.backend = choice.backend
                break
        return obstacle and f"using the {self.backend} backend, not {obstacle}"

    def tap_suits(self, counting: Counting, layout: Layout) -> bool:
        plan = counting.plan(layout)
        return bool(
            self.tap
            and (self.tap.plan._replace(xdp=False), self.counting.backend)
            == (plan, counting.backend)
        )

    def reshape(self, counting: Counting, layout: Layout, horizon: int, budget: int) -> None:
        """Go on with other settings, amid a step. A tap that does not suit them must be closed."""
        self.counting = counting
        self.meter.reshape(layout, horizon, budget)
        self._held = self._held and self._held.reshaped(self.meter.layout)

    def set_up(self, up: bool, now: int) -> None:
        self._watched += max(now - self._since, 0) if self.up else 0
        self.up, self._since = up, max(now, self._since)

    def hold(self, step: Step) -> None:
        self._adviser.hear(step)
        self._held = self._held.joined(step) if self._held else step

    def close_step(self, number: int, length: int, end: int, recent: int) -> None:
        """Close step `number` with what is held, as watched up to the position `end`."""
        self.set_up(self.up, end)
        self.meter.close_step(number, self._held, self._watched / length, recent)
        self._held, self._watched = None, 0

    def skip_to(self, position: int) -> None:
        """The time up to there was not watched."""
        self._since = max(position, self._since)


def close_taps(interfaces: Sequence[TappedInterface], now: int) -> None:
    """What the taps have counted stays with their interfaces."""
    tapped = [(interface, interface.tap) for interface in interfaces if interface.tap]
    for (interface, tap), step in zip(tapped, end_step([tap for _, tap in tapped]), strict=True):
        interface.hold(step)
        interface.set_up(False, now)
        interface.tap = None
        tap.close()
