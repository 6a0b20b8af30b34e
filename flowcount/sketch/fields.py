"""The fields that a question groups by and selects on. See native/sketch/fields.h."""

import re
import struct
from collections.abc import Iterable, Mapping
from functools import lru_cache
from ipaddress import IPv6Address, ip_address, ip_network
from typing import NamedTuple

from flowcount.errors import UsageError, unknown
from flowcount.sketch.keys import FIELDS, PROTOCOLS

FIELDS_SIZE, ROW_SIZE = 38, 40
_PLACES = {
    "src_ip": (1, 16),
    "dst_ip": (17, 16),
    "src_port": (33, 2),
    "dst_port": (35, 2),
    "protocol": (37, 1),
}
_CONDITION = struct.Struct("3B16s16s")
_DEFAULT_IPV6_PREFIX = 64
_EITHER_WAY = 0x80  # a flag in a condition's version

Value = str | int


def _parse_field(name: str) -> str:
    field = name.strip().lower().replace("-", "_")
    if field not in FIELDS:
        raise unknown("field", name, FIELDS)
    return field


def _is_address(field: str) -> bool:
    return field.endswith("_ip")


def _listed(text: str) -> list[str]:
    return text.replace(",", " ").split()


class Grouping(NamedTuple):
    field: str
    prefixes: tuple[int, int] | None = None  # their lengths in IPv4 and in IPv6

    def __str__(self) -> str:
        ipv4, ipv6 = self.prefixes or (None, None)
        lengths = (ipv4,) if ipv6 == _DEFAULT_IPV6_PREFIX else (ipv4, ipv6)
        return "/".join([self.field, *(str(each) for each in lengths if each is not None)])

    def read(self, fields: bytes) -> Value:
        offset, size = _PLACES[self.field]
        if not _is_address(self.field):
            return int.from_bytes(fields[offset : offset + size])
        ipv6 = fields[0] == 6
        address = ip_address(fields[offset : offset + (size if ipv6 else 4)])
        mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
        text = f"::ffff:{mapped}" if mapped else str(address)  # the same on every Python
        return f"{text}/{self.prefixes[ipv6]}" if self.prefixes else text


def parse_groupings(given: str | Iterable[str]) -> tuple[Grouping, ...]:
    groupings: dict[str, Grouping] = {}
    for each in _listed(given if isinstance(given, str) else ",".join(given)):
        name, *lengths = each.split("/")
        field = _parse_field(name)
        if field in groupings:
            raise UsageError(f"{field} is given twice: keep one")
        groupings[field] = Grouping(field, _parse_lengths(field, lengths) if lengths else None)
    return tuple(groupings.values())


def _parse_lengths(field: str, lengths: list[str]) -> tuple[int, int]:
    if _is_address(field) and re.fullmatch(r"[0-9]{1,3}(/[0-9]{1,3})?", "/".join(lengths)):
        ipv4, ipv6, *_ = *map(int, lengths), _DEFAULT_IPV6_PREFIX
        if ipv4 <= 32 and ipv6 <= 128:
            return ipv4, ipv6
    raise UsageError(
        f"{'/'.join([field, *lengths])!r} is no prefix: write it like src_ip/24, "
        "or src_ip/24/48 to give IPv6's length too"
    )


@lru_cache(256)
def masks(groupings: tuple[Grouping, ...]) -> bytes:
    """Of the bits that tell groups apart: in IPv4, and then in IPv6."""
    both = [bytearray(ROW_SIZE), bytearray(ROW_SIZE)]
    for field, prefixes in groupings:
        offset, size = _PLACES[field]
        for mask, length in zip(both, prefixes or (8 * size,) * 2, strict=True):
            mask[offset : offset + size] = ((1 << length) - 1 << 8 * size - length).to_bytes(size)
            mask[0] |= 0xFF * _is_address(field)
    return b"".join(both)


class Condition(NamedTuple):
    field: str
    text: str
    packed: bytes

    def __str__(self) -> str:
        return f"{self.field}={self.text}"


def _as_text(field: str, values: object) -> str:
    if isinstance(values, range) and values.step == 1 and values:
        return f"{values[0]}-{values[-1]}"
    if isinstance(values, list | tuple | set | range):
        if not values:
            raise UsageError(f"where has no value for {field}, so nothing could match")
        return ",".join(map(str, values))
    return str(values)


def parse_conditions(given: str | Iterable[str] | Mapping[str, object]) -> tuple[Condition, ...]:
    """Each is FIELD=VALUE, and a value may be a list. Of those for one field, any may hold."""
    if isinstance(given, Mapping):
        given = [f"{field}={_as_text(field, values)}" for field, values in given.items()]
    conditions = []
    for each in [given] if isinstance(given, str) else given:
        field = ""
        for term in _listed(re.sub(r"\s*=+\s*", "=", each)) or [""]:
            name, _, value = term.rpartition("=")
            field = _parse_field(name) if name else field
            if not field or not value:
                raise UsageError(f"{each!r} is not FIELD=VALUE: write it like src_ip=192.0.2.0/24")
            conditions.append(condition(field, value))
    return tuple(conditions)


def condition(field: str, value: str) -> Condition:
    offset, size = _PLACES[field]
    if _is_address(field):
        try:
            network = ip_network(value, strict=False)
        except ValueError:
            raise UsageError(f"{value!r} is no address or prefix, like 192.0.2.0/24") from None
        low, high = network.network_address.packed, network.broadcast_address.packed
        return Condition(
            field, value, _CONDITION.pack(offset, len(low), network.version, low, high)
        )
    number = PROTOCOLS.get(value.lower(), value) if field == "protocol" else value
    found = re.fullmatch(r"([0-9]{1,5})(?:[-:]([0-9]{1,5}))?", str(number))
    if not found or not int(found[1]) <= int(found[2] or found[1]) < 1 << 8 * size:
        like = "tcp, udp or 47" if field == "protocol" else "443 or 1-1023"
        raise UsageError(f"{value!r} is no {field}: write it like {like}")
    low, high = (int(end).to_bytes(size) for end in (found[1], found[2] or found[1]))
    return Condition(field, value, _CONDITION.pack(offset, size, 0, low, high))


def packed(conditions: Iterable[Condition], *, either_way: bool = False) -> bytes:
    """With `either_way`, a packet also matches if its reply would."""
    flag = _EITHER_WAY * either_way
    unpacked = (_CONDITION.unpack(each.packed) for each in conditions)
    return b"".join(
        _CONDITION.pack(offset, size, version | flag, *ends)
        for offset, size, version, *ends in unpacked
    )
