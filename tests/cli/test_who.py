"""`flowcount who` on captures and sketch files."""

import csv
import io
import json
from collections import Counter
from ipaddress import ip_network

import pytest

import flowcount
from benchmarks.traffic import capture
from flowcount.present.findings import Answer
from flowcount.present.json import answer_fields, read_answer
from flowcount.present.table import write_views
from flowcount.sketch.who import answers, parse_query
from tests.support import FIXTURES, KEYS, SAMPLES, cli, cli_json, refusal
from tests.support.captures import pcap, write
from tests.support.hosts import connection, frame, mixed
from tests.support.reference import ACK, SYN

SCAN, PACKETS = SAMPLES / "scan.pcap", mixed(6000)
FIELDS = ("src_ip", "dst_ip", "src_port", "dst_port", "flags", "protocol")


def written(path, packets):
    return write(path, pcap(frame(*each) for each in packets))


@pytest.fixture(scope="module")
def traffic(tmp_path_factory):
    return written(tmp_path_factory.mktemp("who") / "mixed.pcap", PACKETS)


def rows(view):
    fields = [each.partition("/")[0] for each in view["by"]]
    return {tuple(row[field] for field in fields): row["estimate"] for row in view["rows"]}


def standard(*arguments):
    return {
        (view["count"], *view["by"]): rows(view) for view in cli_json("who", *arguments)["views"]
    }


def plain_count(packets, count, group):
    def keys(fields, test=lambda packet: True):
        named = (dict(zip(FIELDS, packet, strict=True)) for packet in packets)
        return {tuple((field, each[field]) for field in fields) for each in named if test(each)}

    service = ("src_ip", "dst_ip", "dst_port")
    attempts = keys(service, lambda each: each["flags"] == SYN)
    found = {
        "flow": keys([field for field in FIELDS if field != "flags"]),
        "peer": keys(FIELDS[:2]),
        "attempt": attempts,
        "half_open": attempts - keys(service, lambda each: each["flags"] == ACK),
        "dst_port": keys(("dst_port", "protocol")),
    }
    return dict(Counter(group(dict(key)) for key in found[count]))


def prefix(address, ipv4, ipv6):
    return str(ip_network((address, ipv6 if ":" in address else ipv4), strict=False))


def test_the_samples_tell_their_story():
    scan, flood, ordinary = (
        standard(SAMPLES / f"{name}.pcap") for name in ("scan", "flood", "ordinary")
    )
    assert scan["half_open", "src_ip"] == {("203.0.113.66",): 4500}
    assert list(flood["half_open", "dst_ip"]) == [("192.0.2.80",)]
    assert ordinary["half_open", "src_ip"] == ordinary["half_open", "dst_ip"] == {}
    table = cli("who", SCAN)[0]
    assert "Failed connections from: TCP sources that got no answer" in table
    assert ["203.0.113.66", "4,500", "100.0%", "exact"] in map(str.split, table.splitlines())
    assert "may not be listed" in cli("who", SCAN, "--memory", "16KiB")[0]


@pytest.mark.parametrize(
    ("count", "by", "group"),
    [
        ("flow", "src_ip", lambda key: (key["src_ip"],)),
        ("flow", "protocol,dst_port", lambda key: (key["protocol"], key["dst_port"])),
        ("peer", "dst_ip/24", lambda key: (prefix(key["dst_ip"], 24, 64),)),
        (
            "attempt",
            "src_ip/23/47,dst_port",
            lambda key: (prefix(key["src_ip"], 23, 47), key["dst_port"]),
        ),
        ("half_open", "dst_ip", lambda key: (key["dst_ip"],)),
        ("dst_port", "protocol", lambda key: (key["protocol"],)),
    ],
)
def test_rows_equal_a_plain_count(count, by, group, traffic):
    (view,) = cli_json("who", traffic, "--count", count, "--by", by, "--top", 10**6)["views"]
    assert rows(view) == plain_count(PACKETS, count, group)
    assert list(rows(view).values()) == sorted(rows(view).values(), reverse=True)
    assert (view["floor"], view["total"]["estimate"]) == (1, sum(rows(view).values()))


@pytest.mark.parametrize(
    ("where", "test"),
    [
        (["dst_port=20-60"], lambda p: 20 <= p[3] <= 60),
        (
            ["src_ip=192.0.1.0/24", "protocol=udp"],
            lambda p: p[0].startswith("192.0.1.") and p[5] == 17,
        ),
        (["dst_ip=2001:db8:11::1,192.0.2.1"], lambda p: p[1] in ("2001:db8:11::1", "192.0.2.1")),
        (["src_ip=::/0"], lambda p: ":" in p[0]),
    ],
)
def test_where_on_captures_files_and_reports(where, test, traffic, tmp_path):
    expected = plain_count(list(filter(test, PACKETS)), "flow", lambda key: (key["dst_ip"],))
    flags = ["--by", "dst_ip", "--top", 9999, *(f"--where={each}" for each in where)]
    report = flowcount.replay(traffic, who=True)
    report.save(tmp_path / "saved")
    answers = [cli_json("who", source, *flags) for source in (traffic, tmp_path / "saved")]
    assert answers[0] == answers[1] == report.who(by="dst_ip", where=where, top=9999)
    assert rows(answers[0]["views"][0]) == expected


def test_a_drill_down_gets_the_whole_budget():
    flags = ("--memory", "16KiB", "--count", "peer", "--where", "protocol=udp")
    (view,) = cli_json("who", SAMPLES / "flood.pcap", *flags)["views"]
    assert view["total"]["exact"]


def test_a_proxy_is_no_scanner_and_a_spoofed_source_is_not_named(tmp_path):
    packets = [
        p
        for n in range(20_000)
        for p in connection("192.0.2.1", f"10.0.{n // 250}.{n % 250}", 9, 443)
    ]
    packets += [("192.0.2.66", "192.0.2.2", 9, port, SYN, 6) for port in range(1000)]
    packets += [(f"10.1.{n // 250}.{n % 250}", "192.0.2.80", 9, 80, SYN, 6) for n in range(30_000)]
    views = standard(written(tmp_path / "busy", packets), "--memory", "256KiB")
    assert list(views["half_open", "src_ip"]) == [("192.0.2.66",)]
    assert list(views["half_open", "dst_ip"]) == [("192.0.2.80",), ("192.0.2.2",)]


@pytest.mark.parametrize("saved_with", [None, [], ["--who"]])
def test_new_since(saved_with, tmp_path):
    old, new = (
        written(tmp_path / "old", PACKETS[:2000]),
        written(tmp_path / "new", PACKETS[1000:3000]),
    )
    if saved_with is not None:
        cli("replay", old, "--seed", 5, "--save", old := tmp_path / "saved", *saved_with)
    seen = {p[:4] + p[5:] for p in PACKETS[:2000]}
    fresh = [p for p in PACKETS[1000:3000] if p[:4] + p[5:] not in seen]
    (view,) = cli_json("who", new, "--new-since", old, "--count", "flow", "--top", 9999)["views"]
    assert rows(view) == plain_count(fresh, "flow", lambda key: (key["src_ip"],))


def test_new_since_invents_nothing_where_the_other_sample_is_smaller(traffic, tmp_path):
    cli("replay", traffic, "--who-memory", "8KiB", "--save", tmp_path / "small")
    for view in cli_json("who", traffic, "--new-since", tmp_path / "small")["views"]:
        assert (view["total"]["estimate"], view["total"]["exact"], view["rows"]) == (0, False, [])


def test_parts_and_jobs_give_the_same_bytes(tmp_path):
    large, flags = capture(tmp_path, "heavy-tailed", 400_000), ("--who-memory", "256KiB", "--save")
    for jobs in (1, 3):
        cli("replay", large, "--jobs", jobs, *flags, tmp_path / f"jobs{jobs}")
    assert (tmp_path / "jobs1").read_bytes() == (tmp_path / "jobs3").read_bytes()
    cli("replay", SCAN, *flags, tmp_path / "scan")
    cli("replay", SCAN, large, *flags, tmp_path / "whole")
    cli("merge", tmp_path / "jobs1", tmp_path / "scan", "--save", tmp_path / "merged")
    assert (tmp_path / "merged").read_bytes() == (tmp_path / "whole").read_bytes()
    assert standard(tmp_path / "jobs1", tmp_path / "scan") == standard(tmp_path / "whole")


def test_replay_shows_the_views_and_saves_them_only_if_asked(tmp_path):
    report = cli_json("replay", SCAN, "--who")
    assert report["views"] == cli_json("who", SCAN)["views"]
    assert flowcount.replay(SCAN, **report["parameters"]).to_dict() == report
    assert "203.0.113.66" in cli("replay", SCAN, "--who")[0]
    assert "203.0.113.66" in cli("replay", SCAN, "--format", "html", "--save", tmp_path / "html")[0]
    assert (
        "203.0.113.66"
        not in cli("replay", SCAN, "--save", tmp_path / "plain", "--format", "json")[0]
    )
    assert (tmp_path / "html").read_bytes() == (tmp_path / "plain").read_bytes()
    cli("replay", SCAN, "--who", "--save", tmp_path / "who")
    cli("replay", SCAN, "--keys", "peer", "--save", tmp_path / "peer")
    assert [(tmp_path / name).read_bytes()[8] for name in ("plain", "who", "peer")] == [1, 3, 2]
    assert (tmp_path / "who").stat().st_mode & 0o777 == 0o600
    merged = cli_json("merge", tmp_path / "who", tmp_path / "plain")
    assert ("views" in merged, "no samples" in merged["notes"][0]) == (False, True)


def test_a_version_2_file_opens_whole():
    """It was saved from the scan sample, with these arguments."""
    keys, samples = [*KEYS, "peer", "attempt"], ["flow", "peer", "attempt"]
    fresh = flowcount.replay(SCAN, k=8, m=4, seed=7, keys=keys, who=samples, who_memory="8KiB")
    loaded = flowcount.load(FIXTURES / "version-2.sketch")
    assert (loaded.sketches, loaded.who()) == (fresh.sketches, fresh.who())


def test_a_version_3_file_opens_whole():
    """It was saved from the scan sample, with these arguments. history-1 has files with planes."""
    fresh = flowcount.replay(SCAN, k=8, m=4, seed=7, keys="all", who_memory="8KiB")
    loaded = flowcount.load(FIXTURES / "version-3.sketch")
    assert (loaded.sketches, "contact" in loaded.sketches) == (fresh.sketches, True)
    for count in ("flow", "peer", "attempt", "half_open", "contact", "unanswered"):
        assert loaded.who(count, "src_ip") == fresh.who(count, "src_ip")


def test_csv():
    found = list(csv.DictReader(io.StringIO(cli("who", SCAN, "--format", "csv", "--top", 1)[0])))
    assert [(row["count"], row["src_ip"], row["estimate"]) for row in found][3] == (
        "half_open",
        "203.0.113.66",
        "4500.0",
    )
    assert len(found) == 6


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--count flows", "did you mean flow"),
        ("--count peer --by dst_port", "peer has no dst_port"),
        ("--by src_ip/33", "no prefix"),
        ("--by dst_port/8", "no prefix"),
        ("--by src_ip,src_ip/8", "twice"),
        ("--where 443", "not FIELD=VALUE"),
        ("--where dst_port=99999", "no dst_port"),
        ("--where src_ip=example", "no address"),
        ("--top -1", "whole number"),
        ("--window 5m", "only to a daemon"),
        ("--memory 10", "too small"),
    ],
)
def test_wrong_flags(flags, words):
    assert words in refusal("who", SCAN, *flags.split(), status=2)


def test_what_a_sketch_file_cannot_answer():
    old, new = FIXTURES / "version-1.sketch", FIXTURES / "version-2.sketch"
    assert "replay --who --save" in refusal("who", old, status=1)
    assert "no sample of src_ip" in refusal("who", new, "--count", "src_ip", status=2)
    assert "peer has no dst_port" in refusal(
        "who", new, "--count", "peer", "--where", "dst_port=1", status=2
    )
    assert "select with --where" in refusal("who", new, "--since", "today", status=2)
    with pytest.raises(flowcount.FlowcountError, match="who=True"):
        flowcount.load(old).who()


def test_where_takes_a_range_and_refuses_an_empty_list():
    report = flowcount.replay(SAMPLES / "scan.pcap", who=True)
    by_range, by_text = (report.who("flow", where={"dst_port": w}) for w in (range(1, 100), "1-99"))
    assert by_range == by_text
    with pytest.raises(ValueError, match="no value for dst_port"):
        report.who("flow", where={"dst_port": []})


def test_a_partly_watched_answer_is_only_a_lower_bound():
    samples = flowcount.replay(SAMPLES / "scan.pcap", who=True)._findings.census.samples()
    whole = Answer(answers(samples, parse_query("peer")))
    assert answer_fields(whole)["views"][0]["total"]["exact"]
    partial = whole._replace(watched=0.25)
    fields = answer_fields(partial)
    (view,), (note,) = fields["views"], fields["notes"]
    assert not any([fields["complete"], *(e["exact"] for e in (view["total"], *view["rows"]))])
    assert "25% of the window" in note
    fetched = read_answer(json.dumps(fields).encode())
    assert answer_fields(fetched) == fields
    for each in (partial, fetched):
        write_views(each, out := io.StringIO())
        assert f"at least {view['total']['estimate']:,.0f} in all" in out.getvalue()
        assert "exact" not in out.getvalue()


@pytest.mark.parametrize("where", ["src_ip=192.0.2.9", "src_ip=192.0.2.9,dst_port=443"])
def test_a_conversation_matches_either_way_round_in_captures_and_files(where, tmp_path):
    """The host is the higher end of some, and some were seen in only one direction."""
    sent = [("192.0.2.9", "192.0.2.1", 2000 + n, 443) for n in range(30)]
    heard = [("192.0.2.20", "192.0.2.9", 443, 3000 + n) for n in range(12)]
    packets = written(tmp_path / "in.pcap", [*sent, *heard, ("192.0.2.1", "192.0.2.20", 1, 443)])
    cli("replay", packets, "--samples", "conversation", "--save", tmp_path / "saved")
    for source in (packets, tmp_path / "saved"):
        found = standard(source, "--count", "conversation", "--by", "dst_ip", "--where", where)
        assert found == {("conversation", "dst_ip"): {("192.0.2.1",): 30, ("192.0.2.20",): 12}}


@pytest.mark.parametrize(
    ("other", "note"), [("peer", "no sampled key in common"), ("flow,peer", "no sample of peer")]
)
def test_a_merge_says_which_samples_it_loses(other, note, tmp_path):
    packets = written(tmp_path / "in.pcap", PACKETS[:50])
    for name, keys in (("a", "flow"), ("b", other)):
        flowcount.replay(packets, who=keys).save(tmp_path / name)
    assert note in cli("merge", tmp_path / "a", tmp_path / "b", "--save", tmp_path / "both")[1]


def test_the_least_budgets_of_earlier_releases_still_do(tmp_path):
    assert cli_json("replay", SCAN, "--who-memory", 2600)["parameters"]["who"]
    assert "too small" in refusal("replay", SCAN, "--who-memory", "2KiB", status=2)
    (config := tmp_path / "config.yaml").write_text("interfaces: [lo]\nwho: {memory: 15KiB}")
    assert "memory: 15KiB" in cli("run", "--config", config, "--check")[0]
