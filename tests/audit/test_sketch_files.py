"""Saving, merging and comparing."""

import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowcount
from flowcount.sketch import file as sketch_file
from flowcount.sketch.container import SKETCH_FILE, frame
from flowcount.sketch.keys import VERDICTS
from tests.support import (
    FIXTURES,
    KEYS,
    NEEDS_LIBPCAP,
    SAMPLES,
    cli,
    cli_json,
    counts_in,
    need_tools,
    refusal,
    run,
)
from tests.support.captures import flows, pcap, write

FLOOD, VERSION_1 = SAMPLES / "flood.pcap", FIXTURES / "version-1.sketch"


@pytest.fixture
def saved(tmp_path):
    def save(name, numbers, *flags):
        cli("replay", "-", "--save", tmp_path / name, *flags, stdin=pcap(flows(numbers)))
        return tmp_path / name

    return save


def test_merged_parts_are_the_whole_bit_for_bit(tmp_path):
    need_tools("editcap")
    run("editcap", "-c", 9000, FLOOD, tmp_path / "part")
    (tmp_path / "sketches").mkdir()
    for part in list(tmp_path.glob("part*")):
        cli("replay", part, "--save", tmp_path / "sketches" / part.name)
    whole = cli_json("replay", FLOOD, "--save", tmp_path / "whole")
    merged = cli_json("merge", tmp_path / "sketches", "--save", tmp_path / "merged")
    assert (tmp_path / "merged").read_bytes() == (tmp_path / "whole").read_bytes()
    assert merged | {"inputs": 0, "parameters": 0} == whole | {"inputs": 0, "parameters": 0}
    assert len(merged["inputs"]) == 4


@NEEDS_LIBPCAP
def test_a_version_1_file_opens_whole():
    """It was saved from the scan sample, with these arguments."""
    fresh = flowcount.replay(SAMPLES / "scan.pcap", k=8, m=32, seed=7, filter="ip or ip6")
    loaded = flowcount.load(VERSION_1)
    assert loaded.sketches == fresh.sketches
    for field in ("packets", "skipped", "interfaces", "first_packet", "last_packet", "selections"):
        assert loaded.to_dict()[field] == fresh.to_dict()[field]


def test_unequal_sizes_fold_down(saved):
    merged = cli_json(
        "merge", saved("a", range(9000)), saved("b", range(9000, 20_000), "--k", 15, "--m", 16)
    )
    direct = cli_json("replay", "-", "--k", 12, "--m", 16, stdin=pcap(flows(range(20_000))))
    assert (merged["sketch"], merged["distinct"]) == (direct["sketch"], direct["distinct"])


def test_unlike_files_are_refused_by_name(saved):
    plain, seeded = saved("plain", [1]), saved("seeded", [1], "--seed", 5)
    assert "seeded cannot be merged: it has seed 5, not 0" in refusal(
        "merge", plain, seeded, status=1
    )
    assert "seeded cannot be compared" in refusal("compare", plain, seeded, status=1)
    assert "keys flow, not" in refusal(
        "merge", plain, saved("one", [1], "--keys", "flow"), status=1
    )
    assert "flood.pcap: it is a capture" in refusal("merge", plain, FLOOD, status=1)
    assert "flowcount merge" in refusal("replay", plain, status=1)
    cut = write(plain.with_name("cut"), plain.read_bytes()[:-1])
    assert "cut: damaged sketch file" in refusal("merge", plain, cut, status=1)
    assert "cut: damaged sketch file" in refusal("compare", plain, cut, status=1)
    later = write(plain.with_name("later"), SKETCH_FILE.magic + b"\x63\0\0\0")
    assert "upgrade flowcount" in refusal("merge", later, status=1)


def test_any_changed_or_missing_byte_is_noticed():
    data = VERSION_1.read_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(flowcount.FlowcountError):
                sketch_file.decode(io.BytesIO(damaged))


anything = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(), lambda inner: st.lists(inner, max_size=2)
)


@given(st.data())
def test_nonsense_under_a_good_checksum_is_refused_or_harmless(data):
    sections = list(sketch_file._sections(sketch_file.decode(io.BytesIO(VERSION_1.read_bytes()))))
    header = json.loads(sections[0])
    record = data.draw(st.sampled_from([header, header["interfaces"][0]]))
    record[data.draw(st.sampled_from(sorted(record)))] = data.draw(anything)
    file = b"".join(frame(SKETCH_FILE, [json.dumps(header).encode(), *sections[1:]]))
    try:
        census = sketch_file.decode(io.BytesIO(file), memory_limit=1 << 20)
    except flowcount.FlowcountError:
        return
    assert json.dumps(flowcount.Report(census, []).to_dict(), allow_nan=False)


def claiming(k, m, interfaces=()):
    """A file that is a header and no more."""
    header = {"k": k, "m": m, "seed": 0, "keys": KEYS, "span": None, "selections": []}
    header |= {"complete": True, "interfaces": interfaces}
    return b"".join(frame(SKETCH_FILE, [json.dumps(header).encode()]))


def test_a_header_alone_cannot_claim_gigabytes(tmp_path):
    need_tools("prlimit")
    small = ["prlimit", f"--data={256 << 20}"]
    empty = write(tmp_path / "empty", claiming(16, 1 << 24))
    for command in (("merge", empty), ("compare", empty, empty)):
        assert "holds no sketch, yet asks for 5" in refusal(*command, status=1, prefix=small)
    interface = {"k": 16, "m": 1 << 20, "name": "a", "packets": dict.fromkeys(VERDICTS, 0)}
    cut = write(tmp_path / "cut", claiming(16, 1 << 20, [interface]))
    assert "cut short" in refusal("merge", cut, status=1, prefix=small)
    assert cli_json("merge", write(tmp_path / "modest", claiming(16, 1 << 12)))["packets"] == 0


def test_a_header_from_a_network_is_bounded():
    with pytest.raises(flowcount.FlowcountError, match="too long"):
        sketch_file.decode(io.BytesIO(claiming(8, 8, [[]] * 2_000_000)), memory_limit=1 << 30)


def test_incomplete_input_stays_marked(tmp_path):
    cli("replay", "-", "--save", tmp_path / "cut", stdin=pcap(flows([1, 2]))[:-1], status=3)
    assert cli_json("merge", tmp_path / "cut", status=3)["complete"] is False


def test_save_never_destroys_another_kind_of_file(tmp_path, saved):
    capture = write(tmp_path / "precious.pcap", pcap(flows([1])))
    assert "not a sketch file" in refusal("replay", "--save", capture, FLOOD, status=2)
    assert capture.read_bytes() == pcap(flows([1]))
    assert "does not exist" in refusal("replay", FLOOD, "--save", tmp_path / "no" / "x", status=1)
    assert (
        counts_in(cli_json("merge", saved("week", [1]), "--save", tmp_path / "week"))["flow"] == 1
    )


def test_a_failed_save_keeps_the_old_file_and_prints_the_result(tmp_path, saved):
    need_tools("prlimit")
    before = saved("old", [1]).read_bytes()
    small_files = ["prlimit", "--fsize=20000", "env", "PYTHONDONTWRITEBYTECODE=1"]
    out, err = cli("replay", FLOOD, "--save", tmp_path / "old", prefix=small_files, status=1)
    assert ("~29,552" in out, "cannot save" in err) == (True, True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_compare_is_exact_when_small_and_takes_the_sketch_files_seed(tmp_path, saved):
    last_week = saved("last-week", range(100), "--seed", 9, "--keys", "flow,src_ip")
    today = write(tmp_path / "today.pcap", pcap(flows(range(70, 150))))
    compared = cli_json("compare", last_week, today)["distinct"]
    parts = [compared["flow"][part] for part in ("a", "b", "both", "only_a", "only_b")]
    assert [(part["estimate"], part["exact"]) for part in parts] == [
        (count, True) for count in (100, 80, 30, 70, 50)
    ]
    assert (compared["flow"]["jaccard"], list(compared)) == (0.2, ["flow", "src_ip"])
    rows = [line.split() for line in cli("compare", last_week, today)[0].splitlines()]
    assert ["flow", "100", "80", "30", "70", "50", "0.200"] in rows


def test_compare_gives_intervals_when_large(saved):
    a, b = saved("a", range(90_000)), saved("b", range(60_000, 120_000))
    flow = cli_json("compare", a, b)["distinct"]["flow"]
    assert abs(flow["both"]["estimate"] - 30_000) < 4 * flow["both"]["stderr"]
    assert flow["jaccard_lower"] < flow["jaccard"] < flow["jaccard_upper"] < flow["jaccard"] + 0.01


def test_flags_that_would_do_nothing_are_named(tmp_path):
    saved = tmp_path / "report.html"
    assert "is a sketch file" in cli("replay", SAMPLES / "scan.pcap", "--save", saved)[1]
    assert "already" in refusal("compare", saved, saved, "--memory", "8MiB", status=2)
