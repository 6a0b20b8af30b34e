"""What people read never contradicts itself. Programs get the unbiased figures."""

import re

import pytest

from tests.support import NEEDS_LIBPCAP, SAMPLES, cli, cli_json
from tests.support.captures import T0, Pcapng, flows, pcap, write

TINY = ("--k", 8, "--m", 4)


def figures(text, first):
    """The numbers of each line that starts so."""
    lines = (line for line in text.splitlines() if re.match(first, line))
    return [
        [int(n.replace(",", "")) for n in re.findall(r"(?<=[ ~])[\d,]+(?= |$)", line)]
        for line in lines
    ]


@NEEDS_LIBPCAP
def test_the_syns_of_the_flood():
    flags = ("replay", SAMPLES / "flood.pcap", "--filter", "tcp[tcpflags] == tcp-syn")
    unbiased = cli_json(*flags)
    assert unbiased["distinct"]["flow"]["upper"] > unbiased["packets"]
    flow, conversation = figures(cli(*flags)[0], "flow |conversation")
    assert max(conversation) <= max(flow) <= unbiased["packets"]
    assert conversation[0] <= flow[0]


@pytest.mark.parametrize("seed", range(8))
def test_interfaces_and_intervals_stay_within_their_whole(seed):
    section = Pcapng().interface(b"eth0").interface(b"eth1")
    for number, frame in enumerate(flows(range(900))):
        section.packet(frame, number < 20, (T0 + (number < 10)) * 10**6)
    out = cli("replay", "-", "--interval", "1s", "--seed", seed, *TINY, stdin=bytes(section))[0]
    (flow, _, upper), (conversation, *_) = figures(out, "flow |conversation")
    assert conversation <= flow <= upper <= 900
    parts = figures(out, "eth|2026")
    assert len(parts) == 4
    for packets, part_flow, part_conversation, *_ in parts:
        assert part_conversation <= part_flow <= min(packets, flow)


@pytest.mark.parametrize("seed", range(4))
def test_the_parts_of_a_comparison(seed, tmp_path):
    a, b = (write(tmp_path / str(n), pcap(flows(range(n)))) for n in (30, 900))
    ((a, b, both, only_a, only_b),) = figures(
        cli("compare", a, b, "--seed", seed, *TINY)[0], "flow "
    )
    assert (max(both, only_a) <= a <= 30, max(both, only_b) <= b <= 900) == (True, True)
