"""The series of `networks` say what the same question to `who` does."""

import pytest

from flowcount.daemon.config.settings import Settings
from flowcount.daemon.network_readings import NetworkCounts, spelt_out
from flowcount.present import exposition as metric
from flowcount.sketch.fields import condition
from flowcount.sketch.shape import Shape
from flowcount.sketch.table import Table
from flowcount.sketch.who import Question, answer
from tests.sketch.test_shortcuts import PACKETS, overlapping_networks, sampled


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("count", ["flow", "conversation", "src_ip", "half_open"])
def test_each_series_answers_its_own_question(count, bounded):
    samples, labels = sampled(PACKETS, Shape(8, 64)), ("eth0", "in", "1m", count)
    networks = {f"net{n}": tuple(each) for n, each in enumerate(overlapping_networks())}
    expected = {}
    for side in ("src",) if count == "src_ip" else ("src", "dst"):
        for name, prefixes in networks.items():
            where = tuple(condition(f"{side}_ip", each) for each in prefixes)
            total, row = answer(samples, Question(count, (), where), 0).total, (*labels, side, name)
            expected[metric.NETWORK.name, row] = total.value
            expected[metric.NETWORK_LOWER.name, row] = total.lower if bounded else 0
            expected[metric.NETWORK_UPPER.name, row] = total.upper
    table, settings = Table.of(samples, count), Settings(networks=networks)
    readings = spelt_out([NetworkCounts.of(labels, table, settings, bounded=bounded)])
    assert {(each.family.name, each.labels): each.value for each in readings} == expected
