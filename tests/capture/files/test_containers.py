"""What captures come wrapped in: folders, archives, stray text, and shells that mangle them."""

import gzip
import io
import json
import random
import subprocess
import tarfile
import zipfile

import pytest

import flowcount
from flowcount.audit import scan
from tests.support import (
    FLOWCOUNT,
    NEEDS_LIBPCAP,
    SAMPLE_COUNTS,
    SAMPLES,
    cli,
    cli_json,
    counts_in,
    need_tools,
    refusal,
    run,
)
from tests.support.captures import Pcapng, flows, pcap, write
from tests.support.network import udp_frame, udp_packet

BANNER = b"tcpdump: listening on eth0, link-type EN10MB (Ethernet)\r\n"
SUMMARY = b"9 packets captured\n9 packets received by filter\n"
NINE = pcap(flows(range(9)))
FILES = {
    "./one.pcap": NINE,
    "deep/" * 30 + "two.gz": gzip.compress(pcap(flows(range(5, 20))), mtime=0),
    "about.txt": "Mitschnitt vom Büro\n".encode("cp1252"),
    "windows.txt": "notes\r\n".encode("utf-16"),
    "picture": b"\x89PNG\r\n\x1a\n\0\0",
    "cache.pyc": b"\xa7\r\r\n\0\0\0\0",
    "ring.pcap2": b"",
    "__MACOSX/._one.pcap": b"\0\5\x16\7",
}


def tar(files, compression=""):
    made = io.BytesIO()
    with tarfile.open(fileobj=made, mode=f"w:{compression}") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return made.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    made = io.BytesIO()
    with zipfile.ZipFile(made, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return made.getvalue()


WRAPPERS = {
    "tar": tar,
    "tar.gz": lambda files: tar(files, "gz"),
    "tar.xz": lambda files: tar(files, "xz"),
    "zip": zipped,
    "tar in zip": lambda files: zipped({"inner.tar": tar(files)}),
}


@pytest.fixture(params=["folder", *WRAPPERS])
def wrap(request, tmp_path):
    def wrapped(files):
        if request.param != "folder":
            return write(tmp_path / "wrapped", WRAPPERS[request.param](files))
        for name, data in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            write(tmp_path / name, data)
        return tmp_path

    return wrapped


def test_captures_count_and_other_files_are_listed(wrap):
    out, err = cli("replay", wrap(FILES), "--format", "json")
    report = json.loads(out)
    assert (report["packets"], counts_in(report)["flow"], report["complete"]) == (24, 20, True)
    skipped = {each["path"].rpartition("/")[2] for each in report["skipped_files"]}
    assert skipped == {"about.txt", "windows.txt", "picture", "cache.pyc", "ring.pcap2"}
    assert "about.txt: it is text" in err
    assert "2 more files were skipped" in err
    paths = [each["path"] for each in report["inputs"]]
    assert flowcount.replay(paths, **report["parameters"]).packets == 24


@pytest.mark.parametrize(
    ("data", "words"),
    [(NINE[:-3], "cut short"), (b"snoop\0\0\0", "snoop"), (b"\1\2\3\4" * 9, "starts with")],
    ids=range(3),
)
def test_a_damaged_or_foreign_capture_is_incomplete(wrap, data, words):
    out, err = cli("replay", wrap({"bad": data, "good": NINE}), "--format", "json", status=3)
    assert counts_in(json.loads(out))["flow"] == 9
    assert "bad: " in err
    assert words in err


def test_with_no_capture_there_is_no_zero(wrap):
    assert "capture" in refusal("replay", wrap({"a.txt": b"text\n"}), status=1)


def test_the_samples_folder():
    assert cli_json("replay", SAMPLES)["packets"] == sum(
        each["packets"] for each in SAMPLE_COUNTS.values()
    )


def test_a_named_file_is_never_skipped(tmp_path):
    write(tmp_path / "good", NINE)
    assert "empty" in cli("replay", tmp_path, write(tmp_path / "empty", b""), status=3)[1]


def test_a_tar_archive_cut_or_damaged_anywhere_says_so(tmp_path):
    data = tar({"a": NINE, "b": NINE, "c": NINE})
    broken = [data[:cut] for cut in range(600, 3 * 1536, 97)] + [
        data[:1536],
        data[:1536] + b"x" + data[1537:],
    ]
    for each in broken:
        assert not flowcount.replay(write(tmp_path / "tar", each)).complete
    assert cli_json("replay", "-", stdin=data + data)["packets"] == 54


def test_no_changed_byte_of_an_archive_raises_or_changes_the_count_unseen(tmp_path):
    data, dice = zipped({"a": NINE, "b": NINE}), random.Random(1)
    for at in range(4, len(data)):
        damaged = data[:at] + bytes([data[at] ^ 1 << dice.randrange(8)]) + data[at + 1 :]
        try:
            report = flowcount.replay(write(tmp_path / "zip", damaged), k=8, m=64)
        except flowcount.FlowcountError:
            continue
        assert not report.complete or report.sketches["flow"].estimate().value == 9


def test_the_limits_of_archives(tmp_path, monkeypatch):
    assert "two deep" in refusal(
        "replay", "-", stdin=tar({"a": tar({"b": tar({"c": NINE})})}), status=1
    )
    assert "file of its own" in refusal("replay", "-", stdin=zipped({"a": NINE}), status=1)
    assert "deflate" in refusal(
        "replay", write(tmp_path / "a", zipped({"a": NINE}, zipfile.ZIP_BZIP2)), status=1
    )
    assert "limit of 1MiB" in refusal("replay", "-", stdin=tar({"n" * (2 << 20): NINE}), status=1)
    monkeypatch.setattr(scan, "MAX_MEMBERS", 2)
    report = flowcount.replay(write(tmp_path / "b", tar(dict.fromkeys("abc", NINE))))
    assert (report.packets, "limit of 2 files" in report.problems[0]) == (18, True)


@pytest.mark.parametrize(
    "capture", [NINE, bytes(Pcapng().interface().packet(udp_frame(1)))], ids=["pcap", "pcapng"]
)
@pytest.mark.parametrize(
    ("before", "after"), [(BANNER, b""), (b"", SUMMARY), (BANNER * 99, SUMMARY)], ids=range(3)
)
def test_text_around_a_capture_is_skipped_with_a_note(capture, before, after):
    data = (before + capture + after) * 2
    report = cli_json("replay", "-", stdin=data)
    assert report["packets"] == cli_json("replay", "-", stdin=capture * 2)["packets"]
    assert report["notes"] == [f"standard input: skipped {2 * len(before + after):,} bytes of text"]


@pytest.mark.parametrize(
    "capture", [NINE, bytes(Pcapng().interface().packet(udp_frame(1)))], ids=["pcap", "pcapng"]
)
def test_shells_that_mangle_a_capture_are_named(capture):
    def complaint(data):
        return subprocess.run(
            [*FLOWCOUNT, "replay", "-"], input=data, capture_output=True
        ).stderr.decode()

    assert "ssh -t" in complaint(capture.replace(b"\n", b"\r\n"))
    as_text = capture.decode("cp437").replace("\r", "\n").replace("\n", "\r\n")
    for encoding in ("utf-16", "utf-8"):
        assert "PowerShell" in complaint(as_text.encode(encoding))
    assert "ssh" not in complaint(capture[:-3])


def test_zstd_windows():
    need_tools("zstd")
    assert cli_json("replay", "-", stdin=run("zstd", "--long=28", input=NINE))["packets"] == 9
    said = refusal("replay", "-", stdin=run("zstd", "--long=31", input=NINE), status=1)
    assert ("limit of 1GiB" in said, "damaged" in said) == (True, False)


@NEEDS_LIBPCAP
def test_a_filter_that_does_not_suit_one_interface_spares_the_others():
    section = Pcapng().interface(b"tun0", link_type=101).interface(b"eth0")
    section.packet(udp_packet(1)).packet(udp_frame(2), 1)
    flags = ("--filter", "not ether broadcast", "--format", "json")
    out, err = cli("replay", "-", *flags, stdin=bytes(section), status=3)
    assert (json.loads(out)["packets"], "tun0 was left out" in err) == (1, True)
