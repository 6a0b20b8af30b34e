"""Printing and saving a report."""

import sys
from argparse import ArgumentParser, Namespace

from flowcount import present
from flowcount.audit.saved import save
from flowcount.capture.files.inputs import problems
from flowcount.cli import Exit, complain
from flowcount.present.findings import Findings

_REPORT_SUFFIXES = (".html", ".json", ".csv")


def add_output_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=present.FORMATS,
        default="table",
        help="(default: table)",
    )
    parser.add_argument("--save", metavar="FILE", help="also write a sketch file")


def finish(findings: Findings, flags: Namespace) -> Exit:
    try:
        if flags.save:
            save(findings.census, flags.save)
            if flags.save.lower().endswith(_REPORT_SUFFIXES):
                complain(f"{flags.save} is a sketch file: to keep the report, redirect it with >")
    finally:  # a full disk must not cost the result too
        present.write(findings, flags.format, sys.stdout)
    return status_of(findings)


def status_of(*audits: Findings) -> Exit:
    sys.stdout.flush()
    for findings in audits:
        for problem in problems(findings.inputs):
            complain(problem)
    return Exit.DONE if all(each.census.complete for each in audits) else Exit.INCOMPLETE
