"""Outside names: making them safe to show, and choosing among them."""

import os
from collections.abc import Iterable
from fnmatch import fnmatchcase


def printable(name: str | bytes | os.PathLike[str]) -> str:
    """The name with control characters, and bytes that are not UTF-8, spelt as escapes."""
    text = name.decode("utf-8", "surrogateescape") if isinstance(name, bytes) else os.fspath(name)
    return text if text.isprintable() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    if character.isprintable():
        return character
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) & 0xFF:02x}"
    return ascii(character)[1:-1]


def is_among(name: str, wanted: Iterable[str]) -> bool:
    """Each is a name or a glob. A name may itself hold a glob's characters."""
    return any(name == each or fnmatchcase(name, each) for each in wanted)
