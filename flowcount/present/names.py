"""Names for ports and addresses. None is looked up over the network."""

import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_network

from flowcount.errors import UsageError
from flowcount.events.event import contains

# Small systems have no /etc/services, and it names some ports unlike people do.
_SERVICES = {
    21: "ftp",
    22: "ssh",
    23: "telnet",
    25: "smtp",
    53: "dns",
    80: "http",
    123: "ntp",
    161: "snmp",
    179: "bgp",
    389: "ldap",
    443: "https",
    445: "smb",
    1900: "ssdp",
    3306: "mysql",
    3389: "rdp",
    5060: "sip",
    5432: "postgresql",
    11211: "memcached",
}

Networks = Mapping[str, Sequence[str]]


@lru_cache(maxsize=1024)
def service(port: str) -> str:
    """Empty if it has none."""
    with suppress(OSError, ValueError, OverflowError):
        return _SERVICES.get(int(port)) or socket.getservbyport(int(port))
    return ""


def network(address: str, networks: Networks) -> str:
    """The name of the narrowest entry that holds the address or prefix. Empty if there is none."""
    try:
        wanted = ip_network(address, strict=False)
    except ValueError:
        return ""
    prefixes = ((ip_network(p, strict=False), name) for name, own in networks.items() for p in own)
    holding = [(each.prefixlen, name) for each, name in prefixes if contains(each, wanted)]
    return max(holding)[1] if holding else ""


def searched_for(text: str, networks: Networks) -> tuple[str, str]:
    """Whether it is a host or a port, and which."""
    text = text.strip()
    ports = {name: str(port) for port, name in _SERVICES.items()}
    if text in networks:
        return "host", ",".join(networks[text])
    if (port := ports.get(text.lower(), text.removeprefix(":"))).replace("-", "").isdecimal():
        return "port", port
    with suppress(ValueError):
        ip_network(address := text.strip("[]"), strict=False)
        return "host", address
    with suppress(OSError, ValueError):
        return "port", str(socket.getservbyname(text.lower()))
    raise UsageError(
        f"{text!r} is no address, prefix or port: try 192.0.2.7, 192.0.2.0/24 or 443. "
        "Host names are not looked up"
    )
