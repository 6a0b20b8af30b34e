import gzip
import json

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
