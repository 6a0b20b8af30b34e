"""The feed of flow exports: an interface for each exporter, or for each of its ifIndexes."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from ipaddress import ip_network

from flowcount.capture.exports.decoder import STRAYS, Decoder, Source
from flowcount.capture.exports.receiver import BUFFER_SIZE, Receiver
from flowcount.capture.exports.statistics import ExporterStatistics
from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Collect, Settings
from flowcount.daemon.config.values import Address
from flowcount.daemon.exporter import Exporter, meter_name, source_of
from flowcount.daemon.feeds.feed import Counted, Feed, Interface, LayoutFor
from flowcount.errors import FlowcountError
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.present.skipped_exports import NO_FLAGS, ODDITIES, in_words
from flowcount.sketch.counts import Layout, Step
from flowcount.units import HOUR, MINUTE

SILENCE = 10 * MINUTE  # after which an exporter is down
SHORTEST_MEMORY = 2 * HOUR  # of a silent one: some send their templates every half hour
_STRAY_REASONS = ("malformed", "exporter_limit", "refused", "unsupported")

log = logging.getLogger(__name__)


def _is_out_of_reach(collect: Collect) -> bool:
    local = all(each.is_loopback for each in collect.listen)
    networks = [ip_network(each) for each in collect.allow]
    return local and bool(networks) and not any(n.is_loopback or not n.prefixlen for n in networks)


class ExportFeed(Feed):
    """Records count in the step in which they arrive. Without `collect`, it only remembers.

    `known` are the ids that were counted before a restart.
    """

    def __init__(
        self,
        settings: Settings,
        layout_for: LayoutFor,
        clock: Clock,
        known: Iterable[str],
        exporters: Iterable[Exporter],
    ) -> None:
        self._settings, self._layout_for, self._clock = settings, layout_for, clock
        self._exporters = {each.address: each for each in exporters}
        self._active_at = {  # the step of each source's last record
            source: self._exporters[source.address].heard_at
            for source in map(source_of, known)
            if source and source.address in self._exporters
        }
        self._layouts: dict[Source, Layout] = {}  # the pump's thread adds to it
        self._turned_away: set[Source] = set()
        self._strays, self._drops, self._ignored = Exporter(STRAYS), 0, 0
        self._decoder: Decoder | None = None
        self._receiver = Receiver()
        self._listen(settings)
        self._start_receiving()

    @property
    def _collect(self) -> Collect:
        return self._settings.collect or Collect()

    @property
    def _step(self) -> int:
        return self._clock.now() // self._settings.step

    @property
    def _memory(self) -> int:
        """In steps."""
        return max(self._settings.horizon, SHORTEST_MEMORY // self._settings.step)

    def _rate(self, exporter: Exporter) -> int:
        return int(self._collect.sampling_rates.get(exporter.address, exporter.sampling_rate))

    def _name(self, source: Source) -> str:
        name = self._collect.names.get(source.address, source.address)
        return f"{name}/{source.if_index}" if source.if_index else name

    def _interface(self, source: Source) -> Interface:
        exporter = self._exporters[source.address]
        return Interface(
            meter_name(source),
            self._name(source),
            self._settings.counting,
            self._layouts[source],
            source.directions,
            exporter.backend,
            up=(self._step - exporter.heard_at) * self._settings.step < SILENCE,
            blind=exporter.blind,
            sampling_rate=self._rate(exporter),
            lacks_flags=exporter.total.lacks_flags,
        )

    def interfaces(self) -> list[Interface]:
        return [
            self._interface(source)
            for source in (sorted(self._active_at) if self._settings.collect else ())
            if self._collect.by_interface or not source.if_index
        ]

    def ignored(self) -> int:
        return self._ignored

    def exporters(self) -> list[Exporter]:
        """All that the state must keep of them, beside their meters."""
        self._copy_templates()
        return [replace(each) for each in self._exporters.values() if each.backend]

    def readings(self) -> Iterator[Reading]:
        if not self._settings.collect:
            return
        rates = {each.name: each.sampling_rate for each in self.interfaces()}
        for address, exporter in self._exporters.items():
            yield from exporter.readings(name := self._name(Source(address)))
            rates |= {name: self._rate(exporter)} if exporter.backend else {}
        for name, rate in rates.items():
            yield Reading(metric.SAMPLING_RATE, (name,), rate)
        for reason in _STRAY_REASONS:
            yield Reading(
                metric.EXPORT_SKIPPED, (STRAYS, reason), self._strays.total.skipped[reason]
            )
        yield Reading(metric.EXPORT_OVERFLOW, (), self._drops)

    def take(self) -> list[Counted]:
        counted = self._gather()
        if any(self._long_silent()) or self._receiver.pump.failed:
            counted += self._stop_receiving()
            addresses, sources = self._long_silent()
            self._exporters = {a: each for a, each in self._exporters.items() if a not in addresses}
            self._active_at = {s: step for s, step in self._active_at.items() if s not in sources}
            self._start_receiving()
        return counted

    def configure(self, settings: Settings) -> Iterator[Counted]:
        """A port opens only together with its `allow`. Datagrams wait in the sockets meanwhile."""
        yield from self._stop_receiving()
        try:
            self._listen(settings)
            self._settings = settings
        except FlowcountError:
            self._listen(self._settings)
            raise
        finally:
            self._start_receiving()

    def close(self) -> list[Counted]:
        counted = self._stop_receiving()
        self._receiver.listen(())
        return counted

    def _listen(self, settings: Settings) -> None:
        before = self._receiver.bound()
        self._receiver.listen(settings.collect.listen if settings.collect else ())
        if (bound := self._receiver.bound()) != before and bound:
            log.info("collecting on %s", ", ".join(str(Address(*each)) for each in bound))
            if settings.collect and _is_out_of_reach(settings.collect):
                log.warning(
                    "collect: a bare port is loopback, which `allow` leaves out: write :PORT"
                )

    def _stop_receiving(self) -> list[Counted]:
        self._receiver.pump.stop()
        counted = self._gather()
        self._copy_templates()
        self._decoder = None
        return counted

    def _start_receiving(self) -> None:
        """With a new decoder. Named exporters come first, so that no forger takes their place."""
        if not (collect := self._settings.collect):
            return
        self._decoder = Decoder(
            self._admit,
            self._settings.counting.selection,
            collect.max_exporters,
            collect.allow,
            by_interface=collect.by_interface,
        )
        latest_first = sorted(self._exporters.values(), key=lambda each: -each.heard_at)
        known = {address: Exporter(address, heard_at=self._step) for address in collect.names}
        known |= {each.address: each for each in latest_first if each.backend}
        self._exporters = {}
        for address, exporter in known.items():
            if self._decoder.admit(address, exporter.templates):
                self._exporters[address] = exporter
            else:
                log.warning("%s: no longer counted: raise collect.max_exporters", address)
        self._layouts, self._turned_away = {}, set()
        self._active_at = {
            source: step
            for source, step in sorted(self._active_at.items(), key=lambda each: -each[1])
            if source.address in self._exporters and self._admit(source)
        }
        self._receiver.start(self._decoder)

    def _admit(self, source: Source) -> Layout | None:
        """None for an ifIndex that there is no room for."""
        if source not in self._layouts:
            indexes = sum(bool(each.if_index) for each in list(self._layouts))
            if source.if_index and indexes >= self._settings.max_interfaces:
                self._turned_away.add(source)
                return None
            layout = self._layout_for(self._settings, self._settings.counting, meter_name(source))
            self._layouts.setdefault(source, layout)
        return self._layouts[source]

    def _copy_templates(self) -> None:
        if self._decoder:
            for exporter in self._exporters.values():
                exporter.templates = self._decoder.templates(exporter.address)

    def _gather(self) -> list[Counted]:
        if not (decoder := self._decoder):
            return []
        taken = {source: decoder.take_counts(source) for source in decoder.sources()}
        for address, statistics in decoder.take_heard().items():
            self._update_exporter(address, statistics, decoder)
        self._count_losses()
        counted = []
        for source, counts in taken.items():
            if counts:
                self._active_at[source], layout = self._step, self._layouts[source]
                sides = {way: counts.get(way) or layout.empty_counts() for way in source.directions}
                counted.append((self._interface(source), Step(sides)))
        return counted

    def _update_exporter(
        self, address: str, statistics: ExporterStatistics, decoder: Decoder
    ) -> None:
        exporter = (
            self._exporters.setdefault(address, Exporter(address)) if address else self._strays
        )
        name = self._name(Source(address)) or "collect"
        if statistics.datagrams and not exporter.backend:
            log.info("%s: it sends %s", name, " and ".join(statistics.protocols))
        for reason, count in statistics.skipped.items():
            if count and not exporter.total.skipped[reason]:
                detail = "" if address else f"; the last stray came from {decoder.last_stray()}"
                detail += f" ({decoder.last_failure()})" if reason == "failed" else ""
                log.warning("%s: %s%s", name, in_words(reason, count), detail)
        if (
            statistics.lacks_flags
            and not exporter.total.tcp_records
            and self._settings.counting.who
        ):
            log.warning("%s: %s", name, NO_FLAGS)
        for oddity in statistics.oddities:
            if oddity not in exporter.total.oddities:
                log.warning("%s: %s", name, ODDITIES[oddity])
        exporter.update(statistics, self._step, self._settings.horizon, self._memory)
        if statistics.datagrams and not self._collect.by_interface and self._admit(Source(address)):
            self._active_at[Source(address)] = self._step

    def _count_losses(self) -> None:
        if (drops := self._receiver.take_drops()) and not self._drops:
            log.warning("collect: a socket overflowed: raise net.core.rmem_max to %d", BUFFER_SIZE)
        self._drops += drops
        if self._turned_away and not self._ignored:
            log.warning(
                "collect: some ifIndexes count only for their exporter: raise max_interfaces"
            )
        self._ignored = len(self._turned_away)

    def _long_silent(self) -> tuple[set[str], set[Source]]:
        """Those whose windows have emptied. A named exporter stays, so that its alert does."""
        oldest = self._step - self._memory
        silent = {address for address, each in self._exporters.items() if each.heard_at < oldest}
        sources = {source for source, step in self._active_at.items() if step < oldest}
        return silent - self._collect.names.keys(), sources
