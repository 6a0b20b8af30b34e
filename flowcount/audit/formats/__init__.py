"""One module for each report format. Each has `write(report, out)`."""

from importlib import import_module
from typing import TextIO

from flowcount.audit.report import Report

FORMATS = ("table", "json", "csv", "prometheus", "openmetrics", "html")


def write(report: Report, format: str, out: TextIO) -> None:
    import_module(f"{__name__}.{format}").write(report, out)
