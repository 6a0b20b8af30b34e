"""The rules between settings. Each failure names the setting to change."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from flowcount.capture.files.stream import STDIN
from flowcount.capture.filter import UnknownHostError, check_filter
from flowcount.capture.live.program import check_plan
from flowcount.daemon.config.settings import (
    Collect,
    Counting,
    History,
    SettingError,
    Settings,
    is_glob,
)
from flowcount.errors import FlowcountError
from flowcount.events.window import JUDGED
from flowcount.history.entries import PERIOD
from flowcount.machine import require_memory
from flowcount.native import _core
from flowcount.sketch.counts import Layout
from flowcount.sketch.networks import MAX_NETWORKS
from flowcount.sketch.pool import MAX_HORIZON
from flowcount.sketch.who import Question
from flowcount.units import KIB, MILLISECOND, format_duration, format_size

MIN_STEP = 100 * MILLISECOND
_MAX_TOP, _MAX_PREFIXES = 100, 256  # they bound the series, and a step's work
_LEAST_DISK = 32 * KIB
_MAX_LINK_NAME = 127  # of an altname
_FILE_SUFFIXES = (".yaml", ".yml", ".pcap", ".pcapng")


def validate(settings: Settings, *, patient: bool = False) -> None:
    """If `patient`, a host name in a live filter need not resolve yet."""
    check_windows(settings)
    _check_source(settings)
    if settings.collect:
        _check_collect(settings, settings.collect)
    _check_members(settings)
    if settings.history:
        _check_history(settings, settings.history)
    if (
        len(settings.networks) > MAX_NETWORKS
        or sum(map(len, settings.networks.values())) > _MAX_PREFIXES
    ):
        raise SettingError(
            "networks", f"the limit is {MAX_NETWORKS}, with {_MAX_PREFIXES} prefixes in all"
        )
    if settings.buckets < 2 or settings.buckets & (settings.buckets - 1):
        raise SettingError("buckets", f"{settings.buckets} is not a power of two, like 256")
    for name, counting in settings.countings.items():
        whose = "" if counting == settings.counting else f"interfaces.{name}"
        _check_counting(settings, counting, whose, patient and not settings.pcap)
    for name, counting in settings.countings.items():
        _check_mirror(settings, name, counting)
    countings = settings.countings.values()
    if any(each.tunnel_port for each in countings) and not any(c.decapsulate for c in countings):
        raise SettingError("tunnel_port", "it applies only with decapsulate: set that too")


def warnings_about(settings: Settings) -> Iterator[str]:
    """What is allowed, but probably not meant."""
    if settings.networks and not settings.has_who:
        yield "networks are counted from samples, and there are none: set who: true"
    sampled = {key for each in settings.countings.values() if each.who for key in each.who.samples}
    for count in settings.network_keys or ():
        if sampled and (key := Question(count, ()).key) not in sampled:
            yield f"network_keys: {count} is not counted, since who.samples lacks {key}"
    for name, counting in settings.countings.items() if settings.events else ():
        if counting.who and not set(JUDGED.keys) <= set(counting.who.samples):
            yield (
                f"{name}: no event can be named, so no traffic alert can fire: "
                f"who.samples must have {', '.join(JUDGED.keys)}"
            )
    if settings.history and not settings.history.dir:
        yield "no history is kept outside the service, unless you give state_dir or history.dir"
    guarded = settings.auth or (settings.tls and settings.tls.client_ca_file)
    if settings.has_who and not settings.listen.is_loopback and not guarded:
        yield (
            f"whoever can reach {settings.listen} can read the addresses in your traffic, "
            "since who is on and there is no auth: set auth, or listen on 127.0.0.1"
        )


def check_windows(settings: Settings) -> None:
    step = format_duration(settings.step)
    if settings.step < MIN_STEP:
        raise SettingError(
            "step", f"{step} is too short: give at least {format_duration(MIN_STEP)}"
        )
    for window in settings.windows:
        if window % settings.step:
            raise SettingError(
                "windows",
                f"{format_duration(window)} is not a whole number of steps of {step}: "
                "change it or the step",
            )
    if settings.horizon > MAX_HORIZON:
        raise SettingError(
            "windows", f"the longest is more than {MAX_HORIZON} steps of {step}: lengthen the step"
        )


def _check_history(settings: Settings, history: History) -> None:
    if PERIOD % settings.step:
        raise SettingError(
            "step", f"{format_duration(settings.step)} does not divide the history's periods of 5m"
        )
    if history.disk < _LEAST_DISK:
        raise SettingError("history.disk", f"give it at least {format_size(_LEAST_DISK)}")
    if history.keep < PERIOD:
        raise SettingError("history.keep", "give at least 5m, or set `history: false`")


def _check_source(settings: Settings) -> None:
    if settings.pcap and settings.interfaces:
        raise SettingError("pcap", "give either interfaces or a file, not both")
    if settings.pcap and settings.collect:
        raise SettingError("pcap", "give either collect or a file, not both")
    if not settings.countings:
        raise SettingError("interfaces", "none is given: name one, as in `flowcount run eth0`")
    if not settings.pcap and (settings.loop or settings.speed != 1):
        raise SettingError("loop" if settings.loop else "speed", "it applies only with pcap")
    if settings.pcap == STDIN and settings.loop:
        raise SettingError("loop", "a pipe cannot be read twice")
    if settings.pcap and settings.pairs:
        raise SettingError("pairs", "a file has no directions: remove them, or pcap")
    named = [name for name in settings.interfaces if not is_glob(name)]
    for name in named:
        too_long = len(name) > _MAX_LINK_NAME and "\\" not in name
        if too_long or "/" in name or name.endswith(_FILE_SUFFIXES):
            raise SettingError(
                "interfaces", f"{name!r} is no link's name: for a file, use --pcap or --config"
            )
    if len(named) > settings.max_interfaces:
        raise SettingError("max_interfaces", f"{len(named)} interfaces are named: raise it")


def _check_mirror(settings: Settings, name: str, counting: Counting) -> None:
    if not counting.mirror:
        return
    if settings.counting.mirror or is_glob(name):
        raise SettingError(
            "mirror" if settings.counting.mirror else f"interfaces.{name}.mirror",
            "it drops what comes in, so set it only in the entry of a link named in full",
        )
    if counting.backend != "xdp":
        raise SettingError(f"interfaces.{name}.mirror", "it needs `backend: xdp`")


def _check_collect(settings: Settings, collect: Collect) -> None:
    if not 0 < len(collect.listen) <= _core.MAX_SOCKETS:
        raise SettingError(
            "collect.listen", f"give 1 to {_core.MAX_SOCKETS} addresses, like --collect :2055"
        )
    for address in collect.listen:
        if not collect.allow and not address.is_loopback:
            raise SettingError(
                "collect.allow",
                f"UDP is easy to forge, so {address} needs the exporters' prefixes: "
                "give --allow 192.0.2.0/24, or set it in the config",
            )
    if not len(collect.names) <= collect.max_exporters <= _core.MAX_INTERFACES:
        raise SettingError(
            "collect.max_exporters",
            f"it must be from the {len(collect.names)} that are named to {_core.MAX_INTERFACES}",
        )
    for name, uses in Counter([*collect.names.values(), *settings.interfaces]).items():
        if uses > 1 or not name:
            raise SettingError("collect.names", f"{name!r} is empty or taken: choose another")
    for exporter, rate in collect.sampling_rates.items():
        if not re.fullmatch(r"[1-9][0-9]{0,8}", rate):
            raise SettingError(
                "collect.sampling_rates",
                f"{exporter} has {rate!r}: write 1000 for one packet in 1,000, or 1 for all",
            )
    if settings.counting.filter and not settings.interfaces:
        raise SettingError("filter", "it applies to packets, and not to flow exports: remove it")


def _may_be_exporter(name: str, collect: Collect | None) -> bool:
    exporter = re.sub(r"/[0-9]+$", "", name)
    return bool(
        collect and (exporter in collect.names.values() or re.fullmatch(r"[0-9.]+|.*:.*", exporter))
    )


def _check_members(settings: Settings) -> None:
    listed = {f"groups.{name}": members for name, members in settings.groups.items()}
    listed["pairs"] = tuple(name for pair in settings.pairs for name in pair)
    for setting, members in listed.items():
        for name in members:
            known = settings.counting_for(name) or _may_be_exporter(name, settings.collect)
            if not is_glob(name) and not known:
                raise SettingError(setting, f"{name} is not counted: add it to interfaces")


def _check_counting(settings: Settings, counting: Counting, whose: str, patient: bool) -> None:
    def setting(name: str) -> str:
        return f"{whose}.{name}" if whose else name

    with _blaming(setting("k" if counting.k else "m" if counting.m else "memory")):
        shape = settings.shape(counting)
        require_memory(settings.budget(counting))
    if who := counting.who:
        with _blaming(setting("who.memory")):
            require_memory(who.memory)
            settings.sampling(counting)
        if who.top > _MAX_TOP:
            raise SettingError(setting("who.top"), f"it is over the limit of {_MAX_TOP}")
    if counting.filter:
        with _blaming(setting("filter")), suppress(*[UnknownHostError] * patient):
            check_filter(counting.filter, live=not settings.pcap)
    if counting.link_type is not None and not settings.pcap:
        raise SettingError(setting("link_type"), "it applies only with pcap")
    if counting.tcx_egress and counting.backend == "ring":
        raise SettingError(setting("tcx_egress"), "it needs the ebpf backend")
    if counting.needs_ebpf and not settings.pcap:
        with _blaming(setting("backend"), mend=": use auto or ring, without tcx_egress"):
            check_plan(counting.plan(Layout(shape, 0, counting.keys)))
    if settings.bucket_minimum and shape.m < settings.buckets:
        raise SettingError(
            "buckets",
            f"it is over the sketch's m of {shape.m}: lower it, or raise memory",
        )


@contextmanager
def _blaming(setting: str, mend: str = "") -> Iterator[None]:
    try:
        yield
    except FlowcountError as error:
        raise SettingError(setting, f"{error}{mend}") from None
