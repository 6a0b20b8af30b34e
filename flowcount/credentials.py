"""Secrets live in files of their own, so that they show in no config, flag or process list."""

from flowcount.errors import UsageError, reason
from flowcount.text import printable

_MAX_SIZE = 4096


def read_secret(path: str) -> str:
    try:
        with open(path, encoding="utf-8-sig") as file:
            secret = file.read(_MAX_SIZE).strip()
    except (OSError, UnicodeError) as error:
        raise UsageError(f"cannot read the secret in {printable(path)}: {reason(error)}") from None
    if not secret or not secret.isprintable():
        raise UsageError(f"{printable(path)} must hold the secret alone, on one line")
    return secret
