"""Writes the man page and the shells' completions, from the parsers.

Usage: python -m packages.manuals FOLDER, where the folder is like /usr/share.
"""

import argparse
import gzip
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import shtab
from argparse_manpage.manpage import Manpage

from flowcount.cli.dispatch import overview_parser
from flowcount.cli.status import Exit
from flowcount.daemon.config.settings import BACKENDS
from flowcount.events.thresholds import SENSITIVITIES
from flowcount.sketch.keys import FIELDS
from flowcount.sketch.who import COUNTS
from flowcount.version import VERSION

COMPLETIONS = {
    "bash": "bash-completion/completions/flowcount",
    "zsh": "zsh/vendor-completions/_flowcount",
    "fish": "fish/vendor_completions.d/flowcount.fish",
}
MAN_PAGE = "man/man1/flowcount.1.gz"
_LINKS = shtab.cmd("ls /sys/class/net")
_BY_METAVAR = {
    **dict.fromkeys(("FILE", "SOURCE", "A", "B"), shtab.FILE),
    "DIR": shtab.DIRECTORY,
    "IFACE": _LINKS,
}
_BY_FLAG = {"--interface": _LINKS, "--exclude": _LINKS}
_VALUES: dict[str, Iterable[str]] = {
    "--count": COUNTS,
    "--by": FIELDS,
    "--backend": BACKENDS,
    "--sensitivity": SENSITIVITIES,
}

_SECTIONS: dict[str, dict[object, str]] = {
    "EXIT STATUS": {
        Exit.DONE: "The answer is complete.",
        Exit.FAILED: "There is no answer. One line on standard error says why.",
        Exit.WRONG_USAGE: "A flag or a setting is wrong.",
        Exit.INCOMPLETE: "An answer was printed, but a part of the input is missing from it.",
        Exit.INTERRUPTED: "The command was interrupted.",
    },
    "SIGNALS": {
        "SIGHUP": "The daemon reloads its config. If the new one is wrong, the old one stays.",
        "SIGTERM, SIGINT": "The daemon saves its counts and its history, and stops.",
    },
    "FILES": {
        "/etc/flowcount/flowcount.yaml": "The service's config.",
        "/var/lib/flowcount/state": "The seed and the recent counts, kept across restarts.",
        "/var/lib/flowcount/history/": "The history, if it is on. Its files can hold addresses.",
    },
}
_SEE_ALSO = """.BR tcpdump (8),
.BR pcap\\-filter (7),
.BR systemctl (1),
.BR prometheus (1)
.PP
The manual is the README and the docs folder of flowcount's source."""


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
    for title, entries in _SECTIONS.items():
        listed = "\n".join(f".TP\n.B {name}\n{meaning}" for name, meaning in entries.items())
        page.add_section(title, ">", listed)
    page.add_section("SEE ALSO", ">", _SEE_ALSO)
    return str(page)


def write_manuals(share: Path) -> None:
    parser = overview_parser(whole=True)
    files = {MAN_PAGE: gzip.compress(_man_page(parser).encode(), mtime=0)}
    for action in (action for command in _commands(parser) for action in command._actions):
        flag = "".join(action.option_strings[:1])
        if flag in _VALUES:
            action.choices = tuple(_VALUES[flag])
        elif completer := _BY_FLAG.get(flag) or _BY_METAVAR.get(str(action.metavar)):
            vars(action)["complete"] = completer
    files |= {path: shtab.complete(parser, shell).encode() for shell, path in COMPLETIONS.items()}
    for path, contents in files.items():
        (share / path).parent.mkdir(parents=True, exist_ok=True)
        (share / path).write_bytes(contents)


if __name__ == "__main__":
    write_manuals(Path(sys.argv[1]))
