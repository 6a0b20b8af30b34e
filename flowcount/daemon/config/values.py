"""Parsers for single settings. Flags and the config file both give them text."""

import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from flowcount.credentials import without_password
from flowcount.errors import UsageError, unknown
from flowcount.units import parse_duration

DEFAULT_PORT = 10090
_TRUTH = {
    **dict.fromkeys(("true", "yes", "on", "y", "1"), True),
    **dict.fromkeys(("false", "no", "off", "n", "0"), False),
}
_OTHER_LOG_LEVELS = {  # as other programs name them
    "trace": "debug",
    **dict.fromkeys(("information", "informational", "notice"), "info"),
    "warn": "warning",
    **dict.fromkeys(("err", "crit", "critical", "fatal"), "error"),
}


class Address(NamedTuple):
    host: str  # empty for every address
    port: int

    @property
    def is_loopback(self) -> bool:
        return bool(re.fullmatch(r"127\.[0-9.]+|::1|localhost", self.host))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """A bare port stays on loopback; `:PORT` and `*:PORT` are every address, as elsewhere."""
    bare = re.sub(r"(?i)^http://(.*?)(/|/metrics)?$", r"\1", text.strip())
    found = re.fullmatch(r"(?:\[([^\]@]+)\]:|([^:\s/@]*)(:))?([0-9]{1,5})", bare)
    if not found or int(found[4]) > 0xFFFF:
        mend = (
            f"write it like 127.0.0.1:{DEFAULT_PORT}, [::1]:{DEFAULT_PORT}, "
            f"or :{DEFAULT_PORT} for every address"
        )
        if "@" in bare:
            mend = "leave the login out, and set auth in the config"
        elif bare.lower().startswith("https://"):  # taken as it is, it might serve in the clear
            mend = "leave https:// out, and set tls in the config"
        raise UsageError(f"{without_password(text)!r} is not HOST:PORT: {mend}")
    host = found[1] or (found[2] if found[3] else "127.0.0.1")
    return Address("" if host == "*" else host, int(found[4]))  # to glibc, * is loopback


def parse_udp_addresses(given: str | Iterable[str]) -> tuple[Address, ...]:
    listed = (given if isinstance(given, str) else ",".join(given)).replace(",", " ").split()
    try:
        return tuple(
            dict.fromkeys(parse_address(re.sub(r"(?i)^udp://", "", each)) for each in listed)
        )
    except UsageError as error:
        raise UsageError(str(error).replace(str(DEFAULT_PORT), "2055")) from None


def parse_ip_address(text: str) -> str:
    from ipaddress import ip_address

    try:
        address = ip_address(text.strip("[] ").partition("%")[0])
    except ValueError:
        raise UsageError(f"{text!r} is no IP address: write it like 192.0.2.1: core1") from None
    return str(getattr(address, "ipv4_mapped", None) or address)


def parse_host_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """A port is dropped, since a name is the same on any."""
    names = []
    for each in (given if isinstance(given, str) else ",".join(given)).replace(",", " ").split():
        found = re.fullmatch(r"([a-z0-9_-]+(?:\.[a-z0-9_-]+)*)\.?(:[0-9]+)?", each.lower())
        if not found:
            raise UsageError(
                f"{without_password(each)!r} is no host name: write it like flows.example"
            )
        names.append(found[1])
    return tuple(names)


def parse_log_level(text: str) -> str:
    level = _OTHER_LOG_LEVELS.get(text.strip().lower(), text)
    return one_of("log level", "debug", "info", "warning", "error")(level)


def parse_switch(text: str) -> bool:
    try:
        return _TRUTH[text.strip().lower()]
    except KeyError:
        raise UsageError(f"{text!r} is neither true nor false") from None


def parse_count(text: str) -> int:
    digits = re.sub(r"_|,(?=[0-9]{3}\b)", "", text.strip())
    if not re.fullmatch(r"[0-9]{1,18}", digits) or not int(digits):
        raise UsageError(f"{text!r} is not a whole number above 0")
    return int(digits)


def parse_count_or_zero(text: str) -> int:
    return 0 if text.strip() == "0" else parse_count(text)


def parse_prefixes(given: str | Iterable[str]) -> tuple[str, ...]:
    from flowcount.sketch.fields import condition

    prefixes = (given if isinstance(given, str) else ",".join(given)).replace(",", " ").split()
    if not prefixes:
        raise UsageError("no prefix is given: write them like [192.0.2.0/24]")
    return tuple(condition("src_ip", each).text for each in prefixes)


def parse_prefixes_or_none(given: str | Iterable[str]) -> tuple[str, ...]:
    return parse_prefixes(given) if given else ()


def parse_counts(given: str | Iterable[str]) -> tuple[str, ...]:
    from flowcount.sketch import who

    names = (given if isinstance(given, str) else ",".join(given)).replace(",", " ").split()
    if not names:
        raise UsageError("no key is given: write them like [flow, half_open]")
    return tuple(dict.fromkeys(map(who.parse_count, names)))


def parse_speed(text: str) -> float:
    word = text.strip().lower()
    try:
        speed = math.inf if word == "max" else float(word.removesuffix("x"))
    except ValueError:
        speed = 0
    if not speed >= 0.001:
        raise UsageError(f"{text!r} is not a speed: give a factor, like 10, or max")
    return speed


def show_speed(speed: float) -> float | str:
    return "max" if speed == math.inf else speed


def parse_text(text: str) -> str | None:
    return text.strip() or None


def one_of(kind: str, *choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.strip().lower() not in choices:
            raise unknown(kind, text, choices)
        return text.strip().lower()

    return parse


def parse_windows(windows: str | Iterable[str]) -> tuple[int, ...]:
    listed = windows.split(",") if isinstance(windows, str) else windows
    # Without commas, "1m 5m" would be read as one window of six minutes.
    apart = [part for each in listed for part in re.split(r"(?<=[a-zA-Z])\s+(?=[0-9])", each)]
    durations = {parse_duration(each) for each in apart if each.strip()}
    if not durations:
        raise UsageError("no window is given: write them like 1m,5m,1h")
    return tuple(sorted(durations))


def parse_names(names: str | Iterable[str]) -> tuple[str, ...]:
    listed = [names] if isinstance(names, str) else names
    parsed = tuple(name for each in listed for name in each.replace(",", " ").split())
    for name in parsed:
        if name.startswith("!"):
            raise UsageError(f"{name!r}: to leave a link out, list it under exclude")
        if name == "any":
            raise UsageError("there is no link 'any' here: write '*' for every link")
    return parsed


def parse_age(text: str) -> int:
    """A duration, or zero."""
    return 0 if re.fullmatch(r"0+ ?[smhdw]?", text.strip()) else parse_duration(text)
