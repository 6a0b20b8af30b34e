"""The table of settings. A field's record is its scope, and its name is its YAML key and flag."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from types import MappingProxyType
from typing import Annotated, Any, NamedTuple

from flowcount.capture.plan import CapturePlan
from flowcount.daemon.config import values
from flowcount.daemon.config.setting import SWITCH, Form, Setting
from flowcount.daemon.config.values import (
    DEFAULT_PORT,
    Address,
    parse_count,
    parse_names,
    parse_switch,
)
from flowcount.errors import UsageError
from flowcount.events.thresholds import SENSITIVITIES
from flowcount.history.limits import Limits
from flowcount.sketch.budget import RUN_MEMORY, WHO_MEMORY, run_cost, run_sample_cost, stretched
from flowcount.sketch.counts import Layout
from flowcount.sketch.keys import DEFAULT_KEYS, parse_keys, parse_seed
from flowcount.sketch.sample import DEFAULT_SAMPLES, Sampling
from flowcount.sketch.selection import (
    Selection,
    link_type_name,
    parse_link_type,
    parse_tunnel_ports,
)
from flowcount.sketch.shape import SMALLEST, Cost, Shape, choose_shape, shape_for_memory
from flowcount.text import printable
from flowcount.units import (
    DAY,
    HOUR,
    MIB,
    MINUTE,
    SECOND,
    format_duration,
    format_size_exactly,
    parse_duration,
    parse_size,
)

BACKENDS = ("auto", "ebpf", "ring", "xdp", "prefer-xdp")
SIZE_SETTINGS = ("memory", "k", "m")


class SettingError(UsageError):
    """Names the setting, so that the config file's line can be added."""

    def __init__(self, setting: str, message: str) -> None:
        super().__init__(f"{setting}: {message}")
        self.setting = setting


class Who(NamedTuple):
    memory: Annotated[
        int, Setting("memory for the samples of each interface", parse_size, format_size_exactly)
    ] = WHO_MEMORY
    samples: Annotated[
        tuple[str, ...], Setting("the keys of which samples are kept", parse_keys, form=Form.LIST)
    ] = DEFAULT_SAMPLES
    top: Annotated[
        int,
        Setting(
            "how many of the busiest hosts of each kind to export as metrics",
            values.parse_count_or_zero,
        ),
    ] = 5
    at_least: Annotated[
        int,
        Setting(
            "export a host as a metric only if its count is at least this",
            values.parse_count_or_zero,
        ),
    ] = 100


class Counting(NamedTuple):
    """The settings that an interface may have for itself."""

    memory: Annotated[
        int | None,
        Setting(
            "memory for the counts of each interface: more gives a smaller error",
            parse_size,
            format_size_exactly,
            flag="SIZE",
            unset=format_size_exactly(RUN_MEMORY),
        ),
    ] = None
    k: Annotated[
        int | None,
        Setting(
            "values in each bucket of a sketch: give k and m in place of memory",
            parse_count,
            flag="K",
        ),
    ] = None
    m: Annotated[
        int | None, Setting("buckets in a sketch: a power of two", parse_count, flag="M")
    ] = None
    keys: Annotated[
        tuple[str, ...],
        Setting("what to count, such as flow or src_ip", parse_keys, form=Form.LIST, flag="LIST"),
    ] = DEFAULT_KEYS
    backend: Annotated[
        str,
        Setting(
            "how to capture: ebpf, ring, xdp, auto (eBPF, or else ring), or prefer-xdp",
            values.one_of("backend", *BACKENDS),
            flag="NAME",
        ),
    ] = "auto"
    filter: Annotated[
        str | None,
        Setting("count only packets that match, as in tcpdump", values.parse_text, flag="EXPR"),
    ] = None
    decapsulate: Annotated[
        bool, Setting("count the packet inside a tunnel", parse_switch, flag=SWITCH)
    ] = False
    tunnel_port: Annotated[
        tuple[str, ...],
        Setting(
            "also unwrap a tunnel on this UDP port, like vxlan=14789",
            parse_tunnel_ports,
            form=Form.LIST,
            flag="TUNNEL=PORT",
        ),
    ] = ()
    link_type: Annotated[
        int | None,
        Setting(
            "read a file's frames as raw, wifi, ethernet, or this link type number",
            parse_link_type,
            link_type_name,
            flag="TYPE",
        ),
    ] = None
    promiscuous: Annotated[
        bool, Setting("also capture frames for other hosts", parse_switch, flag=SWITCH)
    ] = False
    tcx_egress: Annotated[
        bool,
        Setting("count outgoing packets in traffic control (tcx), which is faster", parse_switch),
    ] = False
    mirror: Annotated[
        bool, Setting("with xdp: drop frames for other hosts once they are counted", parse_switch)
    ] = False
    who: Annotated[
        Who | None,
        Setting(
            "name hosts and events, which keeps samples of real addresses",
            Who,
            form=Form.RECORD_OR_SWITCH,
            flag=SWITCH,
            unset="false",
        ),
    ] = None

    @property
    def needs_ebpf(self) -> bool:
        return self.backend in ("ebpf", "xdp") or self.tcx_egress

    @property
    def selection(self) -> Selection:
        return Selection(
            self.filter, self.decapsulate, tunnel_ports=self.tunnel_port, link_type=self.link_type
        )

    def plan(self, layout: Layout) -> CapturePlan:
        return CapturePlan(
            layout, self.selection, self.promiscuous, self.tcx_egress, mirror=self.mirror
        )

    def overridden(self, given: dict[str, Any]) -> "Counting":
        """One way of giving the size replaces the other."""
        sized = any(name in given for name in SIZE_SETTINGS)
        cleared: dict[str, Any] = dict.fromkeys(SIZE_SETTINGS if sized else ())
        return self._replace(**cleared | given)


class Events(NamedTuple):
    ignore: Annotated[
        tuple[str, ...],
        Setting(
            "addresses or prefixes that are never named, such as your own scanner",
            values.parse_prefixes_or_none,
            form=Form.LIST,
        ),
    ] = ()
    sensitivity: Annotated[
        str,
        Setting(
            "how small an event may be: low, normal or high",
            values.one_of("sensitivity", *SENSITIVITIES),
        ),
    ] = "normal"


class History(NamedTuple):
    dir: Annotated[
        str | None,
        Setting("the history's folder", form=Form.PATH, unset="history, under state_dir"),
    ] = None
    disk: Annotated[
        int,
        Setting(
            "the most disk that the history may take, for all interfaces",
            parse_size,
            format_size_exactly,
        ),
    ] = 256 * MIB
    keep: Annotated[int, Setting("how long counts are kept", parse_duration, format_duration)] = (
        400 * DAY
    )
    keep_addresses: Annotated[
        int,
        Setting("how long addresses are kept; 0 stores none", values.parse_age, format_duration),
    ] = 30 * DAY

    @property
    def limits(self) -> Limits:
        return Limits(self.disk, self.keep, self.keep_addresses)


class Pair(NamedTuple):
    from_: Annotated[str, Setting("the link on which the flows come in", printable)]
    to: Annotated[str, Setting("the link on which the flows leave", printable)]


class Tls(NamedTuple):
    cert_file: Annotated[str | None, Setting("the certificate, in PEM", form=Form.PATH)] = None
    key_file: Annotated[str | None, Setting("the certificate's private key", form=Form.PATH)] = None
    client_ca_file: Annotated[
        str | None, Setting("require a client certificate from this CA", form=Form.PATH)
    ] = None


class Auth(NamedTuple):
    bearer_token_file: Annotated[
        str | None, Setting("require the bearer token in this file", form=Form.PATH)
    ] = None
    username: Annotated[str | None, Setting("require basic auth, with this user name")] = None
    password_file: Annotated[
        str | None, Setting("the file that holds that user's password", form=Form.PATH)
    ] = None


class Collect(NamedTuple):
    listen: Annotated[
        tuple[Address, ...],
        Setting(
            "the UDP addresses on which to receive flow exports",
            values.parse_udp_addresses,
            str,
            Form.LIST,
        ),
    ] = ()
    allow: Annotated[
        tuple[str, ...],
        Setting(
            "accept exports only from these addresses or prefixes",
            values.parse_prefixes,
            form=Form.LIST,
        ),
    ] = ()
    names: Annotated[
        Mapping[str, str],
        Setting("exporters' names, by address", values.parse_ip_address, form=Form.NAMES),
    ] = MappingProxyType({})
    sampling_rates: Annotated[
        Mapping[str, str],
        Setting(
            "for exporters that use 1-in-N sampling and do not say so: N, by address",
            values.parse_ip_address,
            form=Form.NAMES,
        ),
    ] = MappingProxyType({})
    by_interface: Annotated[
        bool, Setting("count each ifIndex apart, with in and out", parse_switch)
    ] = False
    max_exporters: Annotated[int, Setting("the most exporters to count", parse_count)] = 64


class Settings(NamedTuple):
    counting: Counting = Counting()  # its settings stand at the top level too
    interfaces: Annotated[
        Mapping[str, Counting],
        Setting(
            "the links to count: names, globs, or a name with its own settings",
            form=Form.INTERFACES,
        ),
    ] = MappingProxyType({})
    exclude: Annotated[
        tuple[str, ...], Setting("links to leave out", parse_names, form=Form.LIST, flag="GLOB")
    ] = ()
    max_interfaces: Annotated[int, Setting("the most links to count", parse_count)] = 128
    collect: Annotated[
        Collect | None, Setting("count from NetFlow, IPFIX and sFlow", Collect, form=Form.RECORD)
    ] = None
    windows: Annotated[
        tuple[int, ...],
        Setting(
            "how far back each count reaches",
            values.parse_windows,
            format_duration,
            Form.LIST,
            "LIST",
        ),
    ] = (MINUTE, 5 * MINUTE, HOUR)
    step: Annotated[
        int,
        Setting(
            "how often the counts are updated", parse_duration, format_duration, flag="DURATION"
        ),
    ] = 10 * SECOND
    seed: Annotated[
        int | None,
        Setting(
            "the hash seed: only counts with the same seed can be joined",
            parse_seed,
            flag="N",
            unset="random, kept with the state",
        ),
    ] = None
    state_dir: Annotated[
        str | None,
        Setting(
            "the folder that keeps the counts across restarts",
            form=Form.PATH,
            flag="DIR",
            unset="$STATE_DIRECTORY",
        ),
    ] = None
    save_interval: Annotated[
        int, Setting("how often the state is saved", parse_duration, format_duration)
    ] = 15 * MINUTE
    groups: Annotated[
        Mapping[str, tuple[str, ...]],
        Setting(
            "named sets of links, in which a flow counts once", parse_names, form=Form.NAMED_LISTS
        ),
    ] = MappingProxyType({})
    pairs: Annotated[
        tuple[Pair, ...],
        Setting(
            "count the flows that come in on one link and leave on another", Pair, form=Form.RECORDS
        ),
    ] = ()
    networks: Annotated[
        Mapping[str, tuple[str, ...]],
        Setting(
            "named prefixes whose traffic is also counted separately",
            values.parse_prefixes,
            form=Form.NAMED_LISTS,
        ),
    ] = MappingProxyType({})
    network_keys: Annotated[
        tuple[str, ...] | None,
        Setting(
            "what is counted for each network",
            values.parse_counts,
            form=Form.LIST,
            unset="all that is sampled",
        ),
    ] = None
    events: Annotated[
        Events | None,
        Setting(
            "name scans, floods and surges on the links that have who: true",
            Events,
            form=Form.RECORD_OR_SWITCH,
        ),
    ] = Events()
    history: Annotated[
        History | None,
        Setting(
            "keep counts, hosts and events on disk, to look back",
            History,
            form=Form.RECORD_OR_SWITCH,
            flag=SWITCH,
            unset="false",
        ),
    ] = None
    bucket_minimum: Annotated[
        bool,
        Setting(
            "export the series with which Prometheus can join several routers' counts", parse_switch
        ),
    ] = False
    buckets: Annotated[
        int, Setting("how many series bucket_minimum exports for each key", parse_count)
    ] = 256
    serve_sketches: Annotated[
        bool, Setting("serve /sketches, for merge and compare", parse_switch)
    ] = False
    listen: Annotated[
        Address,
        Setting(
            "the address of the live page and /metrics", values.parse_address, str, flag="HOST:PORT"
        ),
    ] = Address("127.0.0.1", DEFAULT_PORT)
    allowed_hosts: Annotated[
        tuple[str, ...],
        Setting(
            "other host names under which the daemon is reached, such as a proxy's",
            values.parse_host_names,
            form=Form.LIST,
        ),
    ] = ()
    tls: Annotated[Tls | None, Setting("serve HTTPS", Tls, form=Form.RECORD)] = None
    auth: Annotated[
        Auth | None, Setting("require a token or a password", Auth, form=Form.RECORD)
    ] = None
    log_level: Annotated[
        str,
        Setting(
            "debug, info, warning or error",
            values.parse_log_level,
        ),
    ] = "info"
    pcap: Annotated[
        str | None, Setting("play a capture in place of live links", form=Form.PATH, flag="FILE")
    ] = None
    speed: Annotated[
        float,
        Setting(
            "play the capture this many times faster, or max",
            values.parse_speed,
            values.show_speed,
            flag="N",
        ),
    ] = 1.0
    loop: Annotated[
        bool, Setting("play the capture again and again", parse_switch, flag=SWITCH)
    ] = False

    @property
    def horizon(self) -> int:
        """The longest window, in steps."""
        return self.windows[-1] // self.step

    @property
    def has_who(self) -> bool:
        return any(each.who for each in self.countings.values())

    @property
    def countings(self) -> dict[str, Counting]:
        """All that are in use, by what they are for."""
        others = ["the file"] * bool(self.pcap) + ["each exporter"] * bool(self.collect)
        return {**self.interfaces, **dict.fromkeys(others, self.counting)}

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

    def sample_cost(self, who: Who) -> Cost:
        return run_sample_cost(who.samples, self.horizon, live=not self.pcap)

    def sample_budget(self, who: Who) -> int:
        def least(samples: tuple[str, ...]) -> int:
            return self.sample_cost(who._replace(samples=samples))(SMALLEST)

        return stretched(who.memory, who.samples, least)

    def sampling(self, counting: Counting) -> Sampling | None:
        if not (who := counting.who):
            return None
        shape = shape_for_memory(self.sample_budget(who), self.sample_cost(who))
        return Sampling(shape, who.samples)

    def layout(self, counting: Counting, seed: int) -> Layout:
        return Layout(self.shape(counting), seed, counting.keys, self.sampling(counting))

    def budget(self, counting: Counting) -> int:
        if counting.k:
            return self.cost(counting)(self.shape(counting))
        return RUN_MEMORY if counting.memory is None else counting.memory


def is_glob(pattern: str) -> bool:
    return any(character in pattern for character in "*?[")


def matches(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)
