"""CSV: a row for each key of the total, of each interface and of each interval."""

import csv
from typing import Any, TextIO

from flowcount.present import wording
from flowcount.present.findings import Findings, interval_rows, overview

_COLUMNS = (
    *("scope", "interface", "start", "key", "packets"),
    *("estimate", "stderr", "lower", "upper", "exact"),
    *("complete", "seed", "version", "command"),
)


def write(findings: Findings, out: TextIO) -> None:
    about = overview(findings)
    writer = csv.DictWriter(out, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    always = {"complete": about["complete"], "seed": about["sketch"]["seed"]}

    def write_keys(counted: dict[str, Any], **columns: str) -> None:
        for key, fields in counted["distinct"].items():
            row = {"key": key, "packets": counted["packets"], **fields, **always, **columns}
            writer.writerow({name: _cell(value) for name, value in row.items()})

    write_keys(about, scope="total", version=about["version"], command=wording.command(about))
    for interface in about["interfaces"]:
        write_keys(interface, scope="interface", interface=interface["name"])
    for interval in interval_rows(findings):
        write_keys(interval, scope="interval", start=interval["start"])


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # else a spreadsheet would run it
    return value
