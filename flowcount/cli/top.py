"""Watch a running daemon: counts, rates, trends and hosts. Keys: w, d and c change the view."""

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

from flowcount.audit.history import Parameters
from flowcount.audit.who import ask_daemon, with_route
from flowcount.cli import Exit
from flowcount.cli.flags import add_client_flags, client_from, full_url
from flowcount.client import Client
from flowcount.credentials import without_password
from flowcount.daemon.config.values import DEFAULT_PORT
from flowcount.errors import FlowcountError
from flowcount.present.table import plain_console
from flowcount.present.top import View
from flowcount.present.watched import read_trends
from flowcount.sketch.who import parse_query
from flowcount.text import printable
from flowcount.units import SECOND, format_duration, parse_duration

_HOSTS = 5

EXAMPLES = """
flowcount top                         the daemon on this machine
flowcount top https://router:10090 --bearer-token-file token
flowcount top --window 1h             piped, it prints one plain table
"""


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
    _read_metrics(view, client, url)  # every daemon serves them, so their errors are the clearest
    view.check_choice()
    has_board = _read_trends(view, client, url, refresh)
    if not sys.stdout.isatty():
        verdict = view.board.verdict
        for sentence in (*verdict.sentences, *verdict.limits) if verdict else ():
            print(f"{sentence}.", file=sys.stderr)  # scripts read the table from its first line
        plain_console(sys.stdout).print(view.plain())
        return Exit.DONE

    _update_who(view, client, url)
    console = Console(highlight=False)
    with Live(console=console, screen=True, auto_refresh=False) as live, _keyboard() as keyboard:
        while True:
            live.update(view.screen(*console.size), refresh=True)
            try:
                pressed = select.select(keyboard, [], [], refresh)[0]
                if pressed and not view.press(os.read(keyboard[0], 1).decode("latin-1")):
                    return Exit.DONE
                if not (has_board and _read_trends(view, client, url, refresh)):
                    has_board = False
                    _read_metrics(view, client, url)
                    has_board = _read_trends(view, client, url, refresh)
                _update_who(view, client, url)
            except FlowcountError as error:
                view.trouble = str(error)
            except KeyboardInterrupt:
                return Exit.DONE


def _read_metrics(view: View, client: Client, url: str) -> None:
    deadline = time.monotonic() + client.timeout / SECOND
    try:
        view.take(client.get(url, default_path="/metrics"), deadline)
    except FlowcountError as error:
        raise type(error)(f"{view.source}: {error}") from None


def _read_trends(view: View, client: Client, url: str, refresh: float) -> bool:
    """Whether the daemon sent its board. An older one sends only trends, and a proxy maybe none."""
    try:
        board = read_trends(client.get(with_route(url, "trends", _scope(view)), "/trends"))
    except FlowcountError:
        view.extend_trends(refresh)
        return False
    if board.windows:
        view.show(board)
    else:
        view.add_trends(board)
    return bool(board.windows)


def _scope(view: View) -> Parameters:
    return [("window", view.window), ("direction", view.direction)]


def _update_who(view: View, client: Client, url: str) -> None:
    try:
        view.who = ask_daemon(url, parse_query(top=_HOSTS), _scope(view), client)
    except FlowcountError as error:
        view.who = f"who: {str(error).split(': ', 2)[-1]}"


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
