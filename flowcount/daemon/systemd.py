"""Talking to systemd and its journal. Without them, all of this falls back or does nothing."""

import logging
import os
import signal
import socket
import sys
from contextlib import ExitStack, suppress

from flowcount.credentials import without_passwords
from flowcount.errors import FlowcountError, UsageError, reason
from flowcount.text import printable

_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
_RELOADED, _REFUSED = "reloaded", "not reloaded, and the old config stays: "
_LONGEST_REASON = 800  # in characters, since systemd drops a message of over 4KiB
_RELOAD_SECONDS = 80  # systemd itself gives up after 90, and without a reason


def _send(address: str, message: str) -> None:
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, address)


def notify(*assignments: str) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        _send(f"\0{path[1:]}" if path.startswith("@") else path, "\n".join(assignments))


def _reload_socket() -> str | None:
    """In the unit's runtime directory, which only the daemon and the unit's commands can enter."""
    folder = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    return os.path.join(folder, "reload") if folder else None


def report_reload(refusal: str | None) -> None:
    """Tells `systemctl reload` and `systemctl status` why a reload was refused, or that it was not.

    It never waits and never fails: after a plain SIGHUP, nobody listens.
    """
    problem = ""
    if refusal is not None:
        problem = _REFUSED + printable(without_passwords(refusal))[:_LONGEST_REASON]
    notify(f"STATUS={problem}")
    if path := _reload_socket():
        _send(path, problem or _RELOADED)


def request_reload(process_id: int) -> None:
    """The unit's ExecReload: signals the daemon, and fails unless it answers that it reloaded."""
    path = _reload_socket()
    if not path:
        raise UsageError("--reload is for a unit with a RuntimeDirectory: elsewhere, send SIGHUP")
    with ExitStack() as owned:
        try:
            answers = owned.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            with suppress(FileNotFoundError):
                os.unlink(path)  # an earlier request left it
            answers.bind(path)
        except OSError as error:
            raise FlowcountError(f"cannot listen at {path}: {reason(error)}") from None
        try:
            os.kill(process_id, signal.SIGHUP)
        except (OSError, OverflowError):
            raise FlowcountError(f"process {process_id} is gone, or another user's") from None
        answers.settimeout(_RELOAD_SECONDS)
        try:
            answer = answers.recv(4096).decode(errors="replace")
        except TimeoutError:
            raise FlowcountError(
                f"the daemon has not answered in {_RELOAD_SECONDS}s: see `journalctl -u flowcount`"
            ) from None
    if answer != _RELOADED:
        raise FlowcountError(answer)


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
