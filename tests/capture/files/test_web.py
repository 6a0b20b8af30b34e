"""Captures on a web server that is plain, busy, changing or stalled."""

import re
import signal
import subprocess
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import flowcount
from flowcount.audit import replay as replaying
from flowcount.capture.files import remote, split, web
from flowcount.units import MIB
from tests.capture.files.test_containers import NINE, zipped
from tests.support import FLOWCOUNT
from tests.support.captures import flows, pcap, write
from tests.support.network import udp_frame

PACKETS = 3000
LARGE = pcap(udp_frame(number) + bytes(1000) for number in range(PACKETS))
RECORD = (len(LARGE) - 24) // PACKETS


class Handler(SimpleHTTPRequestHandler):
    """`/file` behaves as the server's attributes say. All else is a folder on disk."""

    def log_message(self, *_):
        pass

    def do_GET(self):
        if self.path != "/file":
            return super().do_GET()
        server = self.server
        server.requests += 1
        vars(server).update(server.changes.get(server.requests, {}))
        if server.status:
            return self.send_error(server.status)
        wanted = server.ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        body = server.data[int(wanted[1]) : int(wanted[2]) + 1] if wanted else server.data
        self.send_response(206 if wanted else 200)
        if wanted:
            last = int(wanted[1]) + len(body) - 1
            self.send_header("Content-Range", f"bytes {wanted[1]}-{last}/{len(server.data)}")
        if server.sized:
            self.send_header("Content-Length", len(body))
        self.send_header("ETag", server.etag)
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(body[: server.most])
        if server.stalls:
            server.stalled.set()
            server.done.wait(60)
        return None


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "BLOCK_SIZE", MIB)
    monkeypatch.setattr(web, "PAUSES", (0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as made:
        vars(made).update(data=LARGE, etag='"1"', ranges=True, sized=True, status=0, most=None)
        vars(made).update(requests=0, changes={}, stalls=False)
        made.stalled, made.done = threading.Event(), threading.Event()
        made.root = f"http://127.0.0.1:{made.server_port}"
        made.url = f"{made.root}/file"
        threading.Thread(target=made.serve_forever, args=[0.01]).start()
        yield made
        made.done.set()
        made.shutdown()


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize(
    "ways",
    [
        {},
        {"ranges": False},
        {"ranges": False, "sized": False},
        {"ranges": False, "data": zipped({"a": LARGE}, 0)},
        {"data": zipped({"a": LARGE}, 0)},
        {"most": 300_000},
        {"ranges": False, "most": 300_000, "changes": {4: {"most": None}}},
        {"status": 503, "changes": {3: {"status": 0}, 6: {"status": 503}, 7: {"status": 0}}},
    ],
    ids=["ranges", "none", "no size", "zip, none", "zip", "breaks", "breaks, none", "busy"],
)
def test_the_whole_file_is_counted(server, ways, jobs, monkeypatch):
    monkeypatch.setattr(split, "MIN_PART_SIZE", MIB)
    vars(server).update(ways)
    report = flowcount.replay(server.url, jobs=jobs)
    assert (report.packets, report.problems) == (PACKETS, [])


@pytest.mark.parametrize(
    "change", [{"etag": '"2"'}, {"data": LARGE[: -500 * RECORD]}], ids=range(2)
)
def test_a_file_that_is_replaced_is_incomplete(server, change):
    server.changes = {4: change}
    assert "changed on the server" in flowcount.replay(server.url, jobs=1).problems[0]


def test_parts_of_two_versions_are_not_joined(server, monkeypatch):
    """The new version's records lie where the old one's did, so its parts would fit."""
    monkeypatch.setattr(split, "MIN_PART_SIZE", MIB)
    other = pcap([udp_frame(0) + bytes(1000)] * PACKETS)
    read = remote.RemoteFile.__init__

    def open_one(file, *arguments, opened=[], lock=threading.Lock()):  # noqa: B006, B008
        with lock:
            opened.append(file)
            if len(opened) == 3:
                server.data, server.etag = other, '"2"'
            read(file, *arguments)
            file.read(1), file.seek(0)

    monkeypatch.setattr(remote, "BLOCK_SIZE", 8 * MIB)
    monkeypatch.setattr(remote.RemoteFile, "__init__", open_one)
    report = flowcount.replay(server.url, jobs=2)
    assert (report.packets, report.sketches["flow"].estimate().value) == (PACKETS, 1)


def test_a_shorter_copy_is_incomplete(tmp_path, monkeypatch):
    path = write(tmp_path / "copy", pcap(flows(range(12))))
    listed = replaying.find_inputs([str(path)])
    monkeypatch.setattr(replaying, "find_inputs", lambda *_: listed)
    write(path, NINE)
    assert "another copy" in flowcount.replay(path).problems[0]
    write(path, pcap(flows(range(20))))
    assert flowcount.replay(path).complete


@pytest.mark.parametrize(("status", "requests"), [(503, 3), (403, 1)])
def test_a_refusal_is_named(server, status, requests):
    server.status = status
    with pytest.raises(flowcount.FlowcountError, match=f"answered {status}"):
        flowcount.replay(server.url)
    assert server.requests == requests


def test_a_stalled_server_is_given_up(server, monkeypatch):
    monkeypatch.setattr(web, "SILENCE_SECONDS", 1)
    server.changes = {3: {"stalls": True, "most": 24 + 100 * RECORD}}
    report = flowcount.replay(server.url, jobs=1)
    assert (report.packets, "no answer for" in report.problems[0]) == (100, True)


@pytest.mark.parametrize(("request_number", "status"), [(1, 1), (2, 1), (3, 3)])
def test_ctrl_c_ends_a_stall(server, request_number, status):
    server.changes = {request_number: {"stalls": True, "most": 50_000 if status == 3 else 0}}
    command = [*FLOWCOUNT, "replay", server.url, "--jobs=1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert server.stalled.wait(30)
        process.send_signal(signal.SIGINT)
        assert b"interrupted" in process.communicate(timeout=20)[1]
    assert process.returncode in {1, status}  # The signal may come before the first packet.


@pytest.mark.parametrize(
    ("path", "packets"),
    [
        ("caps/", 15),
        ("caps", 15),
        ("caps/*.pcap", 7),
        ("caps/**/d*.pcap", 8),
        ("caps/c[1].pcap", 2),
        ("caps/c[0-1].pcap", 4),
    ],
)
def test_folders_and_globs(server, tmp_path, path, packets):
    (tmp_path / "caps" / "sub").mkdir(parents=True)
    names = ["a b.pcap", "c[1].pcap", "c1.pcap", "sub/d.pcap", ".hidden.pcap", "../outside.pcap"]
    for number, name in enumerate(names):
        write(tmp_path / "caps" / name, pcap(flows(range(1 << number))))
    write(tmp_path / "caps" / "README", b"only some text\n")
    report = flowcount.replay(f"{server.root}/{path}")
    assert (report.packets, report.problems) == (packets, [])
