"""JSON. Intervals are streamed, one on a line."""

import json
from typing import TextIO

from flowcount.present.findings import Findings, interval_rows, overview, standard_views


def write(findings: Findings, out: TextIO) -> None:
    out.write(
        json.dumps(overview(findings) | standard_views(findings), indent=2).removesuffix("\n}")
    )
    out.write(',\n  "intervals": [')
    for number, row in enumerate(interval_rows(findings)):
        out.write(f"{',' if number else ''}\n    {json.dumps(row)}")
    out.write("]\n}\n")
