"""Runs the benchmarks, prints their tables and writes them into the docs.

Usage: python -m benchmarks [GROUP...]
"""

import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.measure import DOCS, Table

GROUPS = (
    "uplink",
    "forms",
    "replay",
    "live",
    "xdp",
    "kernel",
    "service",
    "accuracy",
    "who",
    "events",
    "networks",
    "exports",
    "history",
    "library",
    "cluster",
)


def markdown(table: Table) -> str:
    headings, *rows = table
    rule = ["---", *["--:"] * (len(headings) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, rule, *rows))


def publish(name: str, text: str) -> None:
    block = re.compile(rf"(<!-- make bench: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        rewritten, found = block.subn(lambda match: match[1] + text + match[2], page.read_text())
        if found:
            page.write_text(rewritten)
            return
    print(f"No page in docs/ has a place for the table {name}.", file=sys.stderr)


for group in sys.argv[1:] or GROUPS:
    if group not in GROUPS:
        sys.exit(f"unknown benchmark {group!r}: choose from {', '.join(GROUPS)}")
    with tempfile.TemporaryDirectory(prefix="flowcount-bench-") as scratch:
        for name, table in import_module(f"benchmarks.{group}").tables(Path(scratch)):
            print(f"\n{name}\n{markdown(table)}", end="", flush=True)
            publish(name, markdown(table))
