"""A result that is probably not what the user wanted says why."""

import json
import shlex

import pytest
from scapy.layers.l2 import Dot1Q
from scapy.layers.ppp import PPPoE

from tests.support import NEEDS_LIBPCAP, SAMPLES, cli, cli_json, counts_in, eventually
from tests.support.captures import flows, pcap, write
from tests.support.daemon import QUICK
from tests.support.network import udp_packet
from tests.support.table import PLAIN, TCP4, TUNNELS, WIFI_HEADER, ether

FRAMES = {case.name: case.frame for case in PLAIN + TUNNELS}
UNKNOWN = bytes(ether(type=0x88B5) / bytes(46))


def notes(frames, *flags, link_type=1):
    out, err = cli("replay", "-", "--format", "json", *flags, stdin=pcap(frames, link_type))
    found = json.loads(out)["notes"]
    assert err == "".join(f"flowcount: note: {note}\n" for note in found)
    return " ".join(found)


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("*.pcap")), ids=lambda path: path.stem)
@pytest.mark.parametrize("flags", [(), pytest.param(("--filter", "tcp"), marks=NEEDS_LIBPCAP)])
def test_ordinary_captures_stay_quiet(sample, flags):
    assert cli("replay", sample, *flags)[1] == ""


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (UNKNOWN, "hold no IP: the commonest are of EtherType 0x88b5"),
        (bytes(ether() / Dot1Q(type=0x88B5) / bytes(46)), "EtherType 0x88b5"),
        (FRAMES["macsec encrypted"], "0x88e5 (encrypted MACsec)"),
        (FRAMES["vxlan"], "in a tunnel (VXLAN), so only its ends were counted"),
        (FRAMES["erspan 2"], "ERSPAN"),
        (FRAMES["tzsp"], "TZSP"),
        (FRAMES["ethernet in srv6"], "--decapsulate"),
    ],
    ids=range(7),
)
def test_it_speaks_only_of_most_packets(frame, words):
    assert words in notes([frame] * 11 + flows(range(10)))
    assert not notes([frame] * 10 + flows(range(10)))


def test_a_tunnels_port_alone_is_no_tunnel():
    assert not notes([FRAMES["not vxlan"]] * 9)
    assert not notes([FRAMES["vxlan"]] * 9, "--decapsulate")


@pytest.mark.parametrize(
    ("header", "labelled", "words"),
    [(b"", 1, "raw IP"), (WIFI_HEADER, 1, "802.11"), (flows([0])[0][:14], 101, "Ethernet")],
)
def test_mislabelled_frames_are_named_and_the_flag_mends_them(header, labelled, words):
    frames = [header + udp_packet(number) for number in range(9)]
    said = notes(frames, link_type=labelled)
    assert f"look like {words}" in said
    mended = cli_json("replay", "-", *said.split()[-2:], stdin=pcap(frames, labelled))
    assert (counts_in(mended)["flow"], mended["notes"]) == (9, [])
    assert mended["parameters"]["link_type"] == said.split()[-1]


@NEEDS_LIBPCAP
@pytest.mark.parametrize(("tag", "word"), [(Dot1Q(), "vlan"), (PPPoE() / b"\x00\x21", "pppoes")])
def test_the_form_that_it_gives_for_a_filter_works(tag, word):
    frames = [bytes(ether() / tag / TCP4)] * 3 + [FRAMES["ipv4 tcp"], FRAMES["qinq"]]
    said = notes(frames, "--filter", "tcp")
    assert "left out 3 packets" in said
    assert f"{word} and" in said
    mended = cli_json("replay", "-", "--filter", shlex.split(said)[-1], stdin=pcap(frames))
    assert (mended["packets"], mended["notes"]) == (4, [])


@pytest.mark.parametrize("format", ["table", "html"])
def test_the_report_has_it_too(format):
    assert "Note: most packets" in cli("replay", "-", "--format", format, stdin=pcap([UNKNOWN]))[0]


def test_a_played_file_logs_it(start, tmp_path):
    daemon = start("--pcap", write(tmp_path / "raw", pcap([udp_packet(1)])), "--speed", "max")
    daemon.played()
    assert daemon.log.count("--link-type raw") == 1


@pytest.mark.parametrize("backend", ["ebpf", "ring"])
@pytest.mark.parametrize(
    ("frame", "words"),
    [(UNKNOWN, "EtherType 0x88b5"), (FRAMES["vxlan"], "(VXLAN)"), (FRAMES["lldp"], None)],
    ids=["unknown", "tunnel", "idle"],
)
def test_a_link_logs_it_once(backend, frame, words, network, start):
    watched, peer = network.pair()
    daemon = start("eth0", *QUICK, "--backend", backend, host=watched)
    for sent in (30, 60):
        peer.send("peer0", [frame] * 30)
        daemon.counted("eth0", sent)
    eventually(lambda: daemon.log.count("warning"), 1 if words else 0)
    assert not words or words in daemon.log
