"""A real Prometheus on loopback."""

import json
import re
import subprocess
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import yaml

from tests.support import ROOT, eventually, need_tools

RULES = ROOT / "config" / "prometheus"


class Prometheus:
    def __init__(self, port):
        self.url = f"http://127.0.0.1:{port}"

    def api(self, path, **parameters):
        url = f"{self.url}/api/v1/{path}?{urlencode(parameters)}"
        try:
            with build_opener(ProxyHandler({})).open(url, timeout=10) as response:
                return json.load(response)["data"]
        except HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read()}") from None

    def query(self, expression, **parameters):
        return self.api("query", query=expression, **parameters)["result"]

    def values(self, expression):
        return [float(series["value"][1]) for series in self.query(expression)]


@contextmanager
def prometheus(folder, targets=()):
    """Runs the shipped config, quickened, on those targets. Its data is in folder/data."""
    need_tools("prometheus")
    config = yaml.safe_load((RULES / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(RULES / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": list(targets)}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    log = folder / "prometheus.log"
    flags = ("--web.listen-address=127.0.0.1:0", "--storage.tsdb.retention.time=100y")
    with log.open("w") as output:
        command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data", *flags]
        process = subprocess.Popen(command, cwd=folder, stderr=output)
    try:
        eventually(lambda: "Server is ready" in log.read_text(), seconds=60)
        yield Prometheus(re.search(r'Listening on" .*address=127.0.0.1:(\d+)', log.read_text())[1])
    finally:
        process.terminate()
        process.wait(30)
