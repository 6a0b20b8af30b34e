import socket

import pytest

from flowcount.credentials import read_secret, without_password, without_passwords
from flowcount.errors import UsageError
from tests.support import FIXTURES, cli


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_secret_with_a_byte_order_mark(encoding, tmp_path):
    (tmp_path / "token").write_text("\ufeffsésame\r\n", encoding)
    assert read_secret(str(tmp_path / "token")) == "sésame"


@pytest.mark.parametrize(("secret", "encoding"), [("sesame", "utf-16-le"), ("sésame", "latin-1")])
def test_a_secret_in_an_unmarked_encoding(secret, encoding, tmp_path):
    (tmp_path / "token").write_text(secret, encoding)
    with pytest.raises(UsageError, match=r"token: save it as UTF-8$"):
        read_secret(str(tmp_path / "token"))


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("http://u:p@ss@r1:9/sketches", "http://r1:9/sketches"),
        ("http://u:pa/ss@r1/", "http://***@r1/"),
        ("http://u:p@a?s#s@r1/?interface=a@b", "http://***@r1/?interface=a@b"),
        ("http://r1:9/?window=1m&interface=a@b", "http://r1:9/?window=1m&interface=a@b"),
    ],
)
def test_a_url_is_shown_without_its_password(url, shown):
    assert without_password(url) == without_password(shown) == shown
    assert without_passwords(f"cannot open {url}: no") == f"cannot open {shown}: no"


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.mark.parametrize("password", [f"open{mark}sesame" for mark in "/?#@[ \uff0f"])
def test_no_command_prints_a_password(password, closed_port):
    url = f"http://ops:{password}@127.0.0.1:{closed_port}/"
    merged = cli("merge", FIXTURES / "version-1.sketch", url, "--format", "json", status=3)
    watched = cli("top", url, status=1 if password[4] in "@ " else 2)
    for text in (*merged, watched[1]):
        assert f"127.0.0.1:{closed_port}" in text
        assert ("open" in text, "sesame" in text) == (False, False)


def test_nor_one_that_passes_for_a_port_and_a_path(closed_port):
    complaint = cli("merge", f"http://127.0.0.1:{closed_port}/open sesame@127.0.0.1/", status=1)[1]
    assert ("%2F" in complaint, "sesame" in complaint) == (True, False)


@pytest.mark.parametrize("start", ["", "htp://", "http:/"])
def test_nor_one_in_a_url_that_passes_for_a_file(start):
    complaint = cli("merge", f"{start}ops:open/sesame@127.0.0.1/", status=1)[1]
    assert ("starts with http://" in complaint, "sesame" in complaint) == (True, False)
