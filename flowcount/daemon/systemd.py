"""Talking to systemd and its journal. Without them, all of this falls back or does nothing."""

import logging
import os
import socket
import sys
from contextlib import suppress

from flowcount.text import printable

_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


def notify(*assignments: str) -> None:
    path = os.environ.get("NOTIFY_SOCKET")
    if not path:
        return
    address = f"\0{path[1:]}" if path.startswith("@") else path
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, address)


def watchdog_seconds() -> float:
    """How long systemd waits for a sign of life."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return (
        int(microseconds) / 1e6 if microseconds.isdecimal() and int(microseconds) else float("inf")
    )


class _Formatter(logging.Formatter):
    """The journal adds the time and the name itself, and takes the level from a prefix."""

    def __init__(self) -> None:
        super().__init__()
        stderr = os.fstat(2) if sys.stderr else os.stat(os.devnull)
        self._journal = os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"

    def format(self, record: logging.LogRecord) -> str:
        message = printable(record.getMessage())
        if self._journal:
            return f"<{_SYSLOG_PRIORITIES.get(record.levelno, 3)}>{message}"
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        return f"flowcount: {level}{message}"


def set_up_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.getLogger("flowcount").addHandler(handler)
    logging.getLogger().addHandler(logging.NullHandler())  # libraries' chatter
