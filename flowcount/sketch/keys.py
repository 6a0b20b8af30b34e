"""What is counted. native/packet/keys.h has the same table, and a test holds the two together."""

import operator
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from flowcount.errors import UsageError, unknown

FIELDS = ("src_ip", "dst_ip", "src_port", "dst_port", "protocol")
_CONTACT = ("src_ip", "dst_ip", "dst_port", "protocol")


class Need(IntEnum):
    """Which packets have a key."""

    ADDRESSES = 0
    CONTACT = 1
    FLOW = 2
    PORTS = 3
    SYN = 4
    ACK = 5
    REPLY = 6


class Key(NamedTuple):
    title: str
    need: Need
    fields: tuple[str, ...]
    lower_end_first: bool = False
    # A key of answers is not for users. It crosses keys off the sample that it `answers`, and
    # `leaves` a count of the others, which the title describes.
    answers: str = ""
    leaves: str = ""
    reversed: bool = False  # its fields are those of a packet that goes the other way


KEY_TABLE = {
    "flow": Key("Flows", Need.FLOW, FIELDS),
    "conversation": Key("Conversations", Need.FLOW, FIELDS, lower_end_first=True),
    "src_ip": Key("Source addresses", Need.ADDRESSES, ("src_ip",)),
    "dst_ip": Key("Destination addresses", Need.ADDRESSES, ("dst_ip",)),
    "dst_port": Key("Destination ports", Need.PORTS, ("dst_port", "protocol")),
    "peer": Key("Peers", Need.ADDRESSES, ("src_ip", "dst_ip")),
    "attempt": Key("Connection attempts", Need.SYN, ("src_ip", "dst_ip", "dst_port")),
    "acked": Key(
        "Unanswered connection attempts",
        Need.ACK,
        ("src_ip", "dst_ip", "dst_port"),
        answers="attempt",
        leaves="half_open",
    ),
    "contact": Key("Contacts", Need.CONTACT, _CONTACT),
    "answered": Key(
        "Unanswered contacts",
        Need.REPLY,
        _CONTACT,
        answers="contact",
        leaves="unanswered",
        reversed=True,
    ),
}
KEYS = tuple(name for name, key in KEY_TABLE.items() if not key.answers)
ANSWER_KEYS = {key.answers: name for name, key in KEY_TABLE.items() if key.answers}  # by sample
REMAINDERS = {key.leaves: key for key in KEY_TABLE.values() if key.leaves}
DEFAULT_KEYS = KEYS[:5]
FORMAT_VERSIONS = dict.fromkeys(DEFAULT_KEYS, 1) | {"peer": 2, "attempt": 2}  # later keys need 3
KEY_NUMBERS = {key: number for number, key in enumerate(KEY_TABLE)}
SKIP_REASONS = ("not_ip", "fragment", "truncated", "malformed", "link_type")
VERDICTS = ("flow", *SKIP_REASONS)

_PROTOCOLS_WITH_PORTS = {"tcp": 6, "udp": 17, "dccp": 33, "sctp": 132, "udplite": 136}
PROTOCOLS = _PROTOCOLS_WITH_PORTS | {"icmp": 1, "gre": 47, "esp": 50, "ah": 51, "icmpv6": 58}
PROTOCOLS["arp"] = 255  # only in contacts: IP reserves the number


def parse_key(name: str) -> str:
    key = name.strip().lower().replace("-", "_")
    if key not in KEYS:
        raise unknown("key", name, KEYS)
    return key


def parse_keys(names: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    listed = [KEYS if name.strip().lower() == "all" else [parse_key(name)] for name in names]
    chosen = {key for keys in listed for key in keys}
    if not chosen:
        raise UsageError(f"no key is given: choose from {', '.join(KEYS)}")
    return tuple(key for key in KEYS if key in chosen)


def parse_seed(seed: str | int) -> int:
    text = str(seed).strip().lower()
    try:
        number = int(text, 16 if text.startswith("0x") else 10)
    except ValueError:
        number = -1
    if not 0 <= number < 1 << 32:
        raise UsageError(f"the seed must be a whole number from 0 to 4294967295, not {seed!r}")
    return number


class Flow(NamedTuple):
    """One direction of a transport flow. It counts as the same item as its packets do."""

    src: str
    dst: str
    src_port: int = 0
    dst_port: int = 0
    protocol: int | str = "tcp"


def key_bytes(flow: Flow, key: str) -> bytes | None:
    """The bytes that are hashed; None if the flow's protocol lacks the key. TCP's is an attempt."""
    from ipaddress import ip_address

    from flowcount.sketch.values import plain

    flow = Flow(*map(plain, flow))
    number = protocol_number(flow.protocol)
    has_ports = number in _PROTOCOLS_WITH_PORTS.values()
    try:
        src, dst = ip_address(flow.src).packed, ip_address(flow.dst).packed
        ports = (flow.src_port, flow.dst_port) if has_ports else (0, 0)
        sport, dport = (operator.index(port).to_bytes(2) for port in ports)
        protocol = number.to_bytes(1)
    except ValueError as error:
        raise UsageError(str(error)) from None
    except OverflowError:
        raise UsageError(f"a port or the protocol is out of range in {flow}") from None
    if len(src) != len(dst):
        raise UsageError(f"{flow} mixes IPv4 and IPv6")

    row = KEY_TABLE[key]
    if (row.need >= Need.PORTS and not has_ports) or (
        row.need >= Need.SYN and number != PROTOCOLS["tcp"]
    ):
        return None
    if row.lower_end_first:
        (src, sport), (dst, dport) = sorted([(src, sport), (dst, dport)])
    packed = zip(FIELDS, (src, dst, sport, dport, protocol), strict=True)
    return b"".join(value for field, value in packed if field in row.fields)


def protocol_number(protocol: int | str) -> int:
    if isinstance(protocol, int):
        return protocol
    if protocol.isdecimal():
        return int(protocol)
    if protocol.lower() not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    return PROTOCOLS[protocol.lower()]
