"""A thread in which the C counts, until it is told to stop."""

import logging
import os
import threading
from collections.abc import Callable

from flowcount.errors import reason

log = logging.getLogger(__name__)


class Pump:
    """`name` says in the log what has stopped, if the thread fails."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._stop = os.eventfd(0, os.EFD_CLOEXEC)
        self._thread: threading.Thread | None = None

    @property
    def failed(self) -> bool:
        return bool(self._thread and not self._thread.is_alive())

    def start(self, work: Callable[[int], None]) -> None:
        """`work` is given a descriptor, and must return once that is readable."""
        self._thread = threading.Thread(target=self._run, args=[work], daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[int], None]) -> None:
        try:
            work(self._stop)
        except Exception as error:
            log.error(
                "%s failed (%s), and starts again at the next step", self._name, reason(error)
            )

    def stop(self) -> None:
        if self._thread:
            os.eventfd_write(self._stop, 1)
            self._thread.join()
            os.eventfd_read(self._stop)
            self._thread = None

    def close(self) -> None:
        self.stop()
        os.close(self._stop)
