"""Choosing the command, and turning its failures into one line and an exit code."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, NoReturn

from flowcount.cli.status import Exit, complain
from flowcount.errors import FlowcountError, UsageError, reason
from flowcount.version import VERSION

COMMANDS = {
    "demo": "see it at work, on made-up traffic with a scan and a flood",
    "run": "count live interfaces and serve the counts to Prometheus",
    "top": "watch a running daemon in the terminal",
    "events": "list the scans, floods and surges: what happened, to whom and when",
    "who": "name the scanner, the victim and the busy host",
    "history": "count any past night, month or year, from a daemon's history",
    "replay": "count capture files",
    "merge": "join sketch files, from disk or from daemons",
    "compare": "show what two captures or sketch files share, and what each has alone",
    "plan": "show what accuracy a memory budget gives, and how far back a disk budget reaches",
    "example": "print the example config, unit, alerts or dashboard",
}
_DESCRIPTION = (
    "Count distinct network flows in fixed memory, and name scans and floods. "
    "`flowcount help COMMAND` describes one command."
)
_EXAMPLES = """
flowcount demo                        see it at work
flowcount events capture.pcap         was there a scan or a flood?
flowcount replay capture.pcap         how many flows?
flowcount run eth0 --who              the same, live
"""


class _Formatter(argparse.HelpFormatter):
    """Given no width, argparse imports shutil to find one, which is a twentieth of the start-up."""

    def __init__(self, prog: str) -> None:
        columns = os.get_terminal_size(1).columns if os.isatty(1) else 0
        super().__init__(prog, width=(columns or 80) - 2)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=_Formatter, **options)
        self.examples = ""

    def format_help(self) -> str:
        examples = self.examples.rstrip().replace("\n", "\n  ")
        return f"{super().format_help()}\nexamples:{examples}\n"

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def run_command(arguments: Sequence[str] | None = None) -> int:
    if sys.stdout:
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        status = _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        if sys.stdout:
            sys.stdout.flush()
        return status
    except FlowcountError as error:
        complain(str(error))
        return Exit.WRONG_USAGE if isinstance(error, UsageError) else Exit.FAILED
    except MemoryError:
        complain("out of memory")
        return Exit.FAILED
    except OSError as error:  # the commands explain their own inputs, so mostly this is stdout
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try to flush it again
        if not isinstance(error, BrokenPipeError):
            complain(reason(error))
        return Exit.FAILED


def overview_parser(*, whole: bool = False) -> argparse.ArgumentParser:
    """`whole` adds every command's flags, for the completions and the man page."""
    overview = _Parser(prog="flowcount", description=_DESCRIPTION)
    overview.examples = _EXAMPLES
    overview.add_argument("--version", action="version", version=f"flowcount {VERSION}")
    commands = overview.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        parser = commands.add_parser(name, help=summary)
        if whole:
            _configure(parser, name)
    return overview


def _configure(parser: _Parser, name: str) -> ModuleType:
    command = import_module(f"{__package__}.{name}")
    parser.description, parser.examples = command.__doc__, command.EXAMPLES
    command.configure(parser)
    return command


def _dispatch(arguments: list[str]) -> int:
    """Only the chosen command is imported, which keeps start-up short."""
    if arguments[:1] == ["help"]:
        arguments = [*arguments[1:2], "--help"] if arguments[1:2] != ["help"] else ["--help"]
    if not arguments or arguments[0] not in COMMANDS:
        overview = overview_parser()
        overview.parse_args(arguments)
        overview.print_help(sys.stderr)
        return Exit.WRONG_USAGE
    name, *rest = arguments
    if not sys.stdout and name != "run":
        raise FlowcountError("standard output is closed: to discard the result, write > /dev/null")
    parser = _Parser(prog=f"flowcount {name}", allow_abbrev=False)
    gc.disable()  # Modules are never garbage, and looking for it among them takes a while.
    try:
        command = _configure(parser, name)
    finally:
        gc.freeze()
        gc.enable()
    flags = parser.parse_intermixed_args(rest)
    try:
        status: int = command.run(flags)
    except MemoryError:
        pass  # The advice waits until the traceback has let go of the memory.
    else:
        return status
    raise FlowcountError(f"out of memory: {_memory_advice(name, vars(flags))}")


def _memory_advice(command: str, flags: dict[str, Any]) -> str:
    """It names only flags that the command has, and that bear on this run."""
    if command == "merge":
        return "merge fewer files at a time"
    wants_who = any(flags.get(each) for each in ("who", "who_memory", "samples"))
    if "who_memory" in flags and command != "who" and (wants_who or flags.get("format") == "html"):
        return "each interface takes --memory and up to --who-memory, so make them smaller"
    return "give a smaller --memory" if "memory" in flags or command == "who" else "free some"
