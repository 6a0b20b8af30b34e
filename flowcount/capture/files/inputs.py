"""From what the user named to the files to read."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from flowcount.capture.files.stream import STDIN, is_remote
from flowcount.credentials import public_url
from flowcount.errors import FlowcountError, reason
from flowcount.text import printable

_LINES_SHOWN = 3


class Input(NamedTuple):
    path: str
    size: int | None = None  # None for a pipe or a daemon
    problem: str | None = None
    offset: int | None = None  # where reading stopped, if it had begun
    named: bool = True  # else it was found in a folder or an archive
    stamp: str = ""  # a server's mark of this version of the file, such as an ETag

    @property
    def name(self) -> str:
        return "standard input" if self.path == STDIN else self.public_path

    @property
    def public_path(self) -> str:
        """With no credential."""
        return printable(public_url(self.path) if "://" in self.path else self.path)


def find_inputs(paths: Iterable[str], stopped: Callable[[], bool] = lambda: False) -> list[Input]:
    """Folders are searched, without their hidden files. A file reached twice is read once."""
    seen: set[tuple[int, int]] = set()
    inputs, paths = [], dict.fromkeys(paths)
    for path in paths:
        known = len(seen)
        if is_remote(path):
            inputs += _find_remote(path, stopped)
            continue
        found = [Input(path)] if path == STDIN else list(_walk(path, seen))
        if not found and len(seen) > known:
            found = [Input(path, problem="the folder holds no file to read")]
        inputs += found
    once = {each.path: each for each in inputs}.values()
    return [each._replace(named=each.named or each.path in paths) for each in once]


def _find_remote(url: str, stopped: Callable[[], bool]) -> list[Input]:
    from flowcount.capture.files.remote import find

    try:
        found = [
            Input(path, size, named=named, stamp=stamp)
            for path, size, stamp, named in find(url, stopped)
        ]
    except OSError as error:
        return [Input(url, problem=f"cannot open it: {reason(error)}")]
    return found or [Input(url, problem="it matches no file")]


def _walk(root: str, seen: set[tuple[int, int]]) -> Iterator[Input]:
    waiting = [root]
    while waiting:
        path = waiting.pop()
        try:
            status = os.stat(path)
            if (status.st_dev, status.st_ino) in seen:
                continue
            seen.add((status.st_dev, status.st_ino))
            if stat.S_ISDIR(status.st_mode):
                names = sorted(os.listdir(path), reverse=True)
                waiting += [os.path.join(path, name) for name in names if not name.startswith(".")]
            elif stat.S_ISREG(status.st_mode):
                yield Input(path, status.st_size, named=False)
            elif path == root:  # a pipe that merely lies in a folder could block for ever
                yield Input(path)
        except OSError as error:
            yield Input(path, problem=f"cannot open it: {reason(error)}")


def problems(inputs: Iterable[Input]) -> list[str]:
    return [f"{each.name}: {each.problem}" for each in inputs if each.problem]


def abridged(lines: list[str], others: str) -> list[str]:
    more = len(lines) - _LINES_SHOWN
    return [*lines[:_LINES_SHOWN], f"{more} more {others}"] if more > 0 else lines


def nothing_read(inputs: Iterable[Input]) -> FlowcountError:
    return FlowcountError("\n".join(abridged(problems(inputs), "cannot be read")))
