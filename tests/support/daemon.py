"""A real `flowcount run`, and its metrics."""

import http.client
import os
import re
import signal
import subprocess
from contextlib import nullcontext
from functools import lru_cache

from prometheus_client.parser import text_string_to_metric_families

from tests.support import FLOWCOUNT, eventually

QUICK = ("--step", "200ms", "--windows", "2s,1m")


def with_only(*capabilities):
    """The verifier is far stricter without CAP_PERFMON, so tests never run with all of root's."""
    return ["setpriv", "--bounding-set=" + ",".join(["-all", *(f"+{c}" for c in capabilities)])]


@lru_cache(maxsize=256)
def _samples_in(text):
    """Waiting tests scrape many times a step, and the parser is slow. Few families change."""
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


class Metrics:
    def __init__(self, text):
        families = re.split(r"(?m)^(?=# HELP )", text)
        self.samples = [sample for family in families for sample in _samples_in(family)]

    def all(self, name, **labels):
        return [
            sample
            for sample in self.samples
            if sample.name in (name, f"flowcount_{name}")
            and labels.items() <= sample.labels.items()
        ]

    def get(self, name, **labels):
        """The value of the one series that matches; None if there is none."""
        found = self.all(name, **labels)
        assert len(found) <= 1, found
        return found[0].value if found else None

    def distinct(self, interface, direction="both", key="flow", window="1m", name="distinct"):
        return self.get(name, interface=interface, direction=direction, key=key, window=window)


class Daemon:
    def __init__(
        self,
        log_path,
        *flags,
        host=None,
        capabilities=("net_raw", "bpf"),
        listen="127.0.0.1:0",
        program=FLOWCOUNT,
        environment=None,
    ):
        self.host, self._log_path, self.tls = host, log_path, None
        prefix = [*host.prefix, *(with_only(*capabilities) if capabilities else ())] if host else []
        command = [*prefix, *program, "run", *flags, *(("--listen", listen) if listen else ())]
        with open(log_path, "w") as log:
            self.process = subprocess.Popen(
                list(map(str, command)), stderr=log, env=os.environ | (environment or {}), cwd="/"
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def ready(self):
        eventually(lambda: "serving" in self.log or self.process.poll() is not None, seconds=90)
        found = re.search(r"serving (https?://\[?(.+?)\]?:(\d+))/metrics", self.log)
        assert found, self.log
        self.url, self.address = found[1], (found[2], int(found[3]))
        return self

    def get(self, path, headers=None, method="GET"):
        connection = http.client.HTTPConnection(*self.address, timeout=8)
        if self.tls:
            connection = http.client.HTTPSConnection(*self.address, timeout=8, context=self.tls)
        try:
            with self.host.inside() if self.host else nullcontext():
                connection.request(method, path, headers=headers or {})
            response = connection.getresponse()
            response.body = response.read()
            return response
        finally:
            connection.close()

    def metrics(self):
        response = self.get("/metrics")
        assert response.status == 200
        return Metrics(response.body.decode())

    def counted(self, interface, packets, direction="both"):
        """The metrics, once that many packets are in closed steps."""
        labels = {"interface": interface, "direction": direction}
        eventually(lambda: self.metrics().get("packets_total", **labels), packets)
        return self.metrics()

    def wait_up(self, interface, up=1):
        eventually(lambda: self.metrics().get("capture_up", interface=interface), up)

    def played(self):
        eventually(lambda: self.metrics().get("capture_up"), 0)
        return self.metrics()

    def reload(self):
        before = self.log.count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.log.count("reloaded"), before + 1)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(signal.SIGCONT)
        self.process.send_signal(how)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
