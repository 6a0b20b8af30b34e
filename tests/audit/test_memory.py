"""Samples take memory as they fill, and a lack of it is never a low count."""

import sys

import pytest

from flowcount.cli.dispatch import run_command
from tests.support import run
from tests.support.captures import Pcapng, write
from tests.support.network import udp_frame

LIMIT = """
import resource, sys
def allow(more):
    with open("/proc/self/statm") as status:
        size = int(status.read().split()[0]) * resource.getpagesize() + more
    resource.setrlimit(resource.RLIMIT_AS, (size, resource.RLIM_INFINITY))
"""
MANY_INTERFACES = """
from flowcount import replay
allow(300 << 20)
print(replay(sys.argv[1], who=True, k=8, m=64, jobs=1).packets)
"""
STARVED = """
from flowcount.audit.replay import replay_layout, sampling_for
from flowcount.sketch.tally import Tally
tally = Tally(replay_layout(None, 8, 64, "flow", 0)._replace(sampling=sampling_for("flow", "1GiB")))
allow(1 << 20)
tally.core.add_packet(bytes.fromhex(sys.argv[1]), 1)
allow(1 << 30)
try:
    tally.finish()
except MemoryError:
    print("refused")
"""


def test_quiet_interfaces_do_not_take_their_whole_budget(tmp_path):
    section = Pcapng()
    for number in range(100):
        section.interface(b"vlan%d" % number).packet(udp_frame(number), number)
    capture = write(tmp_path / "many", section)
    assert run(sys.executable, "-c", LIMIT + MANY_INTERFACES, capture) == b"100\n"


def test_a_sample_that_could_not_grow_is_not_shown():
    assert run(sys.executable, "-c", LIMIT + STARVED, udp_frame(1).hex()) == b"refused\n"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("replay a", "give a smaller --memory"),
        ("replay a --format html", "--who-memory"),
        ("replay a --who", "--who-memory"),
        ("who a", "give a smaller --memory"),
        ("merge a", "fewer files"),
    ],
)
def test_the_advice_names_what_took_the_memory(arguments, advice, monkeypatch, capfd):
    def exhaust(_):
        raise MemoryError

    monkeypatch.setattr(f"flowcount.cli.{arguments.split()[0]}.run", exhaust)
    assert run_command(arguments.split()) == 1
    assert advice in capfd.readouterr().err
