"""What a downgrade does with the state, and with sketch files."""

import errno
import io
import os

import pytest

from flowcount.daemon import state
from flowcount.daemon.clock import Clock
from flowcount.sketch import file as sketch_file
from flowcount.sketch.container import (
    SKETCH_FILE,
    STATE_FILE,
    NewerFormatError,
    frame,
    json_section,
)
from flowcount.units import SECOND

STAMP = Clock(SECOND).stamp()
EMPTY = state.State(5, SECOND, STAMP, {})


def saved(version=2, interface=None, **more):
    header = {"seed": 0, "step": SECOND, "stamp": STAMP._asdict(), "interfaces": bool(interface)}
    sections = [header | more, {"name": "eth0", "keys": ["flow"]} | (interface or {})]
    return b"".join(frame(STATE_FILE, map(json_section, sections), version))


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (saved(99), "of version 99"),
        (saved(interface={"keys": ["flow", "colour"]}), "the key 'colour'"),
        (saved(interface={"samples": {"keys": ["colour"]}}), "the sample 'colour'"),
        (saved(exporters=[{"backend": "pigeon"}]), "the export protocol 'pigeon'"),
    ],
    ids=["version", "key", "sample", "protocol"],
)
def test_each_newer_file_is_named_and_kept_and_so_is_its_seed(contents, cause, tmp_path, caplog):
    store = state.Store(str(tmp_path))
    for _ in range(2):
        (tmp_path / "state").write_bytes(contents)
        assert (store.load(), store.seed) == (None, 0)
        store.save(EMPTY)
    for name in ("state.newer", "state.newer.2"):
        assert (tmp_path / name).read_bytes() == contents
    assert "a newer flowcount wrote it" in caplog.text
    assert cause in caplog.text
    assert "damaged" not in caplog.text


def test_a_newer_file_that_cannot_be_moved_is_not_saved_over(tmp_path, monkeypatch):
    def replace(source, target, replace=os.replace):
        if "newer" in str(target):
            raise OSError(errno.ENOSPC, "full")
        replace(source, target)

    contents, store = saved(99)[:12] + b"another framing", state.Store(str(tmp_path))
    (tmp_path / "state").write_bytes(contents)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert (store.load(), store.seed) == (None, None)
        store.save(EMPTY)
    assert (store.failure, (tmp_path / "state").read_bytes()) == ("full", contents)
    store.save(EMPTY)
    assert (store.failure, (tmp_path / "state.newer").read_bytes()) == (None, contents)


@pytest.mark.parametrize(
    "contents", [saved(99, seed=77), saved(seed=77)], ids=["newer", "bytes after its end"]
)
def test_the_daemon_goes_on_with_that_seed(contents, network, start, tmp_path):
    (tmp_path / "state").write_bytes(contents)
    assert start("absent", "--state-dir", tmp_path, host=network.host()).stop() == 0
    assert state.decode(io.BytesIO((tmp_path / "state").read_bytes())).seed == 77


def test_a_sketch_file_with_an_unknown_key_is_not_called_damaged():
    contents = b"".join(frame(SKETCH_FILE, [json_section({"keys": ["colour"]})]))
    with pytest.raises(NewerFormatError, match=r"'colour'.*upgrade flowcount"):
        sketch_file.decode(io.BytesIO(contents))
