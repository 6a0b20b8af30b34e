"""CSV: a row for each key of the total, of each interface and of each interval."""

import csv
from typing import TextIO

from flowcount.present import wording
from flowcount.present.findings import Findings
from flowcount.present.json import estimate_fields
from flowcount.sketch.estimators import Estimate
from flowcount.units import format_time
from flowcount.version import VERSION

_COLUMNS = (
    *("scope", "interface", "start", "key", "packets"),
    *("estimate", "stderr", "lower", "upper", "exact"),
    *("complete", "seed", "version", "command"),
)


def write(findings: Findings, out: TextIO) -> None:
    census, total = findings.census, findings.total
    writer = csv.DictWriter(out, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    always = {"complete": census.complete, "seed": findings.seed}

    def write_keys(packets: int, estimates: dict[str, Estimate], **columns: str) -> None:
        for key, estimate in estimates.items():
            row = {"key": key, "packets": packets, **estimate_fields(estimate), **always, **columns}
            writer.writerow({name: wording.spreadsheet_cell(value) for name, value in row.items()})

    command = wording.command(findings)
    write_keys(total.packets, total.estimates(), scope="total", version=VERSION, command=command)
    for name, counts in sorted(census.interfaces.items()):
        write_keys(counts.packets, counts.estimates(), scope="interface", interface=name)
    for start, packets, estimates in findings.timeline or ():
        write_keys(packets, estimates, scope="interval", start=format_time(start))
