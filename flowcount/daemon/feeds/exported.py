"""The feed of flow exports: a meter for each exporter, or for each of its interfaces."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from ipaddress import ip_network

from flowcount.capture.exports.decoder import STRAYS, Decoder, Source
from flowcount.capture.exports.heard import Heard
from flowcount.capture.exports.receiver import BUFFER_SIZE, Receiver
from flowcount.daemon.clock import Clock
from flowcount.daemon.config.settings import Collect, Settings
from flowcount.daemon.config.values import Address
from flowcount.daemon.exporter import Exporter, meter_name
from flowcount.daemon.feeds.feed import Feed, Interface, fitted_layout, new_meter
from flowcount.daemon.meter import Meter
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.present.skipped_exports import NO_FLAGS, in_words
from flowcount.sketch.counts import Layout, Step
from flowcount.units import HOUR, MINUTE, SECOND

SILENCE = 10 * MINUTE  # after which an exporter is down
SHORTEST_MEMORY = 2 * HOUR  # of a silent one: some send their templates every half hour
_STRAY_REASONS = ("malformed", "exporter_limit", "refused")

log = logging.getLogger(__name__)


def _is_out_of_reach(collect: Collect) -> bool:
    local = all(each.is_loopback for each in collect.listen)
    networks = [ip_network(each) for each in collect.allow]
    return local and bool(networks) and not any(n.is_loopback or not n.prefixlen for n in networks)


class ExportFeed(Feed):
    """Records count in the step in which they arrive. Without `collect`, it only keeps meters."""

    def __init__(
        self,
        settings: Settings,
        seed: int,
        clock: Clock,
        saved: dict[Source, Meter],
        exporters: Iterable[Exporter],
    ) -> None:
        self._settings, self._seed, self._clock = settings, seed, clock
        self._since = clock.now()  # when the open step began to be watched
        self._open_step = self._since // settings.step
        self._exporters = {each.address: each for each in exporters}
        self._meters = {each: saved[each] for each in saved if each.address in self._exporters}
        self._active_at = {each: self._exporters[each.address].heard_at for each in self._meters}
        self._held: dict[Source, Step] = {}
        self._admitted: set[Source] = set()  # with an ifIndex; the pump's thread adds to it
        self._turned_away: set[Source] = set()
        self._discarded: dict[str, Meter] = {}
        self._strays, self._drops = Exporter(STRAYS), 0
        self._decoder: Decoder | None = None
        self._planned: Layout | None = None  # for a source that has no meter yet
        self._receiver = Receiver()
        self.listen(settings)
        self.configure(settings)
        for meter in self._meters.values():
            meter.idle_until(self._open_step - 1)

    @property
    def _collect(self) -> Collect:
        return self._settings.collect or Collect()

    def _name(self, source: Source) -> str:
        name = self._collect.names.get(source.address, source.address)
        return f"{name}/{source.if_index}" if source.if_index else name

    def _is_up(self, exporter: Exporter) -> bool:
        silence = (self._open_step - exporter.heard_at - 1) * self._settings.step
        return bool(self._settings.collect) and silence < SILENCE

    def interfaces(self) -> dict[str, Interface]:
        shown = {}
        for source, meter in sorted(self._meters.items()) if self._settings.collect else ():
            exporter = self._exporters[source.address]
            if self._collect.by_interface or not source.if_index:
                state = (
                    exporter.backend,
                    self._is_up(exporter),
                    exporter.sampling_rate,
                    exporter.total.lacks_flags,
                )
                shown[self._name(source)] = Interface(meter, self._settings.counting, *state)
        return shown

    def meters(self) -> dict[str, Meter]:
        return {meter_name(source): meter for source, meter in self._meters.items()}

    def exporters(self) -> list[Exporter]:
        self._copy_templates()
        return [replace(each) for each in self._exporters.values() if each.backend]

    def readings(self) -> Iterator[Reading]:
        if not self._settings.collect:
            return
        rates = {name: each.sampling_rate for name, each in self.interfaces().items()}
        for address, exporter in self._exporters.items():
            yield from exporter.readings(name := self._name(Source(address)))
            rates |= {name: exporter.sampling_rate} if exporter.backend else {}
        for name, rate in rates.items():
            yield Reading(metric.SAMPLING_RATE, (name,), rate)
        for reason in _STRAY_REASONS:
            yield Reading(
                metric.EXPORT_SKIPPED, (STRAYS, reason), self._strays.total.skipped[reason]
            )
        yield Reading(metric.EXPORT_OVERFLOW, (), self._drops)

    def take_discarded(self) -> dict[str, Meter]:
        discarded, self._discarded = self._discarded, {}
        return discarded

    def descriptors(self) -> list[int]:
        return []

    def patience(self) -> float:
        due = (self._open_step + 1) * self._settings.step
        return max(due - self._clock.now(), 0) / SECOND if self._decoder else math.inf

    def poll(self) -> bool:
        next_step = (now := self._clock.now()) // self._settings.step
        if next_step == self._open_step:
            return False
        self._close_step(now)
        self._open_step, self._since = next_step, next_step * self._settings.step
        for meter in self._meters.values():
            meter.idle_until(next_step - 1)
        self._forget_silent()
        return bool(self._decoder)

    def listen(self, settings: Settings) -> None:
        """The part of new settings that may fail. Nothing is received until `configure`."""
        self._receiver.stop()
        before = self._receiver.bound()
        self._receiver.listen(settings.collect.listen if settings.collect else ())
        if (bound := self._receiver.bound()) != before and bound:
            log.info("collecting on %s", ", ".join(str(Address(*each)) for each in bound))
            if settings.collect and _is_out_of_reach(settings.collect):
                log.warning(
                    "collect: a bare port is loopback, which `allow` leaves out: write :PORT"
                )

    def configure(self, settings: Settings) -> None:
        self._rest()
        self._settings = settings
        counting, horizon = settings.counting, settings.horizon
        for source, meter in self._meters.items():
            if layout := fitted_layout(self._name(source), meter, settings, counting):
                meter.reshape(layout, horizon, settings.budget(counting))
                if held := self._held.get(source):
                    self._held[source] = held.reshaped(layout)
            else:
                self._discarded[meter_name(source)] = meter
                self._meters[source] = self._new_meter(source)
                self._held.pop(source, None)
        self._resume()

    def close(self) -> None:
        self._rest()
        self._close_step(self._clock.now())
        self._receiver.listen(())

    def _rest(self) -> None:
        """Stop receiving, and take over all that the decoder holds. Datagrams wait meanwhile."""
        self._receiver.stop()
        self._gather()
        self._copy_templates()
        self._decoder = None

    def _resume(self) -> None:
        """With a new decoder. Named exporters come first, so that no forger takes their place."""
        if not (collect := self._settings.collect):
            return
        self._admitted, self._turned_away = {each for each in self._meters if each.if_index}, set()
        self._planned = self._settings.layout(self._settings.counting, self._seed)
        self._decoder = Decoder(
            self._layout_for,
            self._settings.counting.selection,
            collect.max_exporters,
            collect.allow,
            by_interface=collect.by_interface,
        )
        heard = sorted(self._exporters.values(), key=lambda each: -each.heard_at)
        known = {address: Exporter(address, heard_at=self._open_step) for address in collect.names}
        known |= {each.address: each for each in heard if each.backend}
        self._exporters = {
            address: each
            for address, each in known.items()
            if self._decoder.admit(address, each.templates)
        }
        self._drop_meters(each for each in self._meters if each.address not in self._exporters)
        self._receiver.start(self._decoder)

    def _layout_for(self, source: Source) -> Layout | None:
        if source.if_index and source not in self._admitted:
            if len(self._admitted) >= self._settings.max_interfaces:
                self._turned_away.add(source)
                return None
            self._admitted.add(source)
        return meter.layout if (meter := self._meters.get(source)) else self._planned

    def _new_meter(self, source: Source) -> Meter:
        settings = self._settings
        return new_meter(
            settings, settings.counting, self._seed, source.directions, self._open_step - 1
        )

    def _copy_templates(self) -> None:
        if self._decoder:
            for exporter in self._exporters.values():
                exporter.templates = self._decoder.templates(exporter.address)

    def _gather(self) -> None:
        if not (decoder := self._decoder):
            return
        counted = {source: decoder.take_counts(source) for source in decoder.sources()}
        for address, heard in decoder.take_heard().items():
            self._hear(address, heard, decoder)
        for source, counts in counted.items():
            if counts:
                layout = self._activate(source).layout
                step = Step(
                    {way: counts.get(way) or layout.empty_counts() for way in source.directions}
                )
                self._held[source] = (
                    self._held[source].joined(step) if source in self._held else step
                )
        self._count_losses()

    def _activate(self, source: Source) -> Meter:
        self._active_at[source] = self._open_step
        if source not in self._meters:
            self._meters[source] = self._new_meter(source)
        return self._meters[source]

    def _hear(self, address: str, heard: Heard, decoder: Decoder) -> None:
        exporter = (
            self._exporters.setdefault(address, Exporter(address)) if address else self._strays
        )
        name = self._name(Source(address)) or "collect"
        if heard.datagrams and not exporter.backend:
            log.info("%s: it sends %s", name, " and ".join(heard.protocols))
        for reason, count in heard.skipped.items():
            if count and not exporter.total.skipped[reason]:
                example = "" if address else f"; the last stray came from {decoder.last_stray()}"
                log.warning("%s: %s%s", name, in_words(reason, count), example)
        if heard.lacks_flags and not exporter.total.tcp_records and self._settings.counting.who:
            log.warning("%s: %s", name, NO_FLAGS)
        exporter.hear(heard, self._open_step, self._settings.horizon)
        if heard.datagrams and not self._collect.by_interface:
            self._activate(Source(address))

    def _count_losses(self) -> None:
        if (drops := self._receiver.take_drops()) and not self._drops:
            log.warning("collect: a socket overflowed: raise net.core.rmem_max to %d", BUFFER_SIZE)
        self._drops += drops
        if self._turned_away and not self.ignored:
            log.warning(
                "collect: some ifIndexes count only for their exporter: raise max_interfaces"
            )
        self.ignored = len(self._turned_away)

    def _close_step(self, now: int) -> None:
        self._gather()
        length = self._settings.step
        share = (min(now, (self._open_step + 1) * length) - self._since) / length
        for source, meter in self._meters.items():
            exporter = self._exporters[source.address]
            watched = share if self._is_up(exporter) and not exporter.blind else 0
            recent = self._settings.windows[0] // length
            meter.close_step(self._open_step, self._held.pop(source, None), watched, recent)

    def _forget_silent(self) -> None:
        """Once their windows are empty. A named exporter stays, so that its alert does."""
        oldest = self._open_step - max(
            self._settings.horizon, SHORTEST_MEMORY // self._settings.step
        )
        named = self._collect.names

        def silent() -> tuple[list[str], list[Source]]:
            return (
                [
                    a
                    for a, each in self._exporters.items()
                    if each.heard_at < oldest and a not in named
                ],
                [source for source, step in self._active_at.items() if step < oldest],
            )

        if any(silent()):
            self._rest()
            addresses, sources = silent()
            for address in addresses:
                del self._exporters[address]
            self._drop_meters(
                each for each in self._meters if each in sources or each.address in addresses
            )
            self._resume()

    def _drop_meters(self, sources: Iterable[Source]) -> None:
        for source in list(sources):
            del self._meters[source], self._active_at[source]
            self._held.pop(source, None)
