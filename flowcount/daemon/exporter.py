"""What the daemon knows of one exporter, beside its counts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from flowcount.capture.exports.decoder import Source, Template
from flowcount.capture.exports.statistics import PROTOCOLS, ExporterStatistics
from flowcount.daemon.config.values import parse_ip_address
from flowcount.errors import FlowcountError
from flowcount.present import exposition as metric
from flowcount.present.exposition import Reading
from flowcount.sketch.container import whole_number

_METER_PREFIX = "exporter "  # no link's name has a space


@dataclass
class Exporter:
    address: str
    backend: str = ""  # until it has been heard
    heard_at: int = 0  # a step
    sampling_rate: int = 1
    rate_stated_at: int = 0
    templates: list[Template] = field(default_factory=list)
    total: ExporterStatistics = field(
        default_factory=ExporterStatistics
    )  # since the daemon started
    blind: bool = False  # all its last data lacked a template

    def update(self, statistics: ExporterStatistics, step: int, horizon: int, memory: int) -> None:
        """A lower sampling rate is believed once the higher has left every window.

        An exporter that stops sampling may just stop saying so: after `memory` steps, that is 1.
        """
        self.total = self.total.joined(statistics)
        if statistics.datagrams:
            self.heard_at = step
            self.blind = not statistics.records and bool(statistics.skipped["no_template"])
            if self.backend not in statistics.protocols:
                self.backend = statistics.protocols[0]
        lapsed = bool(statistics.records) and step - self.rate_stated_at > memory
        rate = statistics.sampling_rate or int(lapsed)
        if rate and (rate >= self.sampling_rate or step - self.rate_stated_at > horizon):
            self.sampling_rate, self.rate_stated_at = rate, step

    def readings(self, name: str) -> Iterator[Reading]:
        yield Reading(metric.EXPORT_DATAGRAMS, (name,), self.total.datagrams)
        yield Reading(metric.EXPORT_RECORDS, (name,), self.total.records)
        yield Reading(metric.EXPORT_LOST, (name,), self.total.lost)
        for reason, count in self.total.skipped.items():
            if reason != "refused":
                yield Reading(metric.EXPORT_SKIPPED, (name, reason), count)

    def fields(self) -> dict[str, Any]:
        """For the state file."""
        saved = {
            name: value for name, value in vars(self).items() if name not in ("total", "blind")
        }
        return saved | {
            "templates": [[*each[:-1], each.definition.hex()] for each in self.templates]
        }

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Exporter":
        if fields["backend"] not in PROTOCOLS:
            raise FlowcountError("an exporter makes no sense")
        heard_at, rate, stated_at = (
            whole_number(fields[name]) for name in ("heard_at", "sampling_rate", "rate_stated_at")
        )
        templates = [
            Template(
                whole_number(version),
                whole_number(domain),
                whole_number(port),
                bool(options),
                bytes.fromhex(raw),
            )
            for version, domain, port, options, raw in fields["templates"]
        ]
        address = parse_ip_address(fields["address"])
        return cls(address, fields["backend"], heard_at, rate, stated_at, templates)


def meter_name(source: Source) -> str:
    """In the state. By address, so that a new name keeps the windows."""
    return f"{_METER_PREFIX}{source.address}/{source.if_index}"


def source_of(name: str) -> Source | None:
    """None for a link's meter."""
    address, _, index = name.removeprefix(_METER_PREFIX).partition("/")
    return Source(address, int(index)) if name.startswith(_METER_PREFIX) else None
