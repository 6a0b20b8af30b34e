"""The decoder of flow exports, and the tallies that it counts into. Addresses are text here."""

from collections import deque
from collections.abc import Callable, Iterable
from ipaddress import IPv6Address, ip_address, ip_network
from typing import NamedTuple

from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.errors import reason
from flowcount.native import _core
from flowcount.sketch.counts import BOTH, DIRECTIONS, Counts, Layout
from flowcount.sketch.selection import Selection
from flowcount.sketch.tally import Tally

STRAYS = ""  # stands for the senders that are no exporter
_MAPPED = bytes(10) + b"\xff\xff"
_SIDES = (BOTH, *DIRECTIONS)


class Source(NamedTuple):
    """An exporter, or one of its interfaces."""

    address: str
    if_index: int = 0

    @property
    def directions(self) -> tuple[str, ...]:
        return DIRECTIONS if self.if_index else (BOTH,)


class Template(NamedTuple):
    version: int
    domain: int
    port: int
    options: bool
    definition: bytes


def packed(address: str) -> bytes:
    return (_MAPPED + ip_address(address).packed)[-16:]


def _text(host: bytes) -> str:
    return str(IPv6Address(host).ipv4_mapped or IPv6Address(host)) if host else STRAYS


class Decoder:
    """`layout_for` is asked, from any thread, at a source's first record. None means no room."""

    def __init__(
        self,
        layout_for: Callable[[Source], Layout | None],
        selection: Selection,
        max_exporters: int,
        allow: Iterable[str] = (),
        *,
        by_interface: bool = False,
        tally_type: type[Tally] = Tally,
    ) -> None:
        # Not a method: the C would hold this object for ever, unseen by the garbage collector.
        tallies: dict[tuple[Source, str], Tally] = {}

        failures: deque[str] = deque(maxlen=1)

        def open_tally(host: bytes, index: int, side: int) -> _core.Tally | None:
            source = Source(_text(host), index)
            try:
                if layout := layout_for(source):
                    return tallies.setdefault(
                        (source, _SIDES[side]), tally_type(layout, selection)
                    ).core
            except Exception as error:
                failures.append(reason(error))
                raise
            return None

        self._tallies, self._selection, self._failures = tallies, selection, failures
        ranges = b"".join(packed(str(ip_network(each)[end])) for each in allow for end in (0, -1))
        self.core = _core.Decoder(
            open_tally, max_exporters, selection.tunnelling(), ranges, by_interface
        )

    def take_counts(self, source: Source) -> dict[str, Counts]:
        """By direction, if there are any. A pump goes on meanwhile, into fresh tallies."""
        taken = {}
        for direction in _SIDES:
            if (old := self._tallies.get((source, direction))) and any(old.core.packets()):
                fresh = self._tallies[source, direction] = Tally(old.layout, self._selection)
                self.core.replace_tally(packed(source.address), old.core, fresh.core)
                taken[direction] = old.finish()
        return taken

    def tallies(self) -> dict[str, Tally]:
        """By address, those of whole exporters."""
        return {source.address: each for (source, _), each in self._tallies.items()}

    def sources(self) -> list[Source]:
        return list(dict.fromkeys(source for source, _ in list(self._tallies)))

    def take_heard(self) -> dict[str, ExporterStatistics]:
        return {
            _text(host): ExporterStatistics.unpack(heard) for host, heard in self.core.take_heard()
        }

    def templates(self, address: str) -> list[Template]:
        """The oldest first."""
        return [Template(*each) for _, each in sorted(self.core.templates(packed(address)))]

    def last_failure(self) -> str:
        """Why records were last skipped as `failed`."""
        return "".join(self._failures)

    def last_stray(self) -> str:
        return _text(self.core.last_stray())

    def admit(self, address: str, templates: Iterable[Template]) -> bool:
        """False if there is no room for another exporter."""
        admitted = self.core.admit(packed(address))
        for template in templates:
            self.core.define(packed(address), *template)
        return admitted
