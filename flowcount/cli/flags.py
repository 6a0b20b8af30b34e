"""Flags that several commands share."""

import os
import re
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from flowcount.daemon.config.assembly import assemble
from flowcount.daemon.config.setting import SWITCH, default_in_words, settings_of
from flowcount.daemon.config.settings import Counting, Settings
from flowcount.daemon.config.values import DEFAULT_PORT
from flowcount.errors import UsageError
from flowcount.units import format_time, parse_duration, parse_time

if TYPE_CHECKING:
    from flowcount.client import Client
    from flowcount.sketch.selection import Selection

SIZE_FLAGS = ("memory", "k", "m", "keys")
SELECTION_FLAGS = ("seed", "filter", "decapsulate", "tunnel_port", "link_type")
FLAGGED = {
    key: (setting, record)
    for record in (Settings, Counting)
    for key, setting in settings_of(record).items()
    if setting.flag is not None
}
_REPEATABLE = ("exclude", "tunnel_port")


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def add_settings(parser: ArgumentParser, title: str, *keys: str, **defaults: str) -> Any:
    """A group of flags from the table of settings, with the command's own `defaults` in words."""
    group = parser.add_argument_group(title)
    for key in keys:
        setting, record = FLAGGED[key]
        if setting.flag == SWITCH:
            group.add_argument(_flag(key), action="store_true", default=None, help=setting.help)
            continue
        default = defaults.get(key) or default_in_words(record, key)
        group.add_argument(
            _flag(key),
            action="append" if key in _REPEATABLE else "store",
            metavar=setting.flag,
            help=setting.help + (f" (default: {default})" if default else ""),
        )
    return group


def given_settings(flags: Namespace) -> dict[str, Any]:
    given = {}
    for key, value in vars(flags).items():
        if key in FLAGGED and value not in (None, False):
            setting, _ = FLAGGED[key]
            text = value if isinstance(value, list) else str(value)
            try:
                given[key] = {} if setting.is_record else setting.parse(text)
            except UsageError as error:
                raise UsageError(f"{_flag(key)}: {error}") from None
    return given


def add_capture_flags(parser: ArgumentParser, *, seed: str) -> None:
    """For the commands that read captures."""
    group = add_settings(parser, "what is counted", *SELECTION_FLAGS, seed=seed)
    group.add_argument(
        "--exports",
        action="store_true",
        help="count the flows in captured NetFlow, IPFIX or sFlow, not the packets that carry it",
    )
    group.add_argument(
        "--since", metavar="TIME", help="from this time on: '2026-01-31 14:30' (UTC), '2h ago'"
    )
    group.add_argument("--until", metavar="TIME", help="before this time")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="read the captures on this Dask cluster"
    )


def counting_from(flags: Namespace) -> Counting:
    return assemble({}, given_settings(flags)).counting


def selection_from(flags: Namespace) -> "Selection":
    from flowcount.audit.replay import select

    own = counting_from(flags)
    return select(
        own.filter, own.decapsulate, flags.since, flags.until, own.tunnel_port, own.link_type
    )._replace(exports=flags.exports)


def add_client_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reaching a daemon (for basic auth: http://user:password@host)"
    )
    group.add_argument(
        "--timeout",
        default="10s",
        metavar="DURATION",
        help="give up after this long (default: 10s)",
    )
    group.add_argument("--bearer-token-file", metavar="FILE", help="send the token in this file")
    group.add_argument("--ca-file", metavar="FILE", help="trust this CA for https")
    group.add_argument("--cert-file", metavar="FILE", help="a client certificate")
    group.add_argument("--key-file", metavar="FILE", help="the client certificate's private key")


def client_from(flags: Namespace) -> "Client":
    from flowcount.client import Client

    timeout = parse_duration(flags.timeout)
    return Client(timeout, flags.bearer_token_file, flags.ca_file, flags.cert_file, flags.key_file)


def full_url(given: str) -> str:
    """From a URL, a host or a port."""
    if given.lower().startswith(("http://", "https://")):
        return given
    if given.removeprefix(":").isdigit():
        return f"http://127.0.0.1:{given.removeprefix(':')}"
    return f"http://{given}" + ("" if re.search(r"/|:\d+$", given) else f":{DEFAULT_PORT}")


def sources_from(flags: Namespace) -> list[str]:
    """A port, or a host and a port, stands for a daemon. With no source it is the local one."""
    return [
        full_url(each)
        if re.fullmatch(r"([^/]*:)?[0-9]+", each) and not os.path.exists(each)
        else each
        for each in flags.sources
    ] or [full_url(str(DEFAULT_PORT))]


def span_from(flags: Namespace) -> list[tuple[str, str]]:
    """As parameters for a daemon, whose clock and idea of `yesterday` may differ."""
    ends = {"since": flags.since, "until": flags.until}
    return [(name, format_time(parse_time(each))) for name, each in ends.items() if each]
