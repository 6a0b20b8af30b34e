"""The shipped rules, in Prometheus's own rule engine."""

from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from flowcount.capture.files.playback import Playback
from tests.monitoring.scenes import SCENES, browsing
from tests.support import FIXTURES, SAMPLES, need_tools, run
from tests.support.captures import T0, pcap, write
from tests.support.hosts import frame
from tests.support.made_up import MadeUpDaemon
from tests.support.prometheus import RULES

CASES = Path(__file__).with_name("alert_cases.yml")
RULE_FILES = [RULES / "alerts.yml", RULES / "fleet.yml"]
RELEASED_RULES = FIXTURES / "version-2.alerts.yml"
TRAFFIC_ALERTS = ("PortScan", "SourceFlood", "FlowSurge")
ALERTS = [
    rule
    for path in RULE_FILES
    for group in yaml.safe_load(path.read_text())["groups"]
    for rule in group["rules"]
    if "alert" in rule
]


@pytest.fixture(autouse=True)
def promtool():
    need_tools("promtool")


def assert_firing(tmp_path, series, seconds_apart, alerts, since=0, rules=RULE_FILES):
    """Those alerts and no other fire at some time after `since`, once each for the whole link.

    An alert is its name, or its name and the host in its `who` label.
    """
    end = (max(len(values.split()) for values in series.values()) - 1) * seconds_apart
    fired = f'count_over_time(ALERTS{{alertstate="firing"}}[{end - since + 1}s])'
    expected = [each.partition(" ") for each in alerts]
    test = {
        "interval": f"{seconds_apart}s",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {
                "expr": f"count by (alertname, who) ({fired})",
                "eval_time": f"{end}s",
                "exp_samples": [
                    {
                        "labels": f'{{alertname="Flowcount{name}"'
                        + (f', who="{who}"}}' if who else "}"),
                        "value": 1,
                    }
                    for name, _, who in expected
                ],
            }
        ],
    }
    suite = {
        "rule_files": list(map(str, rules)),
        "evaluation_interval": test["interval"],
        "tests": [test],
    }
    (tmp_path / "test.yml").write_text(yaml.safe_dump(suite))
    run("promtool", "test", "rules", tmp_path / "test.yml")


def test_the_config_is_valid_and_each_alert_has_a_runbook_and_both_cases():
    run("promtool", "check", "config", RULES / "prometheus.yml")
    cases = yaml.safe_load(CASES.read_text())
    for rule in ALERTS:
        name = rule["alert"].removeprefix("Flowcount")
        assert rule["annotations"]["runbook"]
        assert ("`flowcount events " in rule["annotations"]["runbook"]) == (name in TRAFFIC_ALERTS)
        outcomes = {bool(case["fires"]) for case in cases if case["about"] == name}
        assert outcomes == {True, False} or name in TRAFFIC_ALERTS[:2]  # the scenes have theirs


def test_alertmanager_takes_the_example_and_routes_attacks_apart():
    need_tools("amtool")
    config = RULES / "alertmanager.yml"
    run("amtool", "check-config", config)
    for name, receiver in (
        ("PortScan", "security"),
        ("SourceFlood", "security"),
        ("Down", "operators"),
    ):
        flags = (f"--config.file={config}", f"--verify.receivers={receiver}")
        run("amtool", "config", "routes", "test", *flags, f"alertname=Flowcount{name}")


@pytest.mark.parametrize("case", yaml.safe_load(CASES.read_text()), ids=lambda case: case["name"])
def test_alert(case, tmp_path):
    series = {}
    for name, runs in case["series"].items():
        minutes = [value for value, count in runs for _ in range(count)]
        if "_total" in name:  # given as a rate a minute
            minutes = [sum(minutes[:n]) for n in range(len(minutes))]
        series[name] = " ".join(map(str, minutes))
    # The released rules judged surges themselves, from counts that the daemon must go on giving.
    is_released = case["about"] == "FlowSurge" and not any("event" in name for name in series)
    rules = [RELEASED_RULES] if is_released else RULE_FILES
    assert_firing(tmp_path, series, 60, case["fires"], 60 * case.get("after", 0), rules)


def series_of(path):
    """The daemon's own, at the example config's sizes, for each step of the capture's clock."""
    daemon, series = MadeUpDaemon(), defaultdict(dict)
    busy = dict(Playback(str(path), daemon.plan).steps(daemon.settings.step))
    for step in range(max(busy) + 1):
        daemon.step(busy.get(step))
        for family, labels, value, _ in daemon.readings():
            pairs = ",".join(map('{}="{}"'.format, family.labels, labels))
            series[f"{family.name}{{{pairs}}}"][step] = str(float(value))
    return {
        name: " ".join(values.get(step, "stale") for step in range(max(busy) + 1))
        for name, values in series.items()
    }


def assert_both_rule_sets_fire(tmp_path, series, alerts):
    """Whoever kept a copy of the released rules must get the same alerts."""
    for rules in (RULE_FILES, [RELEASED_RULES]):
        assert_firing(tmp_path, series, 10, alerts, rules=rules)


@pytest.mark.parametrize(
    ("sample", "alerts"),
    [("ordinary", []), ("scan", ["PortScan 203.0.113.66"]), ("flood", ["SourceFlood 192.0.2.80"])],
)
def test_the_samples_trip_one_alert_each(sample, alerts, tmp_path):
    assert_both_rule_sets_fire(tmp_path, series_of(SAMPLES / f"{sample}.pcap"), alerts)


@pytest.mark.parametrize("scene", SCENES, ids=lambda scene: scene.name)
def test_scene(scene, tmp_path):
    packets = sorted(browsing(3, failing=10) + scene.packets(), key=lambda packet: packet[0])
    path = write(tmp_path / "scene.pcap", pcap((T0 + at, frame(*each)) for at, each in packets))
    named = {"PortScan": scene.scanner, "SourceFlood": scene.victim}
    alerts = [f"{alert} {who}" for alert, who in named.items() if who]
    assert_both_rule_sets_fire(tmp_path, series_of(path), alerts)
