"""Printing and saving a report."""

import os
import sys
from argparse import ArgumentParser, Namespace

from flowcount import present
from flowcount.audit.saved import save
from flowcount.capture.files.inputs import problems
from flowcount.cli import Exit, complain
from flowcount.errors import FlowcountError
from flowcount.present.findings import Findings
from flowcount.sketch.counts import Census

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


def finish(
    findings: Findings, flags: Namespace, *, interrupted: bool = False, save_samples: bool = True
) -> Exit:
    if flags.save and save_samples and findings.census.has_samples and findings.sampled_share < 1:
        findings.notes.append("a part of that span has no addresses, so the saved file has none")
        save_samples = False
    census = findings.census if save_samples else findings.census.without_samples()
    saved = not flags.save or _save(census, flags.save, interrupted)
    present.write(findings, flags.format, sys.stdout)
    status = status_of(findings)
    return status if saved else Exit.FAILED


def _save(census: Census, path: str, interrupted: bool) -> bool:
    """It complains at once: the result must still be printed, and that may fail too."""
    if interrupted and os.path.exists(path) and os.path.getsize(path):
        complain(f"interrupted, so {path} is kept, and the counts so far go to {path}.partial")
        path += ".partial"
    try:
        save(census, path)
    except FlowcountError as error:
        complain(str(error))
        return False
    if path.lower().endswith(_REPORT_SUFFIXES):
        complain(f"{path} is a sketch file: to keep the report, redirect it with >")
    return True


def status_of(*audits: Findings) -> Exit:
    sys.stdout.flush()
    for findings in audits:
        for problem in problems(findings.inputs):
            complain(problem)
        for note in findings.notes:
            complain(f"note: {note}")
    return Exit.DONE if all(each.census.complete for each in audits) else Exit.INCOMPLETE
