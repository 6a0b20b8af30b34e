"""The parts of the Debian package that need no build."""

import gzip
import shutil

import pytest

from packages import deb
from tests.support import need_tools, run


def bundle(root, name, fields, *files):
    info = root / deb.LIBRARY / f"{name}-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n{fields}\n")
    for file in files:
        (info / file).write_text("terms")
    (info / "RECORD").write_text("".join(f"{info.name}/{file},,\n" for file in files))
    return info


def test_requirements_are_those_of_the_target_and_not_of_the_building_python():
    listed = [
        "old>=1; python_version < '3.14'",
        "new; python_version >= '3.14'",
        "arm; platform_machine == 'aarch64'",
        "optional; extra == 'test'",
    ]
    assert deb.needed(listed, "3.11", "aarch64") == {"old": "old>=1", "arm": "arm"}
    assert deb.needed(listed, "3.14", "x86_64") == {"new": "new"}


def test_the_copyright_file_lists_each_bundled_licence_and_none_is_left_out(tmp_path):
    bundle(tmp_path, "flowcount", "")
    bundle(tmp_path, "one", "License-Expression: GPL-2.0-only", "COPYING")
    bundle(tmp_path, "two", "Classifier: License :: OSI Approved :: BSD License", "LICENSE")
    deb.write_notices(tmp_path, "9.9")
    folder = tmp_path / "usr/share/doc/flowcount"
    text = (folder / "copyright").read_text()
    assert "not chosen yet" in text
    assert "one 1.0: GPL-2.0-only\n  /usr/lib/flowcount/one-1.0.dist-info/COPYING\n" in text
    assert "two 1.0: BSD License\n" in text
    assert gzip.decompress((folder / "changelog.gz").read_bytes()).startswith(b"flowcount (9.9) ")
    for fields, files in (("License: MIT", ()), ("", ("LICENSE",))):
        info = bundle(tmp_path, "three", fields, *files)
        with pytest.raises(SystemExit, match="three"):
            deb.write_notices(tmp_path, "9.9")
        shutil.rmtree(info)


def test_md5sums_cover_all_but_the_config(tmp_path):
    need_tools("md5sum")
    for name in ("usr/bin/a b", "etc/flowcount/flowcount.yaml", "DEBIAN/control"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(name)
    sums = deb.md5sums(tmp_path).encode()
    assert run("env", "-C", tmp_path, "md5sum", "--check", input=sums) == b"usr/bin/a b: OK\n"
