"""Printing and saving a report."""

import sys
from argparse import ArgumentParser, Namespace

from flowcount.audit import formats
from flowcount.audit.report import Report
from flowcount.cli import Exit, complain

_REPORT_SUFFIXES = (".html", ".json", ".csv")


def add_output_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=formats.FORMATS,
        default="table",
        help="(default: table)",
    )
    parser.add_argument("--save", metavar="FILE", help="also write a sketch file")


def finish(report: Report, flags: Namespace) -> Exit:
    try:
        if flags.save:
            report.save(flags.save)
            if flags.save.lower().endswith(_REPORT_SUFFIXES):
                complain(f"{flags.save} is a sketch file: to keep the report, redirect it with >")
    finally:  # a full disk must not cost the result too
        formats.write(report, flags.format, sys.stdout)
    return status_of(report)


def status_of(*reports: Report) -> Exit:
    sys.stdout.flush()
    for report in reports:
        for problem in report.problems:
            complain(problem)
    return Exit.DONE if all(report.complete for report in reports) else Exit.INCOMPLETE
