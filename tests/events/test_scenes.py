"""What the judge makes of each scene, and whether its command shows the evidence."""

import shlex
from functools import cache

import pytest

import flowcount
from flowcount.cli import main
from flowcount.units import SECOND, parse_time
from tests.events.scenes import LOUD, PAST, QUIET, office
from tests.support.captures import T0, pcap, write

ordinary = cache(office)


def captured(scene, folder):
    onset = PAST * scene.past
    packets = [(onset + at, each) for at, each in scene.packets()]
    packets += ordinary(max(round(max(at for at, _ in packets)) + 1, onset + 100))
    packets.sort(key=lambda each: each[0])
    return write(folder / "scene.pcap", pcap((T0 + at, each) for at, each in packets))


@pytest.mark.parametrize("scene", QUIET, ids=lambda scene: scene.name)
def test_it_is_quiet(scene, tmp_path):
    assert flowcount.replay(captured(scene, tmp_path), who="flow").events == []


@pytest.mark.parametrize("scene", LOUD, ids=lambda scene: scene.name)
def test_it_is_one_event_whose_command_lists_something(scene, tmp_path, capfd):
    (event,) = flowcount.replay(captured(scene, tmp_path), who="flow").events
    assert f"{event['kind']} {event['who']}" == scene.event
    assert scene.says in event["summary"]
    late = parse_time(event["start"]) / SECOND - T0 - PAST * scene.past
    assert 0 <= late <= (200 if "builds up" in scene.name else 60)
    assert main(shlex.split(event["command"])[1:]) == 0
    assert "%  " in capfd.readouterr().out  # a row, with its share
