"""Count distinct flows on live interfaces, in flow exports or in a capture, and serve /metrics."""

import sys
from argparse import SUPPRESS, ArgumentParser, Namespace

import yaml

from flowcount.cli import Exit
from flowcount.cli.flags import FLAGGED, SELECTION_FLAGS, SIZE_FLAGS, add_settings, given_settings
from flowcount.daemon.config.assembly import effective
from flowcount.daemon.config.rules import warnings_about
from flowcount.daemon.config.setting import settings_of
from flowcount.daemon.config.settings import Collect, Settings
from flowcount.daemon.config.source import ConfigSource
from flowcount.daemon.config.values import parse_count, parse_names
from flowcount.daemon.systemd import request_reload, set_up_logging
from flowcount.errors import UsageError
from flowcount.units import format_size, parse_size

EXAMPLES = """
flowcount run eth0 --who              one link, and name hosts too
flowcount run --collect :2055 --allow 192.0.2.0/24 --who
flowcount run --config flowcount.yaml --check
flowcount run --pcap flood.pcap --who --speed 20 --loop
"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("interfaces", nargs="*", metavar="IFACE", help="a link, or a glob: 'ppp*'")
    parser.add_argument("--config", metavar="FILE", help="settings in YAML; flags win over it")
    parser.add_argument(
        "--check", action="store_true", help="check the settings, print them and stop"
    )
    parser.add_argument("--reload", type=parse_count, help=SUPPRESS)  # the unit's ExecReload
    others = (key for key in FLAGGED if key not in SELECTION_FLAGS + SIZE_FLAGS)
    group = add_settings(parser, "the daemon", *others)
    group.add_argument(
        "--who-memory", metavar="SIZE", help="memory for the samples (default: 12MiB)"
    )
    group = parser.add_argument_group("flow exports")
    group.add_argument(
        "--collect",
        action="append",
        metavar="[HOST:]PORT",
        help="receive NetFlow, IPFIX and sFlow; a bare port is loopback, and :PORT every address",
    )
    group.add_argument(
        "--allow",
        action="append",
        metavar="PREFIX",
        help="accept exports only from these addresses",
    )
    add_settings(parser, "what is counted", *SELECTION_FLAGS)
    add_settings(parser, "sketch size", *SIZE_FLAGS)


def source_from(flags: Namespace) -> ConfigSource:
    given = given_settings(flags)
    if flags.who_memory is not None:
        given["who"] = {"memory": parse_size(flags.who_memory)}
    collect = {"listen": flags.collect, "allow": flags.allow}
    if any(collect.values()):
        table = settings_of(Collect)
        given["collect"] = {key: table[key].parse(each) for key, each in collect.items() if each}
    if flags.interfaces:
        if flags.pcap:
            raise UsageError("give either interfaces or --pcap, not both")
        given["interfaces"] = {name: {} for name in parse_names(flags.interfaces)}
    return ConfigSource(flags.config, given)


def run(flags: Namespace) -> int:
    if flags.reload:
        request_reload(flags.reload)
        return Exit.DONE
    source = source_from(flags)
    if flags.check:
        settings, _ = source.load()
        _print_effective(settings)
        for warning in warnings_about(settings):
            print(f"warning: {warning}", file=sys.stderr)
        return Exit.DONE

    from flowcount.daemon.service import Service

    set_up_logging()
    Service(source).run()
    return Exit.DONE


def _print_effective(settings: Settings) -> None:
    print(yaml.safe_dump(effective(settings), sort_keys=False, default_flow_style=None), end="")
    for name, counting in settings.countings.items():
        shape, sampling = settings.shape(counting), settings.sampling(counting)
        print(
            f"# {name}: k={shape.k}, m={shape.m}, standard error {shape.relative_error:.2%}, "
            f"{format_size(settings.cost(counting)(shape))}"
            + (f"; samples of {sampling.shape.cells:,} IPv4 keys" if sampling else "")
        )
    if settings.networks:
        _print_network_series(settings)


def _print_network_series(settings: Settings) -> None:
    from flowcount.daemon.network_readings import most_network_series

    print(
        f"# networks: up to {most_network_series(settings):,} series in /metrics; "
        "fewer network_keys or windows give fewer"
    )
