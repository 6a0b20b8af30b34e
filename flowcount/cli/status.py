"""How a command says that something went wrong."""

import sys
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
