"""Errors meant for people: one line, with the cause and, where there is one, the mend."""

import errno
from collections.abc import Collection

_BIND_CAUSES = {
    errno.EADDRINUSE: "the port is in use: stop what holds it, or choose another",
    errno.EADDRNOTAVAIL: "this machine has no such address: choose one of its own",
    errno.EACCES: "the port needs privileges: choose one above 1023",
}


class FlowcountError(Exception):
    """Something could not be done."""


class UsageError(FlowcountError, ValueError):
    """An argument, flag or setting is wrong."""


def reason(error: Exception) -> str:
    """An error's own words, without the errno and path that OSError adds."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def bind_cause(error: Exception) -> str | None:
    """Why a socket could not have its address, and the mend, if it is a usual cause."""
    return _BIND_CAUSES.get(getattr(error, "errno", 0))


def missing_extra(what: str) -> FlowcountError:
    return FlowcountError(
        f"{what} needs the extra flowcount[cluster]: in a checkout, run `pip install '.[cluster]'`"
    )


def unknown(kind: str, given: str, choices: Collection[str]) -> UsageError:
    from difflib import get_close_matches

    close = get_close_matches(given, choices, n=1)
    mend = f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"
    return UsageError(f"unknown {kind} {given!r}: {mend}")
