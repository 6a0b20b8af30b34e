"""The shipped rules, in Prometheus's own rule engine."""

from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from flowcount.capture.files.playback import Playback
from flowcount.capture.plan import CapturePlan
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.feeds.feed import Interface, new_meter
from flowcount.daemon.readings import read_all
from flowcount.sketch.counts import Step
from tests.support import SAMPLES, need_tools, run
from tests.support.prometheus import RULES

CASES = Path(__file__).with_name("alert_cases.yml")
RULE_FILES = [RULES / "alerts.yml", RULES / "fleet.yml"]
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


def assert_firing(tmp_path, series, seconds_apart, alerts):
    """Those alerts, and no other, fire at some time while the series last."""
    steps = max(len(values.split()) for values in series.values())
    ever_fired = 'count by (alertname) (count_over_time(ALERTS{alertstate="firing"}[1d])) > bool 0'
    test = {
        "interval": f"{seconds_apart}s",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {
                "expr": ever_fired,
                "eval_time": f"{(steps - 1) * seconds_apart}s",
                "exp_samples": [
                    {"labels": f'{{alertname="Flowcount{name}"}}', "value": 1} for name in alerts
                ],
            }
        ],
    }
    suite = {
        "rule_files": list(map(str, RULE_FILES)),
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
        assert {bool(case["fires"]) for case in cases if case["about"] == name} == {True, False}


@pytest.mark.parametrize("case", yaml.safe_load(CASES.read_text()), ids=lambda case: case["name"])
def test_alert(case, tmp_path):
    series = {}
    for name, runs in case["series"].items():
        minutes = [value for value, count in runs for _ in range(count)]
        if "_total" in name:  # given as a rate a minute
            minutes = [sum(minutes[:n]) for n in range(len(minutes))]
        series[name] = " ".join(map(str, minutes))
    assert_firing(tmp_path, series, 60, case["fires"])


@pytest.mark.parametrize(
    ("sample", "alerts"),
    [("ordinary", []), ("scan", ["PortScan"]), ("flood", ["SourceFlood", "FlowSurge"])],
)
def test_the_samples_trip_their_alerts(sample, alerts, tmp_path):
    """The series are the daemon's own, one reading for each step of the capture's clock."""
    settings, series = Settings(pcap=sample), defaultdict(list)
    meter = new_meter(settings, settings.counting, 0, ("both",), now=-1)
    playback = Playback(str(SAMPLES / f"{sample}.pcap"), CapturePlan(meter.layout))
    busy = dict(playback.steps(settings.step))
    for step in range(max(busy) + 1):
        meter.close_step(step, Step({"both": busy[step]}) if step in busy else None, 1, 6)
        interfaces = {sample: Interface(meter, settings.counting, "file", True)}
        for family, labels, value, _ in read_all(settings, interfaces, 0):
            pairs = ",".join(
                f'{name}="{label}"' for name, label in zip(family.labels, labels, strict=True)
            )
            series[f"{family.name}{{{pairs}}}"].append(str(float(value)))
    assert_firing(tmp_path, {name: " ".join(values) for name, values in series.items()}, 10, alerts)
