"""Real tools, through the kernel, Prometheus and Alertmanager, with the shipped configs.

Each case has a link of its own to the watched host. No host has a route beyond its links, so
nothing can leave the namespaces, not even a reply to a forged address.
"""

import json
import re
import subprocess
import threading
import time
from contextlib import ExitStack
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import yaml

from tests.support import ROOT, eventually, need_tools
from tests.support.network import connect, udp_frame
from tests.support.prometheus import RULES

SECONDS = 90  # long enough for a second alert, if there were one
WITHIN = 30  # a step, a scrape and an evaluation, of 10 s each
NMAP = "nmap -n --max-retries 1"
# Linux refuses one UDP port a second. Without a rate, nmap would take a quarter of an hour.
TOOLS = {
    "syn": f"{NMAP} -sS {{host}}",
    "udp": f"{NMAP} -sU --min-rate 200 {{host}}",
    "ping": f"{NMAP} -sn {{host}}/24",
    "curl": "curl --silent --noproxy * --rate 20/s http://{host}:8000/[1-1200]",
    "iperf": "iperf3 --client {host} --time 60 --parallel 16 --bitrate 1M",
}
LINKS = [*TOOLS, "flood"]
# On a link with no past, a flood of a silent host is named from 10,000 contacts.
FLOOD_RATE, FLOOD_SECONDS, FLOOD_THRESHOLD = 4000, 5, 10_000


def host_on(link):
    return f"10.77.{LINKS.index(link)}.1"


def peer_on(link):
    return f"10.77.{LINKS.index(link)}.2"


class Handler(BaseHTTPRequestHandler):
    """The web server of the ordinary load, and Alertmanager's webhook."""

    def do_GET(self):
        self.send_response(204)
        self.end_headers()

    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.alerts += [(time.time(), each) for each in message["alerts"]]
        self.do_GET()

    def log_message(self, *_):
        pass


def serve(stack, host, address):
    with host.inside():
        server = stack.enter_context(HTTPServer(address, Handler))
    server.alerts = []
    threading.Thread(target=server.serve_forever).start()
    stack.callback(server.shutdown)
    return server


def launch(stack, host, command, log):
    with log.open("w") as output:
        process = subprocess.Popen(
            [*host.prefix, *command.split()], cwd=log.parent, stdout=output, stderr=output
        )
    stack.callback(process.wait, 30)
    stack.callback(process.terminate)
    return process


def start_monitoring(stack, host, folder):
    """Returns the list that the webhook fills, and how long Alertmanager holds an attack back."""
    routing = yaml.safe_load((RULES / "alertmanager.yml").read_text())
    for receiver in routing["receivers"]:
        receiver["webhook_configs"] = [{"url": "http://127.0.0.1:8001", "send_resolved": False}]
    scraping = yaml.safe_load((RULES / "prometheus.yml").read_text())
    scraping["rule_files"] = [str(RULES / name) for name in scraping["rule_files"]]
    scraping["alerting"] = {
        "alertmanagers": [{"static_configs": [{"targets": ["127.0.0.1:9093"]}]}]
    }
    webhook = serve(stack, host, ("127.0.0.1", 8001))
    for program, config, flags, ready in (
        ("prometheus-alertmanager", routing, "--cluster.listen-address= --storage.path=sent", 9093),
        ("prometheus", scraping, "--storage.tsdb.path=data", 9090),
    ):
        (folder / f"{program}.yml").write_text(yaml.safe_dump(config))
        log, address = folder / f"{program}.log", f"127.0.0.1:{ready}"
        flags += f" --config.file={program}.yml --web.listen-address={address}"
        launch(stack, host, f"{program} {flags}", log)
        eventually(lambda log=log: "Listening on" in log.read_text(), seconds=60)
    time.sleep(6)  # Prometheus takes up its targets after five seconds
    return webhook.alerts, int(routing["route"]["routes"][0]["group_wait"].removesuffix("s"))


def flood(watched, peer):
    """Returns when it passed the threshold."""
    mac = re.search(r"link/ether (\S+)", str(watched.ip("link show flood")))[1]
    began = time.time()
    with peer.sender("peer0") as raw:
        for n in range(FLOOD_RATE * FLOOD_SECONDS):
            raw.send(udp_frame(n, f"198.18.{n % 256}.{n // 256 + 1}", host_on("flood"), mac))
            if n == FLOOD_THRESHOLD:
                passed = time.time()
            if n % 100 == 0:
                time.sleep(max(began + n / FLOOD_RATE - time.time(), 0))
    return passed


def test_one_alert_for_each_attack_and_none_for_the_load(network, start, tmp_path):
    need_tools("nmap", "curl", "iperf3", "prometheus", "prometheus-alertmanager")
    watched, peers = network.host(), {link: network.host() for link in LINKS}
    for link, peer in peers.items():
        connect(watched, link, peer, "peer0")
        watched.ip(f"address add {host_on(link)}/24 dev {link}")
        peer.ip(f"address add {peer_on(link)}/24 dev peer0")
    daemon = start("--config", ROOT / "config" / "flowcount.yaml", host=watched, listen=None)

    with ExitStack() as stack:
        serve(stack, watched, (host_on("curl"), 8000))
        launch(stack, watched, f"iperf3 --server --bind {host_on('iperf')}", tmp_path / "server")
        alerts, group_wait = start_monitoring(stack, watched, tmp_path)
        began, tools = {}, {}  # a scan's delay counts from its start, which is before its threshold
        for link, command in TOOLS.items():
            began[link], log = time.time(), tmp_path / link
            tools[link] = launch(stack, peers[link], command.format(host=host_on(link)), log)
        began["flood"] = flood(watched, peers["flood"])
        time.sleep(began["syn"] + SECONDS - time.time())
        assert {link: each.poll() for link, each in tools.items()} == dict.fromkeys(TOOLS, 0)
        backends = {each.labels["backend"] for each in daemon.metrics().all("capture_up")}

    print(f"\n{daemon.log}\ncounted by {', '.join(backends)}")
    named, delays = [], []
    for received, alert in alerts:
        labels, fired = alert["labels"], datetime.fromisoformat(alert["startsAt"]).timestamp()
        named.append((link := labels.get("interface"), labels["alertname"], labels.get("who")))
        delays.append([each - began.get(link, 0) for each in (fired, received - group_wait)])
        print(f"{link}: fired after {delays[-1][0]:.0f} s, sent {received - fired:.0f} s later")
    assert sorted(named) == [
        ("flood", "FlowcountSourceFlood", host_on("flood")),
        *((link, "FlowcountPortScan", peer_on(link)) for link in ("ping", "syn", "udp")),
    ]
    assert max(map(max, delays)) <= WITHIN + 3  # the tools take a moment to start
