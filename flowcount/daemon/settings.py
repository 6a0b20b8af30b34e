"""The daemon's settings: their names, defaults and the rules between them."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from flowcount.capture.tap import TapPlan
from flowcount.daemon import values
from flowcount.daemon.values import DEFAULT_PORT, Address
from flowcount.errors import UsageError
from flowcount.sketch.budget import RUN_MEMORY, run_cost
from flowcount.sketch.counts import Layout
from flowcount.sketch.keys import KEYS, parse_keys, parse_seed
from flowcount.sketch.shape import Cost, Shape, choose_shape
from flowcount.units import (
    HOUR,
    MILLISECOND,
    MINUTE,
    SECOND,
    format_duration,
    format_size_exactly,
    parse_duration,
    parse_size,
)

MIN_STEP = 100 * MILLISECOND
SIZE_SETTINGS = ("memory", "k", "m")


class SettingError(UsageError):
    """Names the setting, so that the config file's line can be added."""

    def __init__(self, setting: str, message: str) -> None:
        super().__init__(f"{setting}: {message}")
        self.setting = setting


@dataclass(frozen=True)
class Counting:
    """The settings that an interface may have for itself."""

    memory: int | None = None
    k: int | None = None
    m: int | None = None
    keys: tuple[str, ...] = KEYS
    backend: str = "auto"
    filter: str | None = None
    decapsulate: bool = False
    promiscuous: bool = False
    tcx_egress: bool = False

    @property
    def needs_ebpf(self) -> bool:
        return self.backend == "ebpf" or self.tcx_egress

    def plan(self, layout: Layout) -> TapPlan:
        return TapPlan(layout, self.filter, self.decapsulate, self.promiscuous, self.tcx_egress)

    def overridden(self, given: dict[str, Any]) -> "Counting":
        """One way of giving the size replaces the other."""
        sized = any(name in given for name in SIZE_SETTINGS)
        cleared: dict[str, Any] = dict.fromkeys(SIZE_SETTINGS if sized else ())
        return replace(self, **cleared | given)


class Pair(NamedTuple):
    source: str
    target: str


@dataclass(frozen=True)
class Tls:
    cert_file: str | None = None
    key_file: str | None = None
    client_ca_file: str | None = None


@dataclass(frozen=True)
class Auth:
    bearer_token_file: str | None = None
    username: str | None = None
    password_file: str | None = None


@dataclass(frozen=True)
class Settings:
    interfaces: dict[str, Counting] = field(default_factory=dict)  # by name or glob
    exclude: tuple[str, ...] = ()
    max_interfaces: int = 128
    counting: Counting = field(default_factory=Counting)
    windows: tuple[int, ...] = (MINUTE, 5 * MINUTE, HOUR)
    step: int = 10 * SECOND
    seed: int | None = None
    state_dir: str | None = None
    save_interval: int = 15 * MINUTE
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    pairs: tuple[Pair, ...] = ()
    bucket_minimum: bool = False
    buckets: int = 256
    serve_sketches: bool = False
    listen: Address = field(default=Address("127.0.0.1", DEFAULT_PORT))
    tls: Tls | None = None
    auth: Auth | None = None
    log_level: str = "info"
    pcap: str | None = None
    speed: float = 1.0
    loop: bool = False

    @property
    def horizon(self) -> int:
        """The longest window, in steps."""
        return self.windows[-1] // self.step

    def counting_for(self, name: str) -> Counting | None:
        """None if the link is not to be counted. Its own entry beats any glob or exclusion."""
        if name in self.interfaces:
            return self.interfaces[name]
        if matches(name, self.exclude):
            return None
        return next((own for glob, own in self.interfaces.items() if fnmatchcase(name, glob)), None)

    def cost(self, counting: Counting) -> Cost:
        return run_cost(len(counting.keys), self.horizon, live=not self.pcap)

    def shape(self, counting: Counting) -> Shape:
        return choose_shape(
            self.cost(counting), RUN_MEMORY, counting.memory, counting.k, counting.m
        )

    def budget(self, counting: Counting) -> int:
        if counting.k:
            return self.cost(counting)(self.shape(counting))
        return RUN_MEMORY if counting.memory is None else counting.memory


def is_glob(pattern: str) -> bool:
    return any(character in pattern for character in "*?[")


def matches(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


Parsers = dict[str, Callable[[Any], Any]]

COUNTING_PARSERS: Parsers = {
    "memory": parse_size,
    "k": values.parse_count,
    "m": values.parse_count,
    "keys": parse_keys,
    "backend": values.one_of("backend", "auto", "ebpf", "ring"),
    "filter": lambda text: text.strip() or None,
    "decapsulate": values.parse_switch,
    "promiscuous": values.parse_switch,
    "tcx_egress": values.parse_switch,
}
PARSERS: Parsers = {
    **COUNTING_PARSERS,
    "exclude": values.parse_names,
    "max_interfaces": values.parse_count,
    "windows": values.parse_windows,
    "step": parse_duration,
    "seed": parse_seed,
    "state_dir": str,
    "save_interval": parse_duration,
    "bucket_minimum": values.parse_switch,
    "buckets": values.parse_count,
    "serve_sketches": values.parse_switch,
    "listen": values.parse_address,
    "log_level": values.one_of("log level", "debug", "info", "warning", "error"),
    "pcap": str,
    "speed": values.parse_speed,
    "loop": values.parse_switch,
}


def assemble(from_file: dict[str, Any], from_flags: dict[str, Any]) -> Settings:
    """Flags win. In both, `interfaces` maps each name or glob to its own settings."""

    def counting_part(given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if name in COUNTING_PARSERS}

    given = {"state_dir": os.environ.get("STATE_DIRECTORY") or None, **from_file, **from_flags}
    if "interfaces" in from_flags and "pcap" not in from_flags:
        given["pcap"] = None
    filed, flagged = Counting().overridden(counting_part(from_file)), counting_part(from_flags)
    own = from_file.get("interfaces", {})
    given["interfaces"] = {
        name: filed.overridden(own.get(name, {})).overridden(flagged)
        for name in given.get("interfaces", ())
    }
    if "pcap" in from_flags:  # a file's counts must never replace the service's saved ones
        given |= {"interfaces": {}, "groups": {}, "pairs": ()}
    if given.get("pcap"):
        given["state_dir"] = None
    others = {name: value for name, value in given.items() if name not in COUNTING_PARSERS}
    return Settings(counting=filed.overridden(flagged), **others)


def effective(settings: Settings) -> dict[str, Any]:
    """Every setting, as a config file that means the same."""
    shown: dict[str, Any] = {each.name: getattr(settings, each.name) for each in fields(settings)}
    counting = shown.pop("counting")
    shown |= {
        "interfaces": [
            {"name": name, **_counting_fields(own)} for name, own in settings.interfaces.items()
        ],
        "exclude": list(settings.exclude),
        "windows": list(map(format_duration, settings.windows)),
        "step": format_duration(settings.step),
        "save_interval": format_duration(settings.save_interval),
        "groups": {name: list(members) for name, members in settings.groups.items()},
        "pairs": [{"from": source, "to": target} for source, target in settings.pairs],
        "listen": str(settings.listen),
        "tls": settings.tls and asdict(settings.tls),
        "auth": settings.auth and asdict(settings.auth),
        "speed": "max" if settings.speed == math.inf else settings.speed,
    }
    if settings.pcap:
        return _counting_fields(counting) | shown
    return {name: value for name, value in shown.items() if name not in ("pcap", "speed", "loop")}


def _counting_fields(counting: Counting) -> dict[str, Any]:
    shown = asdict(counting) | {"keys": list(counting.keys)}
    if not counting.k:
        shown["memory"] = format_size_exactly(counting.memory or RUN_MEMORY)
    return {name: value for name, value in shown.items() if value is not None}
