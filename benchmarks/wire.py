"""A veth pair between two test hosts, and a flood to send over it."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.measure import CORES, FLOWCOUNT
from tests.support.daemon import Daemon
from tests.support.network import Network


class Wire:
    """Packets leave `peer` on peer0 and reach `watched` on eth0, which then drops them."""

    def __init__(self, network: Network, scratch: Path) -> None:
        self.watched, self.peer = network.pair()
        self.sent = 0
        self.scratch = scratch
        source = Path(__file__).with_name("sender.c")
        compiler = ["cc", "-O2", "-Wall", "-Wextra", "-Werror"]
        subprocess.run([*compiler, source, "-o", scratch / "sender"], check=True)

    def flood(self, packets: int, link: str = "peer0") -> float:
        """Seconds to send that many new flows."""
        self.sent += packets
        return self.send(link, self.sent - packets, packets)

    def send(self, link: str, first: int, packets: int, *file: Path) -> float:
        """Seconds to send those flows; or, given a file of 60-byte frames, those of its frames."""
        sender = [self.scratch / "sender", link, first, packets, *file]
        command = [*self.peer.prefix, "taskset", "-c", CORES[0], *sender]
        return float(subprocess.check_output(list(map(str, command)), timeout=120))

    @contextmanager
    def daemon(self, *flags: object) -> Iterator[Any]:
        program = ["taskset", "-c", CORES[1], FLOWCOUNT]
        daemon = Daemon(
            self.scratch / f"{time.time_ns()}.log", *flags, host=self.watched, program=program
        )
        try:
            yield daemon.ready()
        finally:
            daemon.stop()
