"""What exporters have sent, beside the flows themselves. See native/exports/decoder.h."""

import struct
from itertools import zip_longest
from operator import add
from typing import NamedTuple

PROTOCOLS = ("netflow5", "netflow9", "ipfix", "sflow")
REASONS = (
    *("no_template", "no_addresses", "malformed", "truncated", "fragment"),
    *("template_limit", "exporter_limit", "refused", "failed", "unsupported"),
)
ODDITIES = ("several_senders", "no_protocol")


class ExporterStatistics(NamedTuple):
    datagrams: int = 0
    records: int = 0  # that hold two addresses
    lost: int = 0  # by the sequence numbers
    sampling_rate: int = 0  # the highest stated
    protocol_bits: int = 0
    tcp_records: int = 0
    with_flags: int = 0
    skips: tuple[int, ...] = (0,) * len(REASONS)
    oddity_bits: int = 0

    @classmethod
    def unpack(cls, packed: bytes) -> "ExporterStatistics":
        *numbers, oddities = struct.unpack(f"{len(packed) // 8}Q", packed)
        return cls._make([*numbers[: -len(REASONS)], tuple(numbers[-len(REASONS) :]), oddities])

    @property
    def oddities(self) -> list[str]:
        return [name for bit, name in enumerate(ODDITIES) if self.oddity_bits >> bit & 1]

    @property
    def lacks_flags(self) -> bool:
        return bool(self.tcp_records) and not self.with_flags

    @property
    def protocols(self) -> list[str]:
        return [name for bit, name in enumerate(PROTOCOLS) if self.protocol_bits >> bit & 1]

    @property
    def skipped(self) -> dict[str, int]:
        """One from an old pickle has fewer reasons."""
        return dict(zip_longest(REASONS, self.skips, fillvalue=0))  # type: ignore[arg-type]

    def joined(self, other: "ExporterStatistics") -> "ExporterStatistics":
        return ExporterStatistics(
            self.datagrams + other.datagrams,
            self.records + other.records,
            self.lost + other.lost,
            max(self.sampling_rate, other.sampling_rate),
            self.protocol_bits | other.protocol_bits,
            self.tcp_records + other.tcp_records,
            self.with_flags + other.with_flags,
            tuple(map(add, self.skips, other.skips)),
            self.oddity_bits | other.oddity_bits,
        )
