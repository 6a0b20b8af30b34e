"""The live feed: keeps a tap on every wanted link, and closes a step when the clock says so."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from flowcount.capture.live.links import (
    Link,
    LinkEvents,
    alternative_indexes,
    describe_links,
    link_indexes,
)
from flowcount.capture.live.program import Program
from flowcount.capture.live.tap import end_step, packet_socket
from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Counting, Settings, is_glob
from flowcount.daemon.feeds.feed import Feed, fitted_layout, new_meter
from flowcount.daemon.feeds.tapped import TappedInterface, close_taps
from flowcount.daemon.meter import Meter
from flowcount.errors import FlowcountError, reason
from flowcount.sketch.counts import DIRECTIONS
from flowcount.units import MILLISECOND, SECOND

_LISTING_PAUSE = 250 * MILLISECOND  # a burst of link events costs a few listings, not one each
_LINKS_NAMED = 20
_LOOPBACK_INDEX = 1

log = logging.getLogger(__name__)


class LiveFeed(Feed):
    """`heartbeat` is called during long work, such as loading a program for each of 100 links."""

    def __init__(
        self,
        settings: Settings,
        seed: int,
        clock: Clock,
        saved: dict[str, Meter],
        heartbeat: Callable[[], None],
    ) -> None:
        _check_privileges(settings)
        self._settings, self._seed, self._clock, self._heartbeat = settings, seed, clock, heartbeat
        self._open_step = clock.now() // settings.step
        self._interfaces: dict[str, TappedInterface] = {}
        self._fallbacks: set[str] = set()
        self._events = LinkEvents()
        self._listing_due: int | None = None
        self._next_listing = 0
        self._retired = dict(saved)  # meters of names that are not counted now, but may be again
        self._discarded: dict[str, Meter] = {}
        saved.clear()
        for name in list(self._retired):
            if counting := settings.counting_for(name):
                self._interfaces[name] = self._open_interface(name, settings, counting)
        self._follow_links()
        if settings.interfaces and not self._interfaces:
            wanted = ", ".join(settings.interfaces)
            log.warning("no link matches %s%s", wanted, _listed(link_indexes()))

    def interfaces(self) -> dict[str, TappedInterface]:
        return dict(sorted(self._interfaces.items()))

    def meters(self) -> dict[str, Meter]:
        return super().meters() | self._retired

    def take_discarded(self) -> dict[str, Meter]:
        discarded, self._discarded = self._discarded, {}
        return discarded

    def _shown(self) -> object:
        """What the metrics show of the links."""
        states = {name: (each, each.backend, each.up) for name, each in self._interfaces.items()}
        return states, self.ignored

    def descriptors(self) -> list[int]:
        return [self._events.fileno()]

    def patience(self) -> float:
        due = (self._open_step + 1) * self._settings.step
        if self._listing_due is not None:
            due = min(due, self._listing_due)
        return max(due - self._clock.now(), 0) / SECOND

    def poll(self) -> bool:
        now = self._clock.now()
        if self._events.drain() and self._listing_due is None:
            self._listing_due = max(now, self._next_listing)
        step_due = now // self._settings.step > self._open_step
        if step_due:
            self._close_step(now)
        listing_due = self._listing_due is not None and now >= self._listing_due
        # No event tells of a tap that can now be had, or of a mirror's new address or route.
        unsure = (not each.tap or each.counting.mirror for each in self._interfaces.values())
        if listing_due or (step_due and any(unsure)):
            return self._follow_links() or step_due
        return step_due

    def configure(self, settings: Settings) -> None:
        """The open step goes on, and so does every tap that would be made the same again."""
        _check_privileges(settings)
        interfaces, going_on = {}, []
        for name, interface in self._interfaces.items():  # what may run out of memory comes first
            counting = settings.counting_for(name)
            if counting and (layout := fitted_layout(name, interface.meter, settings, counting)):
                interfaces[name] = interface
                going_on.append((interface, counting, layout))
            elif counting:
                interfaces[name] = self._open_interface(name, settings, counting)
        suited = {
            interface
            for interface, counting, layout in going_on
            if interface.tap_suits(counting, layout)
        }
        close_taps(
            [interface for interface in self._interfaces.values() if interface not in suited],
            self._clock.now(),
        )
        for interface, counting, layout in going_on:
            interface.reshape(counting, layout, settings.horizon, settings.budget(counting))
        for name, interface in self._interfaces.items():
            if name not in interfaces:
                self._retire(name, interface)
            elif interfaces[name] is not interface:
                self._close_interface_step(interface, self._clock.now())
                self._discarded[name] = interface.meter
        self._settings, self._interfaces = settings, interfaces
        self._follow_links()

    def close(self) -> None:
        now = self._clock.now()
        close_taps(list(self._interfaces.values()), now)
        for interface in self._interfaces.values():
            self._close_interface_step(interface, now)
        self._events.close()

    def _open_interface(self, name: str, settings: Settings, counting: Counting) -> TappedInterface:
        """With the windows that the name had before, if they can go on."""
        meter = self._retired.get(name)
        if meter and (layout := fitted_layout(name, meter, settings, counting)):
            meter.reshape(layout, settings.horizon, settings.budget(counting))
            meter.idle_until(self._open_step - 1)
        else:
            meter = new_meter(settings, counting, self._seed, DIRECTIONS, self._open_step - 1)
        if (old := self._retired.pop(name, meter)) is not meter:
            self._discarded[name] = old
        return TappedInterface(name, meter, counting, self._clock.now())

    def _retire(self, name: str, interface: TappedInterface) -> None:
        """A slip in the config must not cost a link its windows."""
        self._close_interface_step(interface, self._clock.now())
        self._retired[name] = interface.meter

    def _forget_retired(self) -> None:
        """Those whose windows have emptied, and the oldest of those past max_interfaces."""
        room = max(self._settings.max_interfaces - len(self._interfaces), 0)
        alive = [
            (name, meter)
            for name, meter in self._retired.items()
            if (left := meter.now + meter.horizon - self._open_step + 1) > 0
            and meter.coverage(left)
        ]
        self._retired = dict(sorted(alive, key=lambda each: -each[1].now)[:room])
        if not self._settings.has_who:
            for meter in self._retired.values():  # with `who` off, the state holds no address
                meter.reshape(meter.layout._replace(sampling=None), meter.horizon, meter.budget)

    def _close_interface_step(self, interface: TappedInterface, now: int) -> None:
        step, shortest = self._settings.step, self._settings.windows[0]
        end = min(now, (self._open_step + 1) * step)
        interface.close_step(self._open_step, step, end, shortest // step)

    def _close_step(self, now: int) -> None:
        """After a stall, all that the taps hold goes to the step that was open when it began.

        Its packets' times are unknown, and this way none outstays a window. The missed steps count
        as not watched.
        """
        interfaces = self._interfaces.values()
        steps = end_step([interface.tap for interface in interfaces if interface.tap])
        next_step = now // self._settings.step
        for interface in interfaces:
            if interface.tap:
                interface.hold(next(steps))
                interface.last_seen = now
            self._close_interface_step(interface, now)
            interface.meter.idle_until(next_step - 1)
            interface.skip_to(next_step * self._settings.step)
        self._open_step = next_step
        self._forget_retired()

    def _follow_links(self) -> bool:
        """Bring the taps in line with the links that there are. True if anything shows it."""
        before = self._shown()
        self._listing_due = None
        if not self._settings.interfaces:  # it only collects
            return False
        try:
            present = self._present()
            self._choose_interfaces(present)
            links = describe_links(
                {name: present[name] for name in self._interfaces if name in present}
            )
            stale = [
                interface
                for name, interface in self._interfaces.items()
                if interface.tap and not (name in links and interface.tap.is_on(links[name]))
            ]
        except OSError as error:  # a listing can be interrupted by the very changes it follows
            log.debug("cannot list the links, and will try again: %s", reason(error))
            self._listing_due = self._clock.now() + SECOND
            return False
        close_taps(stale, self._clock.now())
        self._open_taps(
            {name: link for name, link in links.items() if not self._interfaces[name].tap}
        )
        for name, interface in self._interfaces.items():
            if name in links:
                interface.last_seen = self._clock.now()
                interface.set_up(bool(interface.tap) and links[name].up, interface.last_seen)
            elif name in self._settings.interfaces:
                self._complain(name, interface, "there is no such link", _listed(present))
        self._forget_retired()
        self._next_listing = self._clock.now() + _LISTING_PAUSE
        return self._shown() != before

    def _present(self) -> dict[str, int]:
        """Every link's index: by its altname if the settings name it so, else by its name."""
        present, named = link_indexes(), self._settings.interfaces
        absent = [name for name in named if not is_glob(name) and name not in present]
        renamed = alternative_indexes(absent) if absent else {}
        return renamed | {
            name: index
            for name, index in present.items()
            if name in named or index not in renamed.values()
        }

    def _choose_interfaces(self, present: dict[str, int]) -> None:
        """Named links come first, then those already counted, then the rest by index."""
        settings, now = self._settings, self._clock.now()
        named = [name for name in settings.interfaces if not is_glob(name)]
        matched = [name for name in present if settings.counting_for(name)]
        vanished = [
            name
            for name, interface in sorted(
                self._interfaces.items(), key=lambda each: -each[1].last_seen
            )
            if name not in present
            and (interface.tap or now - interface.last_seen <= _linger(settings))
        ]
        known = [name for name in matched if name in self._interfaces]
        chosen = list(dict.fromkeys(named + known + matched + vanished))[: settings.max_interfaces]

        ignored = len(set(matched) - set(chosen))
        if ignored and not self.ignored:
            log.warning(
                "%d links match but are not counted: raise max_interfaces (%d), or exclude some",
                ignored,
                settings.max_interfaces,
            )
        self.ignored = ignored
        close_taps(
            [self._interfaces.pop(name) for name in set(self._interfaces) - set(chosen)], now
        )
        for name in chosen:
            if name not in self._interfaces and (counting := settings.counting_for(name)):
                self._interfaces[name] = self._open_interface(name, settings, counting)

    def _open_taps(self, links: dict[str, Link]) -> None:
        """Side by side, since most of the time goes to the kernel's verifier."""
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            opening = {
                name: pool.submit(self._interfaces[name].open_tap, link)
                for name, link in links.items()
            }
            for name, opened in opening.items():
                interface = self._interfaces[name]
                try:
                    self._announce(name, interface, fallback=opened.result())
                except (OSError, FlowcountError) as error:
                    cause = f"cannot capture: {reason(error)}"
                    self._complain(name, interface, cause, "; trying again each step")
                self._heartbeat()

    def _announce(self, name: str, interface: TappedInterface, fallback: str | None) -> None:
        if fallback and fallback not in self._fallbacks:
            self._fallbacks.add(fallback)
            log.warning("%s: %s", name, fallback)
        level = logging.INFO if interface.complaint else logging.DEBUG
        log.log(level, "%s: capturing with %s", name, interface.backend)
        interface.complaint = None

    def _complain(
        self, name: str, interface: TappedInterface, complaint: str, detail: str = ""
    ) -> None:
        if complaint != interface.complaint:
            interface.complaint = complaint
            log.warning("%s: %s%s", name, complaint, detail)


def _linger(settings: Settings) -> int:
    """A vanished link is kept until its windows are empty, in case it comes back."""
    return settings.windows[-1] + 2 * settings.step


def _listed(present: dict[str, int]) -> str:
    names = sorted(present)
    more = f" and {len(names) - _LINKS_NAMED} more" if len(names) > _LINKS_NAMED else ""
    return f", so far; there are {', '.join(names[:_LINKS_NAMED])}{more}"


def _check_privileges(settings: Settings) -> None:
    """Fail at once, and not when the first link turns up."""
    if settings.interfaces:
        packet_socket(ethernet=True).close()
    for counting in {each for each in settings.interfaces.values() if each.needs_ebpf}:
        layout = settings.layout(counting, 0)
        with closing(Program(counting.plan(layout))) as program:
            if counting.backend == "xdp":
                program.load_for_xdp()
            if counting.tcx_egress:
                program.attach_to_egress(_LOOPBACK_INDEX)
