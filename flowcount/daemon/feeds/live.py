"""The live feed: it keeps a tap on every wanted link, as links come and go."""

import logging
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from flowcount.capture.live.entry import FEWEST_TO_SHARE
from flowcount.capture.live.links import (
    Link,
    LinkEvents,
    alternative_indexes,
    describe_links,
    link_indexes,
    link_messages,
)
from flowcount.capture.live.program import Program
from flowcount.capture.live.tap import packet_socket
from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Settings, is_glob
from flowcount.daemon.feeds.feed import Counted, Feed, Interface, LayoutFor
from flowcount.daemon.feeds.tapped import Tapped, close_taps, take_steps
from flowcount.errors import FlowcountError, reason
from flowcount.units import MILLISECOND, SECOND

_LISTING_PAUSE = 250 * MILLISECOND  # a burst of link events costs a few listings, not one each
# Busy links that share a program end their steps in turn, which would take most of a shorter step.
_SHORTEST_STEP_TO_SHARE = SECOND
_LINKS_NAMED = 20
_LOOPBACK_INDEX = 1

log = logging.getLogger(__name__)


class LiveFeed(Feed):
    """`heartbeat` is called during long work, such as loading the programs of 100 links.

    `known` are the names that were counted before a restart, whose links may be absent just now.
    """

    def __init__(
        self,
        settings: Settings,
        layout_for: LayoutFor,
        clock: Clock,
        known: Iterable[str],
        heartbeat: Callable[[], None],
    ) -> None:
        self.check(settings)
        self._settings, self._layout_for = settings, layout_for
        self._clock, self._heartbeat = clock, heartbeat
        self._tapped: dict[str, Tapped] = {}
        self._ignored = 0
        self._fallbacks: set[str] = set()
        self._events = LinkEvents()
        self._listing_due: int | None = None
        self._next_listing = 0
        self._add_names(known)
        self._follow_links()
        if settings.interfaces and not self._tapped:
            wanted, present = ", ".join(settings.interfaces), link_indexes()
            verb = "that is up matches" if any(map(settings.counting_for, present)) else "matches"
            log.warning("no link %s %s%s", verb, wanted, _listed(present))

    def interfaces(self) -> list[Interface]:
        return [self._tapped[name].interface for name in sorted(self._tapped)]

    def ignored(self) -> int:
        return self._ignored

    def descriptors(self) -> list[int]:
        return [self._events.fileno()]

    def timeout(self) -> float:
        due = self._listing_due
        return math.inf if due is None else self._clock.seconds_until(due)

    def poll(self) -> list[Counted]:
        now = self._clock.now()
        if self._events.drain() and self._listing_due is None:
            self._listing_due = max(now, self._next_listing)
        is_due = self._listing_due is not None and now >= self._listing_due
        return self._follow_links() if is_due else []

    def take(self) -> Iterable[Counted]:
        now = self._clock.now()
        for each in self._tapped.values():
            if each.interface.up:
                each.last_seen = now
            # No event tells of a tap that can now be had, or of a mirror's new address or route,
            # or that a link has been gone for long enough to be forgotten.
            if not each.interface.up or each.interface.counting.mirror:
                self._listing_due = now
        return take_steps(list(self._tapped.values()))

    def check(self, settings: Settings) -> None:
        """Missing privileges must show at once, and not when the first link turns up."""
        if settings.interfaces:
            packet_socket(ethernet=True).close()
        for counting in {each for each in settings.interfaces.values() if each.needs_ebpf}:
            layout = settings.layout(counting, 0)
            with closing(Program(counting.plan(layout))) as program:
                if counting.backend == "xdp":
                    program.load_for_xdp()
                if counting.tcx_egress:
                    program.attach_to_egress(_LOOPBACK_INDEX)

    def configure(self, settings: Settings) -> list[Counted]:
        """Every tap goes on that would be made the same again."""
        wanted = {
            name: (counting, self._layout_for(settings, counting, name))
            for name in self._tapped
            if (counting := settings.counting_for(name))
        }
        counted = close_taps(
            [
                each
                for name, each in self._tapped.items()
                if not (name in wanted and each.tap_suits(*wanted[name]))
            ]
        )
        self._settings, self._tapped = settings, {name: self._tapped[name] for name in wanted}
        for name, (counting, layout) in wanted.items():
            each = self._tapped[name]
            each.interface = each.interface._replace(counting=counting, layout=layout)
        return counted + self._follow_links()

    def close(self) -> list[Counted]:
        self._events.close()
        return close_taps(list(self._tapped.values()))

    def _add_names(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._tapped and (counting := self._settings.counting_for(name)):
                layout = self._layout_for(self._settings, counting, name)
                self._tapped[name] = Tapped(name, counting, layout, self._clock.now())

    def _follow_links(self) -> list[Counted]:
        """Bring the taps in line with the links that there are."""
        self._listing_due, counted = None, []
        if not self._settings.interfaces:  # it only collects
            return []
        try:
            present = self._present()
            chosen = self._choose(present)
            counted += close_taps(
                [self._tapped.pop(name) for name in set(self._tapped) - {*chosen}]
            )
            self._add_names(chosen)
            links = describe_links({name: present[name] for name in chosen if name in present})
            stale = [
                each
                for name, each in self._tapped.items()
                if each.tap and not (name in links and each.tap.is_on(links[name]))
            ]
        except OSError as error:  # a listing can be interrupted by the very changes it follows
            log.debug("cannot list the links, and will try again: %s", reason(error))
            self._listing_due = self._clock.now() + SECOND
            return counted
        counted += close_taps(stale)
        self._open_taps({name: link for name, link in links.items() if not self._tapped[name].tap})
        for name, each in self._tapped.items():
            if name in links:
                if links[name].up:
                    each.last_seen, each.was_up = self._clock.now(), True
                each.interface = each.interface._replace(up=bool(each.tap) and links[name].up)
            elif name in self._settings.interfaces:
                _complain(each, "there is no such link", _listed(present))
        self._next_listing = self._clock.now() + _LISTING_PAUSE
        return counted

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

    def _choose(self, present: dict[str, int]) -> list[str]:
        """Named links come first, then those already counted, then the rest by index.

        To a glob, a link that was never up is as good as absent: most routers have unused ports.
        """
        up = {index for index, is_up, _ in link_messages() if is_up}
        used = {name for name, each in self._tapped.items() if each.was_up}
        present = {name: index for name, index in present.items() if index in up or name in used}
        settings, now = self._settings, self._clock.now()
        named = [name for name in settings.interfaces if not is_glob(name)]
        matched = [name for name in present if settings.counting_for(name)]
        vanished = [
            name
            for name, each in sorted(self._tapped.items(), key=lambda each: -each[1].last_seen)
            if name not in present
            and (each.interface.up or now - each.last_seen <= _linger(settings))
        ]
        known = [name for name in matched if name in self._tapped]
        chosen = list(dict.fromkeys(named + known + matched + vanished))[: settings.max_interfaces]

        ignored = len(set(matched) - set(chosen))
        if ignored and not self._ignored:
            log.warning(
                "%d links match but are not counted: raise max_interfaces (%d), or exclude some",
                ignored,
                settings.max_interfaces,
            )
        self._ignored = ignored
        return chosen

    def _open_taps(self, links: dict[str, Link]) -> None:
        """Side by side, since most of the time goes to the kernel's verifier."""
        sharing = self._sharing(links)
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            opening = {
                self._tapped[name]: pool.submit(self._tapped[name].open_tap, link, name in sharing)
                for name, link in links.items()
            }
            for each, opened in opening.items():
                try:
                    self._announce(each, fallback=opened.result())
                except (OSError, FlowcountError, MemoryError) as error:
                    _complain(each, f"cannot capture: {reason(error)}", "; trying again each step")
                self._heartbeat()

    def _sharing(self, links: dict[str, Link]) -> set[str]:
        """Those that may load a shared program, since enough like them are still to be opened."""
        if self._settings.step < _SHORTEST_STEP_TO_SHARE:
            return set()
        kinds = defaultdict(list)
        for name, link in links.items():
            interface = self._tapped[name].interface
            kinds[interface.counting, interface.layout, link.hardware].append(name)
        return {name for alike in kinds.values() for name in alike[: 1 - FEWEST_TO_SHARE]}

    def _announce(self, tapped: Tapped, fallback: str | None) -> None:
        name = tapped.interface.name
        if fallback and fallback not in self._fallbacks:
            self._fallbacks.add(fallback)
            log.warning("%s: %s", name, fallback)
        level = logging.INFO if tapped.complaint else logging.DEBUG
        log.log(level, "%s: capturing with %s", name, tapped.interface.backend)
        tapped.complaint = None


def _complain(tapped: Tapped, complaint: str, detail: str = "") -> None:
    if complaint != tapped.complaint:
        tapped.complaint = complaint
        log.warning("%s: %s%s", tapped.interface.name, complaint, detail)


def _linger(settings: Settings) -> int:
    """A vanished link is kept until its windows are empty, in case it comes back."""
    return settings.windows[-1] + 2 * settings.step


def _listed(present: dict[str, int]) -> str:
    names = sorted(present)
    more = f" and {len(names) - _LINKS_NAMED} more" if len(names) > _LINKS_NAMED else ""
    return f", so far; there are {', '.join(names[:_LINKS_NAMED])}{more}"
