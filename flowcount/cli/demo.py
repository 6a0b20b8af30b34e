"""Serve the live page with made-up traffic: three days of history, a scan and a flood."""

import signal
import sys
import time
from argparse import ArgumentParser, Namespace
from functools import partial
from tempfile import TemporaryDirectory

from flowcount.cli import Exit
from flowcount.daemon.config.source import ConfigSource
from flowcount.daemon.config.values import parse_address
from flowcount.history.entries import PERIOD
from flowcount.units import MIB

EXAMPLES = """
flowcount demo                        then open the URL that it prints
flowcount demo --listen 10090         so that the other commands find it
"""

_SEED = 1
_WARM_UP = 2 * PERIOD  # long enough for the judges to know what is usual


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--listen",
        default="127.0.0.1:0",
        metavar="HOST:PORT",
        help="where to serve (default: a free port on loopback)",
    )


def run(flags: Namespace) -> int:
    from flowcount.daemon.demo import traffic
    from flowcount.daemon.demo.feed import MadeUpFeed
    from flowcount.daemon.demo.past import write_past
    from flowcount.daemon.service import Service

    now = time.time_ns()
    start, attacks = now - now % PERIOD - _WARM_UP, traffic.attacks_until(now)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the folder is removed
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        # It has no config to reload, and would otherwise outlive its terminal.
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    with TemporaryDirectory(prefix="flowcount-demo-") as folder:
        given = {
            "interfaces": {name: {} for name in traffic.CONNECTIONS},
            "memory": 2 * MIB,  # smaller than usual, so that the history is written sooner
            "who": {"memory": 6 * MIB},
            "networks": traffic.NETWORKS,
            "groups": {"uplinks": tuple(traffic.CONNECTIONS)},
            "history": {"dir": folder},
            "state_dir": None,
            "seed": _SEED,
            "serve_sketches": True,
            "log_level": "error",
            "listen": parse_address(flags.listen),
        }
        source = ConfigSource(None, given)
        settings, _ = source.load()
        print("Making up three days of traffic...", file=sys.stderr, flush=True)
        write_past(folder, settings.layout(settings.counting, _SEED), start, attacks)
        Service(source, partial(MadeUpFeed, start, attacks)).run(_invite)
    return Exit.DONE


def _invite(url: str) -> None:
    print(
        f"Open {url}/ in a browser. All of its data is made up. Ctrl-C stops it.\n"
        f"In another terminal, try: flowcount events {url} --since '3d ago'",
        flush=True,
    )
