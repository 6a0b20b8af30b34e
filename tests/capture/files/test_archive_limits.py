"""A small archive must not take much time or memory, nor hide a capture in silence."""

import gzip
import io
import struct
import tarfile
import tracemalloc
import zipfile

import pytest

import flowcount
from flowcount.audit import scan
from flowcount.capture.files.stream import Stream, decompressed
from tests.capture.files.test_containers import NINE, WRAPPERS, tar, zipped
from tests.support.captures import pcap, write
from tests.support.network import udp_frame

END = bytes(1024)


def entry(name, data=b"", kind=tarfile.REGTYPE, **attributes):
    member = tarfile.TarInfo(name)
    member.size, member.type, member.pax_headers = len(data), kind, attributes
    return member.tobuf() + data + bytes(-len(data) % 512)


def sparse(data, size):
    """`data`, and then a hole."""
    return entry("holes", data, **{"GNU.sparse.map": f"0,{len(data)}", "GNU.sparse.size": size})


@pytest.fixture
def replay(tmp_path):
    return lambda data: flowcount.replay(write(tmp_path / "archive", data), k=8, m=64)


@pytest.mark.parametrize("form", [tarfile.USTAR_FORMAT, tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_sound_tar_is_complete(replay, form):
    made = io.BytesIO()
    with tarfile.open(fileobj=made, mode="w", format=form) as archive:
        member = tarfile.TarInfo("long/" * 25 + "name")
        member.size = len(NINE)
        archive.addfile(member, io.BytesIO(NINE))
    report = replay(made.getvalue())
    assert (report.packets, report.problems) == (9, [])


def test_names_have_limits(replay, monkeypatch):
    assert "limit of 4KiB" in replay(tar({"a": NINE, "n" * 5000: b""})).problems[0]
    monkeypatch.setattr(scan, "_MAX_NAMES_SIZE", 10_000)
    names = {letter * 4000: b"" for letter in "bcd"}
    assert "names together" in replay(zipped({"a": NINE, **names})).problems[0]


def test_chained_headers_share_one_limit(replay):
    link = entry("x", comment="c" * 400_000)[:-512]
    assert "limit of 1MiB" in replay(entry("a", NINE) + 3 * link + entry("b") + END).problems[0]


def test_headers_are_not_kept(replay):
    folder = entry("n" * 200_000, kind=tarfile.DIRTYPE, comment="c" * 200_000)
    data = gzip.compress(folder, 1) * 60 + gzip.compress(entry("a", NINE) + END)
    replay(tar({"a": NINE}, "gz"))  # so that no import is measured
    tracemalloc.start()
    try:
        assert replay(data).packets == 9
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


def test_folders_have_a_limit(replay, monkeypatch):
    monkeypatch.setattr(scan, "MAX_MEMBERS", 2)
    data = entry("a", NINE) + 3 * entry("folder", kind=tarfile.DIRTYPE) + END
    assert "2 folders and links" in replay(data).problems[0]


def test_a_sparse_file_is_read_unless_it_is_all_holes(replay):
    capture = pcap([udp_frame(1) + bytes(8192)])
    report = replay(sparse(capture[:-8192], str(len(capture))) + END)
    assert (report.packets, report.problems) == (1, [])
    for start in (NINE, gzip.compress(NINE)):
        report = replay(sparse(start, str(1 << 50)) + entry("b", NINE) + END)
        assert (report.sketches["flow"].estimate().value, report.complete) == (9, False)
    assert "nearly all holes" in report.problems[0]


def test_padding_is_not_skipped_a_byte_at_a_time():
    source, reads = io.BytesIO(gzip.compress(b"a") + bytes(1 << 20) + gzip.compress(b"b")), []
    stream = decompressed(Stream(lambda view: reads.append(view) or source.readinto(view)))
    assert (stream.peek(3), len(reads) < 100) == (b"ab", True)


def test_a_zip_of_too_many_files_is_refused_unparsed(replay, monkeypatch):
    data = zipped(dict.fromkeys("abc", NINE))
    monkeypatch.setattr(scan, "MAX_MEMBERS", 2)
    monkeypatch.delattr(zipfile, "ZipInfo")
    with pytest.raises(flowcount.FlowcountError, match="limit of 2 files"):
        replay(data)


def test_a_zip_cannot_list_its_bytes_again_and_again(replay):
    data = zipped({"a": NINE}, zipfile.ZIP_STORED)
    start = data.index(b"PK\1\2")
    listed = data[start:-22] * 50
    end = struct.pack("<4s4H2IH", b"PK\5\6", 0, 0, 50, 50, len(listed), start, 0)
    with pytest.raises(flowcount.FlowcountError, match="limit of 32MiB"):
        replay(data[:start] + bytes(33 << 20) + end[:12] + struct.pack("<2IH", 33 << 20, start, 0))
    assert "files overlap" in replay(data[:start] + listed + end).problems[0]


@pytest.mark.parametrize("kind", ["tar", "zip"])
def test_members_under_a_dot_folder_are_noted(replay, kind):
    report = replay(WRAPPERS[kind]({"a": NINE, "var/.ring/b.pcap": NINE}))
    (note,) = report.notes
    assert (report.packets, "var/.ring/b.pcap: it is under a folder" in note) == (9, True)
    with pytest.raises(flowcount.FlowcountError, match="start with a dot"):
        replay(WRAPPERS[kind]({".ring/b.pcap": NINE}))
