"""Watch a running daemon: counts, errors and trends. Keys: w window, d direction, q quit."""

import os
import select
import sys
import termios
import time
import tty
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live

from flowcount.cli import Exit
from flowcount.cli.flags import add_client_flags, client_from, full_url
from flowcount.client import Client
from flowcount.credentials import without_password
from flowcount.daemon.config.values import DEFAULT_PORT
from flowcount.errors import FlowcountError
from flowcount.present.table import plain_console
from flowcount.present.top import View
from flowcount.text import printable
from flowcount.units import SECOND, format_duration, parse_duration


def configure(parser: ArgumentParser) -> None:
    default = f"http://127.0.0.1:{DEFAULT_PORT}"
    parser.add_argument(
        "url",
        nargs="?",
        default=default,
        metavar="URL",
        help=f"or HOST, or PORT (default: {default})",
    )
    parser.add_argument("--window", metavar="DURATION", help="(default: the shortest)")
    parser.add_argument("--direction", choices=("in", "out", "both"), default="both")
    parser.add_argument("--refresh", default="2s", metavar="DURATION", help="(default: 2s)")
    add_client_flags(parser)


def run(flags: Namespace) -> int:
    url = full_url(flags.url)
    client, refresh = client_from(flags), parse_duration(flags.refresh) / SECOND
    window = format_duration(parse_duration(flags.window)) if flags.window else None
    view = View(printable(without_password(url)), window, flags.direction)
    _update(view, client, url)
    view.check_choice()
    if not sys.stdout.isatty():
        plain_console(sys.stdout).print(view.plain())
        return Exit.DONE

    console = Console(highlight=False)
    with Live(console=console, screen=True, auto_refresh=False) as live, _keyboard() as keyboard:
        while True:
            live.update(view.screen(*console.size), refresh=True)
            try:
                if not select.select(keyboard, [], [], refresh)[0]:
                    _update(view, client, url)
                elif not view.press(os.read(keyboard[0], 1).decode("latin-1")):
                    return Exit.DONE
            except FlowcountError as error:
                view.trouble = str(error)
            except KeyboardInterrupt:
                return Exit.DONE


def _update(view: View, client: Client, url: str) -> None:
    deadline = time.monotonic() + client.timeout / SECOND
    try:
        view.take(client.get(url, default_path="/metrics"), deadline)
    except FlowcountError as error:
        raise type(error)(f"{view.source}: {error}") from None


@contextmanager
def _keyboard() -> Iterator[list[int]]:
    """The descriptor that gives single key presses, if there is one."""
    if not os.isatty(0):
        yield []
        return
    before = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield [0]
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, before)
