"""Flags that several commands share."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from flowcount.sketch.keys import KEYS
from flowcount.units import parse_duration

if TYPE_CHECKING:
    from flowcount.client import Client


def add_size_flags(parser: ArgumentParser, default_memory: str) -> None:
    group = parser.add_argument_group("sketch size")
    group.add_argument(
        "--memory", metavar="SIZE", help=f"budget for each interface (default: {default_memory})"
    )
    group.add_argument("--k", type=int, help="values in a bucket; with --m, in place of --memory")
    group.add_argument("--m", type=int, help="buckets in a sketch: a power of two")
    group.add_argument("--keys", metavar="LIST", help=f"some of {','.join(KEYS)} (default: all)")


def add_counting_flags(parser: ArgumentParser, default_seed: str, *, times: bool) -> None:
    group = parser.add_argument_group("what is counted")
    group.add_argument("--seed", metavar="N", help=f"the hash's seed (default: {default_seed})")
    group.add_argument("--filter", metavar="EXPR", help="only packets that match, as in tcpdump")
    group.add_argument(
        "--decapsulate",
        action="store_true",
        default=None,
        help="count the packet inside VXLAN, GENEVE, GRE, ERSPAN, GTP-U and IP-in-IP",
    )
    if times:
        group.add_argument(
            "--since", metavar="TIME", help="from this time on: '2026-01-31 14:30' (UTC), '2h ago'"
        )
        group.add_argument("--until", metavar="TIME", help="before this time")


def add_window_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--windows", metavar="LIST", help="sliding windows (default: 1m,5m,1h)")
    parser.add_argument("--step", metavar="DURATION", help="how often they move (default: 10s)")


def add_client_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reaching a daemon (for basic auth: http://user:password@host)"
    )
    group.add_argument("--timeout", default="10s", metavar="DURATION", help="(default: 10s)")
    group.add_argument("--bearer-token-file", metavar="FILE", help="holds the token to send")
    group.add_argument("--ca-file", metavar="FILE", help="trust this CA for https")
    group.add_argument("--cert-file", metavar="FILE", help="a client certificate")
    group.add_argument("--key-file", metavar="FILE", help="its key")


def client_from(flags: Namespace) -> "Client":
    from flowcount.client import Client

    timeout = parse_duration(flags.timeout)
    return Client(timeout, flags.bearer_token_file, flags.ca_file, flags.cert_file, flags.key_file)
