"""`flowcount replay`, as a user runs it."""

import gzip
import json
import os
import signal
import subprocess
from datetime import UTC, datetime

import pytest

import flowcount
from benchmarks.traffic import capture
from flowcount.capture.files.split import split
from tests.support import (
    FLOWCOUNT,
    KEYS,
    NEEDS_LIBPCAP,
    SAMPLE_COUNTS,
    SAMPLES,
    cli,
    cli_json,
    counts_in,
    eventually,
    need_tools,
    refusal,
    run,
)
from tests.support.captures import T0, Pcapng, flows, pcap, write
from tests.support.network import udp_frame
from tests.support.table import TUNNELS

ORDINARY, TRUTH = SAMPLES / "ordinary.pcap", SAMPLE_COUNTS["ordinary.pcap"]
COMPRESSORS = ("gzip", "zstd", "pzstd", "xz", "bzip2", "lz4")


@pytest.mark.parametrize("name", ["ordinary.pcap", "scan.pcap"])
def test_small_samples_are_exact(name):
    report = cli_json("replay", SAMPLES / name)
    assert counts_in(report) == SAMPLE_COUNTS[name]
    assert report["sketch"] == {"k": 12, "m": 4096, "seed": 0, "relative_error": 49150**-0.5}
    assert report["complete"]


def test_the_flood_is_an_estimate():
    flow = cli_json("replay", SAMPLES / "flood.pcap")["distinct"]["flow"]
    assert not flow["exact"]
    assert flow["lower"] < SAMPLE_COUNTS["flood.pcap"]["flow"] < flow["upper"]


@pytest.mark.parametrize("format", ["pcapng", "nsecpcap", "modpcap"])
def test_editcap(format, tmp_path):
    need_tools("editcap")
    run("editcap", "-F", format, ORDINARY, tmp_path / "converted")
    assert counts_in(cli_json("replay", tmp_path / "converted")) == TRUTH


def test_rotated_parts_and_mergecap(tmp_path):
    need_tools("editcap", "mergecap")
    parts = tmp_path / "parts"
    parts.mkdir()
    run("editcap", "-c", 400, ORDINARY, parts / "part.pcapng")
    run("mergecap", "-I", "none", "-w", tmp_path / "merged", *parts.iterdir())
    merged = cli_json("replay", tmp_path / "merged")
    assert counts_in(merged) == counts_in(cli_json("replay", parts)) == TRUTH
    assert len(merged["interfaces"]) == 7


@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_compressors_with_several_members(compressor, tmp_path):
    need_tools(compressor)
    data = ORDINARY.read_bytes()
    members = [
        run(compressor, "-c", input=part) for part in (data[:3], data[3:99_999], data[99_999:])
    ]
    path = write(tmp_path / "misnamed.txt", b"".join(members))
    assert counts_in(cli_json("replay", path)) == TRUTH

    for broken in (b"".join(members)[:-9], members[0] + members[1] + members[2][:12] + bytes(999)):
        report = cli_json("replay", "-", stdin=broken, status=3)
        assert 1000 < report["packets"] <= TRUTH["packets"]
        assert "of the decompressed data" in report["inputs"][0]["problem"]


def test_compression_mixed_nested_and_too_deep():
    need_tools("xz")
    first, second, third = (pcap(flows([n])) for n in range(3))
    mixed = gzip.compress(first) + bytes(8) + run("xz", "-c", input=second) + third
    assert cli_json("replay", "-", stdin=gzip.compress(mixed))["packets"] == 3
    for _ in range(5):
        first = gzip.compress(first)
    assert "limit of 4" in refusal("replay", "-", stdin=first, status=1)


def test_folders(tmp_path):
    (tmp_path / "deep").mkdir()
    write(tmp_path / "deep" / "a", pcap(flows([1, 2])))
    write(tmp_path / "b", gzip.compress(pcap(flows([2, 3]))))
    write(tmp_path / ".hidden", b"junk")
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    report = cli_json("replay", tmp_path, tmp_path / "b")
    assert (report["packets"], counts_in(report)["flow"], len(report["inputs"])) == (4, 3, 2)


def test_one_bad_file_does_not_stop_the_others(tmp_path):
    cut = write(tmp_path / "cut.pcap", pcap(flows([1, 2]))[:-5])
    good = write(tmp_path / "good.pcap", pcap(flows([3])))
    out, err = cli("replay", cut, tmp_path / "absent", good, "--format", "json", status=3)
    assert (counts_in(json.loads(out))["flow"], json.loads(out)["complete"]) == (2, False)
    assert "cut.pcap: stopped at byte 82" in err
    assert "absent: cannot open it: No such file" in err


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"12:00:01 IP a > b\n", "it is text"),
        (b"snoop\0\0\0" + bytes(40), "editcap -F pcapng"),
        (gzip.compress(b"a" + bytes(256) + b"ustar" + bytes(250), mtime=0), "damaged tar header"),
        (b"\1\2\3\4" * 9, "starts with 01 02 03 04"),
        (pcap([bytes(40)], link_type=187), "link type 187 (BLUETOOTH_HCI_H4) is not supported"),
        (pcap([])[:10], "cut short"),
    ],
)
def test_what_cannot_be_read_is_named_and_never_zero(data, words, tmp_path):
    assert words in refusal("replay", write(tmp_path / "file", data), status=1)


def test_an_empty_folder_is_not_zero(tmp_path):
    assert "no file" in refusal("replay", tmp_path, status=1)


def test_one_unsupported_interface_among_others():
    section = Pcapng().interface().interface(link_type=189).packet(udp_frame(1)).packet(b"usb", 1)
    report = cli_json("replay", "-", stdin=bytes(section), status=3)
    assert (counts_in(report)["flow"], report["skipped"]["link_type"]) == (1, 1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--memory 100", "give at least 1KiB"),
        ("--memory 1MiB --k 8 --m 8", "not both"),
        ("--keys flow,srcip", "did you mean src_ip"),
        ("--seed -1", "seed"),
        pytest.param("--filter tcp(", "syntax error", marks=NEEDS_LIBPCAP),
        ("--since 01/02/2026", "not a time"),
        ("--since 2026-02-01 --until 2026-01-01", "must be before"),
        ("--interval 0", "must be from"),
        ("--memory 64000GiB", "but the machine has"),
        ("--tunnel-port vxlan=14789", "only with --decapsulate"),
        ("--decapsulate --tunnel-port 14789", "write it like vxlan=14789"),
        ("--decapsulate --tunnel-port vxlam=9", "did you mean vxlan"),
        ("--decapsulate --tunnel-port vxlan=9,gre=9", "two tunnels"),
        ("--link-type 999", "unknown link type"),
        ("--jobs 0", "at least 1"),
        ("--format xml", "invalid choice"),
        ("--colour", "unrecognized"),
    ],
)
def test_wrong_flags(flags, words):
    assert words in refusal("replay", ORDINARY, *flags.split(), status=2)


@pytest.mark.parametrize("expression", ["ip6 and tcp", "udp port 53", "vlan", "greater 1000"])
def test_a_filter_means_what_it_does_to_tcpdump(expression):
    need_tools("tcpdump")
    chosen = run("tcpdump", "-r", "-", "-w", "-", expression, input=ORDINARY.read_bytes())
    report = cli_json("replay", ORDINARY, "--filter", expression)
    assert counts_in(report) == counts_in(cli_json("replay", "-", stdin=chosen))
    assert 0 < report["packets"] == TRUTH["packets"] - report["excluded"]


@NEEDS_LIBPCAP
def test_a_filter_is_compiled_for_each_link_type():
    section = Pcapng().interface().interface(link_type=101).interface(link_type=0)
    for number in (1, 2):
        frame = udp_frame(number)
        section.packet(frame).packet(frame[14:], 1).packet(b"\2\0\0\0" + frame[14:], 2)
    assert cli_json("replay", "-", "--filter", "port 1025", stdin=bytes(section))["packets"] == 3


@pytest.mark.parametrize(
    "since",
    [
        "2026-01-01 00:01",
        "2026/1/1 0:01:00 UTC",
        "2026-01-01t01:01+01:00",
        "2026-01-01 01:01 +0100",
        "2026-01-01T00:01:00Z",
        f"@{T0 + 60}",
        T0 + 60,
        datetime(2026, 1, 1, 0, 1, tzinfo=UTC),
    ],
)
def test_since_includes_and_until_excludes(since, tmp_path):
    path = write(tmp_path / "timed", pcap((T0 + n, udp_frame(n)) for n in range(200)))
    report = flowcount.replay(path, since=since, until="2026-01-01 00:02").to_dict()
    assert (report["packets"], report["first_packet"]) == (60, "2026-01-01T00:01:00Z")


def test_decapsulate():
    (vxlan,) = (case.frame for case in TUNNELS if case.name == "vxlan")
    data = pcap([vxlan, TUNNELS[0].frame])
    assert counts_in(cli_json("replay", "-", stdin=data))["flow"] == 2
    assert counts_in(cli_json("replay", "-", "--decapsulate", stdin=data))["flow"] == 1


@NEEDS_LIBPCAP
def test_a_report_holds_what_repeats_it():
    flags = ("--keys", "src_ip", "--seed", "7", "--filter", "tcp", "--since", "2026-01-01 10:03")
    report = cli_json("replay", ORDINARY, "--interval", "2m", *flags)
    assert flowcount.replay(report["inputs"][0]["path"], **report["parameters"]).to_dict() == report


def test_jobs_over_files():
    one, many = (
        cli_json("replay", *SAMPLES.glob("*.pcap"), "--interval", "30s", "--jobs", n)
        for n in (1, 3)
    )
    assert one == many


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return capture(tmp_path_factory.mktemp("large"), "heavy-tailed", 400_000)


@pytest.mark.parametrize("change", ["none", "pcapng", "joined", "cut", "damaged"])
def test_jobs_over_one_file(change, large, tmp_path):
    data, path = large.read_bytes(), tmp_path / "large"
    if change == "pcapng":
        need_tools("editcap")
        run("editcap", "-F", "pcapng", large, path)
    elif change == "joined":  # the later parts have another link type than the file's first header
        write(path, pcap([(T0, udp_frame(1)[14:])], link_type=101) + data)
    else:
        damaged = data[:99_999] + b"\xff" * 999 + data[100_998:]
        write(path, {"none": data, "cut": data[:-7], "damaged": damaged}[change])
    assert len(split(str(path), path.stat().st_size, 3)) == 3
    one, many = (flowcount.replay(path, jobs=jobs) for jobs in (1, 3))
    assert (one.to_dict(), one.sketches) == (many.to_dict(), many.sketches)
    assert one.complete == (change not in ("cut", "damaged"))
    assert list(one.sketches) == list(KEYS)


def test_a_terminal_gets_a_progress_bar(large):
    ours, theirs = os.openpty()
    with subprocess.Popen(
        [*FLOWCOUNT, "replay", large],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        assert b"400,000 packets" in process.stdout.read()
    assert b"MiB" in os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)


def test_ctrl_c_keeps_the_counts_so_far():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*FLOWCOUNT, "replay", "-", "--format", "json"], **pipes) as process:
        process.stdin.write(ORDINARY.read_bytes())  # larger than a pipe, so it is reading by now
        process.stdin.flush()
        eventually(lambda: "poll" in open(f"/proc/{process.pid}/wchan").read())  # noqa: SIM115
        process.send_signal(signal.SIGINT)
        process.wait(20)  # though the pipe stays open, and idle
        out, err = process.communicate()
    assert (process.returncode, counts_in(json.loads(out))) == (3, TRUTH)
    assert b"interrupted" in err


def test_a_full_disk_for_the_output_is_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*FLOWCOUNT, "replay", ORDINARY], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"flowcount: No space left on device\n")


def test_replay_to_json_imports_nothing_heavy():
    _, err = cli(
        "replay", ORDINARY, "--format", "json", prefix=["env", "PYTHONPROFILEIMPORTTIME=1"]
    )
    imported = {line.split("|")[-1].strip() for line in err.splitlines()}
    assert "mmh3" in imported
    assert not imported & {"scapy", "rich", "yaml", "pyroute2", "prometheus_client", "ssl"}


def test_keys_all():
    assert list(cli_json("replay", ORDINARY, "--keys", "All")["distinct"]) == [
        *KEYS,
        "peer",
        "attempt",
        "contact",
    ]


def test_a_url_that_is_no_capture_shows_no_password():
    out, err = cli("replay", ORDINARY, "http://me:sesame@127.0.0.1/", "--format", "json", status=3)
    assert ("127.0.0.1" in err, "sesame" in out + err) == (True, False)
