"""A progress bar on a terminal, and a Ctrl-C that keeps the counts so far."""

import os
import signal
from typing import TYPE_CHECKING, Self

from flowcount.audit.scan import Watcher
from flowcount.units import MIB

if TYPE_CHECKING:
    from rich.progress import Progress

_WORTH_A_BAR = 8 * MIB


class TerminalWatcher(Watcher):
    def __init__(self) -> None:
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def end(self) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._bar:
            self._bar.stop()

    def _interrupt(self, *_: object) -> None:
        self.stopped = True
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a second one ends it at once

    def begin(self, total_bytes: int | None) -> None:
        if not os.isatty(2) or (total_bytes is not None and total_bytes < _WORTH_A_BAR):
            return
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.DownloadColumn(binary_units=True),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", total=total_bytes)
        self._bar.start()

    def advance(self, size: int) -> None:
        if self._bar:
            self._bar.advance(self._task, size)
