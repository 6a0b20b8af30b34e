"""What people and programs read. Each report format is a module with `write(findings, out)`."""

from importlib import import_module
from typing import TextIO

from flowcount.present.findings import Findings

FORMATS = ("table", "json", "csv", "prometheus", "openmetrics", "html")


def write(findings: Findings, format: str, out: TextIO) -> None:
    import_module(f"{__name__}.{format}").write(findings, out)
