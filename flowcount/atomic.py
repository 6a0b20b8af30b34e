"""Replacing a file so that a crash leaves the old one or the new one, whole."""

import os
from collections.abc import Iterable
from contextlib import suppress


def write_atomically(
    path: str, chunks: Iterable[bytes], *, mode: int = 0o666, draft_suffix: str = ""
) -> None:
    """A sole writer passes a fixed `draft_suffix`, so that drafts cannot pile up after crashes."""
    path = os.path.realpath(path)
    draft = path + (draft_suffix or f".{os.urandom(4).hex()}.tmp")
    with suppress(FileNotFoundError):
        os.unlink(draft)
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise
    folder = os.open(os.path.dirname(path), os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
