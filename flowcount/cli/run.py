"""Count distinct flows on live interfaces, or in a capture as it plays, and serve /metrics."""

from argparse import ArgumentParser, Namespace
from typing import Any

import yaml

from flowcount.cli import Exit
from flowcount.cli.flags import add_counting_flags, add_size_flags, add_window_flags
from flowcount.daemon.config import ConfigSource
from flowcount.daemon.settings import PARSERS, Settings, effective
from flowcount.daemon.values import DEFAULT_PORT, parse_names
from flowcount.errors import UsageError
from flowcount.units import format_size


def configure(parser: ArgumentParser) -> None:
    def switch(name: str, help: str) -> None:
        parser.add_argument(name, action="store_true", default=None, help=help)

    parser.add_argument("interfaces", nargs="*", metavar="IFACE", help="a link, or a glob: 'ppp*'")
    parser.add_argument("--exclude", action="append", metavar="GLOB", help="links to leave out")
    parser.add_argument("--config", metavar="FILE", help="settings in YAML; flags win over it")
    switch("--check", "check the settings, print them and stop")
    parser.add_argument(
        "--listen", metavar="HOST:PORT", help=f"(default: 127.0.0.1:{DEFAULT_PORT})"
    )
    parser.add_argument("--backend", metavar="auto|ebpf|ring", help="auto: eBPF if it can be had")
    switch("--promiscuous", "also hear frames for other hosts, as on a mirror port")
    add_window_flags(parser)
    parser.add_argument("--state-dir", metavar="DIR", help="keep the windows across restarts")
    parser.add_argument("--pcap", metavar="FILE", help="play a capture in place of live links")
    parser.add_argument("--speed", metavar="N|max", help="how much faster it plays (default: 1)")
    switch("--loop", "play it again and again")
    add_counting_flags(parser, default_seed="random, kept with the state", times=False)
    add_size_flags(parser, default_memory="8MiB")


def given_settings(flags: Namespace) -> dict[str, Any]:
    given = {}
    for name, value in vars(flags).items():
        if name in PARSERS and value is not None:
            try:
                given[name] = PARSERS[name](value if isinstance(value, list) else str(value))
            except UsageError as error:
                raise UsageError(f"--{name.replace('_', '-')}: {error}") from None
    return given


def run(flags: Namespace) -> int:
    given = given_settings(flags)
    if flags.interfaces:
        if flags.pcap:
            raise UsageError("give either interfaces or --pcap, not both")
        given["interfaces"] = {name: {} for name in parse_names(flags.interfaces)}
    source = ConfigSource(flags.config, given)
    if flags.check:
        _print_effective(source.load()[0])
        return Exit.DONE

    from flowcount.daemon.service import Service
    from flowcount.daemon.systemd import set_up_logging

    set_up_logging()
    Service(source).run()
    return Exit.DONE


def _print_effective(settings: Settings) -> None:
    print(yaml.safe_dump(effective(settings), sort_keys=False, default_flow_style=None), end="")
    for name, counting in (settings.interfaces or {"the file": settings.counting}).items():
        shape = settings.shape(counting)
        print(
            f"# {name}: k={shape.k}, m={shape.m}, standard error {shape.relative_error:.2%}, "
            f"{format_size(settings.cost(counting)(shape))}"
        )
