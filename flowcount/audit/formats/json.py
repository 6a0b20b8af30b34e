"""JSON. Intervals are streamed, one on a line."""

import json
from typing import TextIO

from flowcount.audit.report import Report, interval_rows, overview


def write(report: Report, out: TextIO) -> None:
    out.write(json.dumps(overview(report), indent=2).removesuffix("\n}"))
    out.write(',\n  "intervals": [')
    for number, row in enumerate(interval_rows(report)):
        out.write(f"{',' if number else ''}\n    {json.dumps(row)}")
    out.write("]\n}\n")
