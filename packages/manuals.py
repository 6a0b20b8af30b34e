"""Writes the man page and the shells' completions, from the parsers.

Usage: python -m packages.manuals FOLDER, where the folder is like /usr/share.
"""

import argparse
import gzip
import sys
from collections.abc import Iterator
from pathlib import Path

import shtab
from argparse_manpage.manpage import Manpage

from flowcount.cli.dispatch import overview_parser
from flowcount.version import VERSION

COMPLETIONS = {
    "bash": "bash-completion/completions/flowcount",
    "zsh": "zsh/vendor-completions/_flowcount",
    "fish": "fish/vendor_completions.d/flowcount.fish",
}
MAN_PAGE = "man/man1/flowcount.1.gz"
_PATHS = {**dict.fromkeys(("FILE", "SOURCE", "A", "B"), shtab.FILE), "DIR": shtab.DIRECTORY}


def _commands(parser: argparse.ArgumentParser) -> Iterator[argparse.ArgumentParser]:
    """argparse has no public list of a parser's arguments; shtab reads this same one."""
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            yield from action.choices.values()


def _man_page(parser: argparse.ArgumentParser) -> str:
    vars(parser)["man_short_description"] = "count distinct network flows, in fixed memory"
    about = {"project_name": "flowcount", "version": VERSION, "manual_title": "User Commands"}
    page = Manpage(parser, _data=about)
    examples = "".join(vars(each)["examples"].lstrip() for each in _commands(parser))
    page.add_section("EXAMPLES", ">", ".nf\n" + examples.replace("-", "\\-") + ".fi")
    return str(page)


def write_manuals(share: Path) -> None:
    parser = overview_parser(whole=True)
    for action in (action for command in _commands(parser) for action in command._actions):
        if action.metavar in _PATHS:
            vars(action)["complete"] = _PATHS[str(action.metavar)]
    files = {path: shtab.complete(parser, shell).encode() for shell, path in COMPLETIONS.items()}
    files[MAN_PAGE] = gzip.compress(_man_page(parser).encode(), mtime=0)
    for path, contents in files.items():
        (share / path).parent.mkdir(parents=True, exist_ok=True)
        (share / path).write_bytes(contents)


if __name__ == "__main__":
    write_manuals(Path(sys.argv[1]))
