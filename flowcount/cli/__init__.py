"""The command line: one module for each command, with `configure(parser)` and `run(flags)`."""

import sys
from collections.abc import Sequence
from enum import IntEnum

from flowcount.text import printable


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    WRONG_USAGE = 2
    INCOMPLETE = 3
    INTERRUPTED = 130


def complain(message: str) -> None:
    from flowcount.credentials import without_passwords

    for line in message.split("\n") if sys.stderr else ():
        print(f"flowcount: {printable(without_passwords(line))}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Nearly all is imported in here, where a Ctrl-C is no traceback."""
    try:
        from flowcount.cli.dispatch import run_command

        return run_command(arguments)
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except RuntimeError as error:  # Python 3.11 wraps one that comes while a class is being made
        if isinstance(error.__cause__, KeyboardInterrupt):
            return Exit.INTERRUPTED
        raise
