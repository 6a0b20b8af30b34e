"""Making outside names safe to show."""

import os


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
