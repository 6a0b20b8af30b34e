"""No Grafana server runs here: its queries meet a real Prometheus, and its JSON Grafana's types."""

import json
import re
from pathlib import Path

import pytest

from tests.history.support import MIDNIGHT, Made
from tests.support import ROOT, eventually, need_tools, run
from tests.support.captures import flows
from tests.support.daemon import Metrics
from tests.support.exports import flow, netflow5, send
from tests.support.hosts import frame
from tests.support.network import A4, B4, NOBODY, connect, mac_bytes
from tests.support.prometheus import prometheus

DASHBOARD = json.loads((ROOT / "config" / "grafana" / "flowcount.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
COOKBOOK = re.findall(r"```promql\n(.*?)```", (ROOT / "docs" / "promql.md").read_text(), re.DOTALL)
NODE_MODULES = ROOT / "build" / "node" / "node_modules"
EVERYTHING = """
interfaces: [eth0, eth1]
step: 1s
groups: {wan: [eth0, eth1]}
pairs: [{from: eth0, to: eth1}]
bucket_minimum: true
state_dir: state
history: true
collect: {listen: 2055, names: {127.0.0.1: core1}}
who: {at_least: 1}
networks: {lab: [10.77.0.0/24]}
"""


def to_nobody(frame):
    return mac_bytes(NOBODY) + frame[6:]


def busy_daemon(network, start, tmp_path):
    """A daemon with every metric switched on, and a scan under way."""
    watched, peer = network.pair()
    connect(watched, "eth1", peer, "peer1")
    (tmp_path / "all.yaml").write_text(EVERYTHING)
    daemon = start("--config", tmp_path / "all.yaml", "--windows", "1m,5m,1h", host=watched)
    peer.send("peer0", flows(range(100)))
    watched.send("eth1", flows(range(50)))
    daemon.counted("eth1", 50)
    peer.send("peer0", [to_nobody(frame(A4, B4, 1024, 22))])
    daemon.counted("eth0", 101)
    peer.send("peer0", [to_nobody(frame(A4, B4, 1024, port, 0, 17)) for port in range(1, 400)])
    eventually(lambda: bool(daemon.metrics().get("event", kind="scan")))
    send(watched, 2055, [netflow5([flow(1)])])
    daemon.counted("core1", 1)
    return daemon


@pytest.fixture
def busy(network, start, tmp_path):
    return busy_daemon(network, start, tmp_path)


def test_every_query_returns_data(busy, tmp_path):
    instance = "{}:{}".format(*busy.address)
    chosen = {"instance": instance, "interface": "(eth0|eth1)", "direction": "both", "window": "1m"}

    def filled(query):
        return re.sub(r"\$(\w+)", lambda name: (chosen | {"__rate_interval": "1m"})[name[1]], query)

    with busy.host.inside(), prometheus(tmp_path, [instance]) as server:
        for query in (*QUERIES, *COOKBOOK):
            eventually(lambda: (query, bool(server.query(filled(query)))), (query, True), 30)  # noqa: B023
        offered = {}
        for variable in DASHBOARD["templating"]["list"][1:5]:
            series, label = re.fullmatch(
                r"label_values\((.*), (\w+)\)", filled(variable["query"])
            ).groups()
            offered[variable["name"]] = server.api(f"label/{label}/values", **{"match[]": series})
    assert offered == {
        "instance": [instance],
        "interface": ["core1", "eth0", "eth1"],
        "direction": ["both", "in", "out"],
        "window": ["1h", "1m", "5m"],
    }
    assert len(QUERIES) > 20
    assert len(COOKBOOK) > 5


def test_the_metrics_reference_matches_a_real_scrape(network, start, tmp_path):
    past = Made(tmp_path / "state" / "history")
    past.fill(MIDNIGHT, 1)
    past.keeper.folder.release()
    busy = busy_daemon(network, start, tmp_path)
    (tmp_path / "all.yaml").write_text(f"{EVERYTHING}keys: all\n")
    busy.reload()
    eventually(lambda: bool(busy.metrics().all("key_coverage_ratio")))
    reference = (ROOT / "docs" / "metrics.md").read_text().split("\n## In reports")[0]
    rows = re.findall(r"(?m)^\| `(flowcount_\w+)` \| ([a-z, ]*)\|", reference)
    scraped = Metrics(busy.get("/metrics").body.decode()).samples
    assert {name: set(re.findall(r"\w+", labels)) for name, labels in rows} == {
        sample.name: set(sample.labels)
        for sample in scraped
        if not sample.name.startswith("process_")
    }


@pytest.mark.parametrize(
    ("links", "status"),
    [
        ({"a": "up checked", "b": "up checked"}, "All quiet"),
        ({"a": "up checked event", "b": ""}, "1 open event"),
        ({"a": "up checked", "b": "checked"}, "Quiet, but some links are not checked"),
        ({"a": "up checked", "b": "up"}, "Quiet, but some links are not checked"),
        ({"a": "up"}, "Event detection is off"),
        ({"a": "checked"}, "No link is up"),
        ({}, "No data from the daemon"),
    ],
)
def test_the_status_is_all_quiet_only_if_every_link_is_checked(links, status, tmp_path):
    need_tools("promtool")
    panel = DASHBOARD["panels"][0]
    (mapping,) = panel["fieldConfig"]["defaults"]["mappings"]
    (value,) = [int(value) for value, each in mapping["options"].items() if each["text"] == status]
    series = [
        {"series": f'flowcount_{name}{{instance="r",interface="{link}"}}', "values": str(number)}
        for link, state in links.items()
        for name, number in {
            "capture_up": int("up" in state),
            "events_total": 0 if "checked" in state else "_",
            "event": 500 if "event" in state else "_",
        }.items()
    ]
    query = panel["targets"][0]["expr"].replace("$instance", "r").replace("$interface", "a|b")
    asked = {"expr": query, "exp_samples": [{"labels": "{}", "value": value}]}
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [asked]}
    (tmp_path / "case.yml").write_text(json.dumps({"tests": [case]}))
    assert b"SUCCESS" in run("promtool", "test", "rules", tmp_path / "case.yml")


def test_no_panel_adds_distinct_counts():
    assert not [query for query in QUERIES if re.search(r"\b(sum|avg)\b|\+", query)]
    assert not re.search(r'"stacking"|"sum"', json.dumps(DASHBOARD))


def test_the_json_fits_grafanas_types(tmp_path):
    need_tools("node")
    if not (NODE_MODULES / "@grafana" / "schema").exists():
        pytest.skip("needs Grafana's types: run `make grafana-types`")
    checks = [f"export const dashboard: Json<OnPrometheus> = {json.dumps(DASHBOARD)};"]
    for number, panel in enumerate(DASHBOARD["panels"]):
        if panel["type"] != "row":
            options = json.dumps(panel["options"])
            checks.append(
                f"export const options{number}: Json<{panel['type']}.Options> = {options};"
            )
        if panel["type"] == "timeseries":
            custom = panel["fieldConfig"]["defaults"]["custom"]
            for override in panel["fieldConfig"]["overrides"]:
                own = {each["id"]: each["value"] for each in override["properties"]}
                custom = custom | {
                    name[7:]: own[name] for name in own if name.startswith("custom.")
                }
            checks.append(
                f"export const custom{number}: Json<GraphFieldConfig> = {json.dumps(custom)};"
            )
    (tmp_path / "node_modules").symlink_to(NODE_MODULES)
    source = Path(__file__).with_name("grafana_types.ts").read_text()
    (tmp_path / "check.ts").write_text(source + "\n".join(checks))
    flags = ("--noEmit", "--strict", "--skipLibCheck", "--module", "preserve", "--target", "es2022")
    run(NODE_MODULES / ".bin" / "tsc", *flags, "check.ts", cwd=tmp_path)
