"""Which packets count, and which of their headers."""

import re
from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from flowcount.errors import UsageError, unknown
from flowcount.native import _core
from flowcount.text import printable
from flowcount.units import format_time

NEVER = (1 << 63) - 1
ALWAYS = -(1 << 63)
LINK_TYPES = dict(_core.LINK_TYPES)
FLOW_EXPORTS = "flow exports"

_SAMPLED = "sampled 1 in "
_TUNNELS = [name for name, _ in _core.TUNNELS]
_UDP_TUNNELS = sorted({name for _, name in _core.TUNNEL_PORTS})
_SPELLINGS = {
    "802.11": "wifi",
    "ieee802_11": "wifi",
    "raw_ip": "raw",
    "rawip": "raw",
    "ip": "raw",
    "en10mb": "ethernet",
    "linux_sll": "sll",
    "linux_sll2": "sll2",
    "gtp_u": "gtp",
}


class Selection(NamedTuple):
    filter: str | None = None
    decapsulate: bool = False
    since: int = ALWAYS
    until: int = NEVER
    tunnel_ports: tuple[str, ...] = ()  # each as NAME=PORT
    link_type: int | None = None  # in place of what a file says
    where: bytes = b""  # which packets are sampled, as fields.py packs it
    exports: bool = False  # count what flow exports describe, and not the packets themselves

    def in_words(self) -> Iterator[str]:
        if self.exports:
            yield FLOW_EXPORTS
        if self.filter:
            yield f"filter {printable(self.filter)}"
        if self.decapsulate:
            yield " ".join(["decapsulate", *self.tunnel_ports])
        if self.since != ALWAYS:
            yield f"since {format_time(self.since)}"
        if self.until != NEVER:
            yield f"until {format_time(self.until)}"
        if self.link_type is not None:
            yield f"link type {link_type_name(self.link_type)}"

    def tunnelling(self) -> "array[int]":
        """As a struct fc_tunnelling."""
        pairs = (each.split("=") for each in self.tunnel_ports)
        ports = [_TUNNELS.index(name) + 1 << 16 | int(port) for name, port in pairs]
        return array("I", [self.decapsulate, *ports] + [0] * (_core.MAX_TUNNEL_PORTS - len(ports)))


EVERYTHING = Selection()


def sampled_in_words(one_in: int) -> str:
    return f"{_SAMPLED}{one_in:,}"


def is_sampled(selections: Iterable[str]) -> bool:
    """Whether an exporter saw only some of the packets, so that every count is too low."""
    return any(each.startswith(_SAMPLED) for each in selections)


def _known_name(kind: str, given: str, names: Iterable[str]) -> str:
    name = re.sub(r"[- ]", "_", given.strip().lower())
    if (name := _SPELLINGS.get(name, name)) not in names:
        raise unknown(kind, given, list(names))
    return name


def parse_tunnel_ports(given: str | Iterable[str] | Mapping[str, int]) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        given = [f"{name}={port}" for name, port in given.items()]
    text = given if isinstance(given, str) else ",".join(given)
    tunnels: dict[int, str] = {}
    for each in re.sub(r"\s*[=:]\s*", "=", text).replace(",", " ").split():
        name, _, port = each.partition("=")
        if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) <= 0xFFFF:
            raise UsageError(f"{each!r} is not TUNNEL=PORT: write it like vxlan=14789")
        name = _known_name("tunnel", name, _UDP_TUNNELS)
        if tunnels.setdefault(int(port), name) != name:
            raise UsageError(f"port {port} is given to two tunnels: keep one")
    if len(tunnels) > _core.MAX_TUNNEL_PORTS:
        raise UsageError(f"there can be at most {_core.MAX_TUNNEL_PORTS} tunnel ports")
    return tuple(f"{name}={port}" for port, name in sorted(tunnels.items()))


def parse_link_type(given: str | int) -> int:
    names = {str(number): name for name, number in LINK_TYPES.items()}
    return LINK_TYPES[_known_name("link type", names.get(str(given), str(given)), LINK_TYPES)]


def link_type_name(number: int) -> str:
    return next(name for name, each in LINK_TYPES.items() if each == number)
