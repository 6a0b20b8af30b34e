import gzip
import json
import struct

import pytest

from flowcount import replay
from tests.support import SAMPLES, cli, cli_json, counts_in, refusal
from tests.support.captures import T0, flows, pcap, write
from tests.support.exports import (
    IPV4,
    WRITERS,
    carried,
    data,
    described,
    flow,
    fragments,
    message,
    netflow5,
    sampled,
    template,
)
from tests.support.hosts import connection, frame

FLOWS = [flow(n) for n in range(30)]
TEMPLATE, DATA = message(9, template(9, 256, IPV4)), message(9, data(256, FLOWS), sequence=1)


def capture(tmp_path, frames, name="exports.pcap"):
    return write(tmp_path / name, pcap(frames))


@pytest.mark.parametrize("protocol", WRITERS)
def test_exports_among_other_traffic_compare_equal_to_the_packets(protocol, tmp_path):
    dns = carried(b"\0\x09\1\0\0\1" + bytes(6) + b"\7example\3com\0\0\1\0\1", sender="192.0.2.53")
    exports = capture(tmp_path, [*flows(range(9)), dns, carried(WRITERS[protocol](FLOWS))])
    packets = capture(tmp_path, [each.frame for each in FLOWS], "packets.pcap")
    report = cli_json("replay", "--exports", exports)
    assert counts_in(report) == counts_in(cli_json("replay", packets))
    assert (report["exports"]["datagrams"], report["exports"]["records"]) == (1, 30)
    assert [each["name"] for each in report["interfaces"]] == ["192.0.2.1"]
    compared = cli_json("compare", "--exports", packets, exports)["distinct"]["flow"]
    assert (compared["both"]["estimate"], compared["jaccard"]) == (30, 1)
    assert cli_json("who", "--exports", exports) == cli_json("who", packets)


def test_templates_carry_over_files_and_into_a_time_range(tmp_path):
    capture(tmp_path, [(T0, carried(TEMPLATE))], "1.pcap")
    second = capture(tmp_path, [(T0 + 70, carried(DATA))], "2.pcap")
    report = replay(tmp_path, exports=True, jobs=4, since=T0 + 5, interval="1m").to_dict()
    assert [(row["start"][11:16], counts_in(row)["flow"]) for row in report["intervals"]] == [
        ("00:01", 30)
    ]
    out, err = cli("replay", "--exports", second, "--format", "json", status=3)
    assert json.loads(out)["exports"]["skipped"]["no_template"] == 1
    assert "before its template" in err


@pytest.mark.parametrize("sender", ["192.0.2.1", "2001:db8::1"])
def test_fragments_are_joined_in_any_order_or_else_reported(sender, tmp_path):
    first, second = (
        list(fragments(described(10, part), sender, size=160, identifier=n))
        for n, part in enumerate((FLOWS[:15], FLOWS[15:]))
    )
    mixed = [frame for pair in zip(first[::-1], second, strict=True) for frame in pair]
    assert (
        counts_in(cli_json("replay", "--exports", capture(tmp_path, [first[-1], *mixed])))["flow"]
        == 30
    )
    report = cli_json("replay", "--exports", capture(tmp_path, first[:-1] + second), status=3)
    assert (report["exports"]["records"], report["exports"]["skipped"]["fragment"]) == (15, 1)


@pytest.mark.parametrize("protocol", WRITERS)
def test_a_short_snap_length_is_named(protocol, tmp_path):
    cut = capture(tmp_path, [carried(WRITERS[protocol](FLOWS))[:400]])
    assert "snap length" in cli("replay", "--exports", cut, status=3)[1]


def test_an_ipfix_file(tmp_path):
    messages = b"".join(described(10, FLOWS[n::3], sequence=10 * n, time=T0 + n) for n in range(3))
    path = write(tmp_path / "flows.ipfix.gz", gzip.compress(messages))
    report = cli_json("replay", "--exports", path)
    assert (counts_in(report)["flow"], report["last_packet"]) == (30, "2026-01-01T00:00:02Z")
    assert "--exports" in refusal("replay", path, status=1)
    assert (
        counts_in(cli_json("replay", "--exports", "-", stdin=messages[:-9], status=3))["flow"] == 20
    )


def test_the_flag_is_suggested_and_questioned(tmp_path):
    assert "give --exports" in cli("replay", capture(tmp_path, [carried(netflow5(FLOWS))] * 500))[1]
    assert not cli("replay", capture(tmp_path, [carried(netflow5(FLOWS)), *flows(range(500))]))[1]
    assert "drop --exports" in cli("replay", "--exports", SAMPLES / "ordinary.pcap")[1]
    assert "only templates" in cli("replay", "--exports", capture(tmp_path, [carried(TEMPLATE)]))[1]


def test_sampled_counts_read_at_least_wherever_they_go(tmp_path):
    path, saved = capture(tmp_path, [carried(sampled(FLOWS, rate=1000))]), tmp_path / "saved"
    report = cli_json("replay", "--exports", path, "--who", "--save", saved)
    assert (report["exports"]["sampled"], counts_in(report)["flow"]) == (True, 30)
    for command, words in (
        (("replay", "--exports", path), "at least 30"),
        (("replay", "--exports", path, "--format", "html"), "at least 30"),
        (("merge", saved), "at least 30"),
        (("who", saved), "at least 5"),
        (("compare", saved, saved), "at least these"),
    ):
        assert words in cli(*command)[0]
    assert (
        "at least"
        not in cli("replay", "--exports", capture(tmp_path, [carried(sampled(FLOWS))]))[0]
    )


def test_what_would_be_a_false_all_clear_has_a_note(tmp_path):
    path = capture(tmp_path, [carried(netflow5([each._replace(flags=0) for each in FLOWS]))])
    assert "have no flags" in cli("who", "--exports", path)[1]
    assert "pick datagrams" in cli("replay", "--exports", path, "--since", "2030-01-01")[1]
    assert "left out all 1 packets" in cli("who", path, "--since", "2030-01-01")[1]


@pytest.mark.parametrize(("later", "records"), [(20, 30), (3600, 0)])
def test_old_fragments_are_not_joined(later, records, tmp_path):
    first, *rest = fragments(netflow5(FLOWS), size=800)
    path = capture(tmp_path, [(T0, first), *((T0 + later, each) for each in rest)])
    exports = replay(path, exports=True).to_dict()["exports"]
    assert (exports["records"], exports["skipped"]["fragment"]) == (records, not records)


@pytest.mark.parametrize(("later", "records"), [(3600, 30), (3 * 3600, 0)])
def test_templates_expire(later, records, tmp_path):
    path = capture(tmp_path, [(T0, carried(TEMPLATE)), (T0 + later, carried(DATA))])
    assert replay(path, exports=True).to_dict()["exports"]["records"] == records


def test_a_template_in_use_does_not_expire(tmp_path):
    hourly = [(T0 + n * 3600, carried(message(9, data(256, FLOWS), sequence=n))) for n in (1, 2, 3)]
    path = capture(tmp_path, [(T0, carried(TEMPLATE)), *hourly])
    assert replay(path, exports=True).to_dict()["exports"]["records"] == 90


def test_what_cannot_be_read_is_named_beside_a_good_exporter(tmp_path):
    def segment(payload):
        ip = struct.pack("!7H", 0x0800, 0x4500, 40 + len(payload), 0, 0, 0x4006, 0)
        return bytes(12) + ip + bytes([192, 0, 2, 8]) * 2 + bytes(12) + b"\x50" + bytes(7) + payload

    good, whole = carried(netflow5(FLOWS[:5])), described(10, FLOWS, time=T0)
    report = cli_json("replay", "--exports", capture(tmp_path, [good, segment(whole * 2)]))
    assert report["exports"]["records"] == 65
    sums = carried(struct.pack("!HH18xBB32x", 8, 1, 1, 2), sender="192.0.2.8")
    for other, name in ((segment(whole[:200]), "over TCP"), (sums, "NetFlow v8")):
        path = capture(tmp_path, [(T0, good), (T0, other)])
        said = cli("replay", "--exports", path, status=3)[1]
        assert name in said
        assert "192.0.2.8" in said


def test_several_senders_are_named(tmp_path):
    numbers = [first + n for n in range(4) for first in (0, 50_000)]
    path = capture(tmp_path, [carried(netflow5(FLOWS[:1], sequence=n)) for n in numbers])
    assert "192.0.2.1: it looks like several senders" in cli("replay", "--exports", path)[1]


@pytest.mark.parametrize("cause", ["sampling", "only SYNs"])
def test_without_the_acks_nobody_is_called_a_scanner(cause, tmp_path):
    if cause == "sampling":
        syns = [flow(0, dst_port=n) for n in range(600)]
        frames = [carried(sampled(syns[n::6], rate=64, sequence=n)) for n in range(6)]
        flags = ["--exports"]
    else:
        ends = "192.0.2.5", "198.51.100.5", 40_000
        frames = [frame(*each) for n in range(600) for each in connection(*ends, n)]
        flags = ["--filter", "tcp[tcpflags] & tcp-syn != 0"]
    path = capture(tmp_path, frames)
    out, err = cli("who", path, *flags)
    assert cause in err
    assert "Failed connections" not in out
    page = cli("replay", path, *flags, "--who", "--format", "html")[0]
    assert "no lower bound" in page
    assert "as a scanner does" not in page
    views = replay_views(path, flags)
    assert {(each["unconfirmed"], each["total"]["lower"]) for each in views} == {(True, 0)}


def replay_views(path, flags):
    views = cli_json("replay", path, *flags, "--who")["views"]
    return [each for each in views if each["count"] == "half_open"]


def test_a_scan_with_no_ack_at_all_is_still_a_scan(tmp_path):
    path = capture(tmp_path, [flow(0, dst_port=n).frame for n in range(50)])
    assert {each["total"]["lower"] for each in replay_views(path, ["--filter", "tcp"])} == {50}


@pytest.mark.parametrize(
    ("start", "way"),
    [
        (b"\x0c\xa5\2\0" + bytes(60), "nfreplay -r"),
        (b"#separator \\x09\n#set_separator\t,\n", "Zeek"),
        (b'{"ts":1.5,"uid":"C1","id.orig_h":"192.0.2.1"}\n', "Zeek"),
        (b'{"timestamp":"2026-01-01","flow_id":7,"event_type":"flow"}\n', "Suricata"),
        (b"version account-id interface-id srcaddr dstaddr srcport\n", "update_flows"),
        (b"2 123456789012 eni-0a1b 192.0.2.1 192.0.2.2 1 2 6\n", "update_flows"),
        (b'{"records":[{"category":"NetworkSecurityGroupFlowEvent"}]}\n', "update_flows"),
        (b'{"jsonPayload":{"connection":{"dest_ip":"192.0.2.1"}}}\n', "update_flows"),
    ],
)
def test_files_of_flows_get_the_way_forward(start, way, tmp_path):
    assert way in refusal("replay", write(tmp_path / "flows", start), status=1)
