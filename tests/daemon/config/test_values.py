"""What people type for single settings."""

import re

import pytest

from flowcount.daemon.config.file import ConfigFile
from flowcount.daemon.config.values import parse_address, parse_log_level
from flowcount.errors import UsageError


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("*:9", ("", 9)),
        ("9", ("127.0.0.1", 9)),
        ("http://localhost:9", ("localhost", 9)),
        ("HTTP://0.0.0.0:9/", ("0.0.0.0", 9)),
        ("http://[::1]:9/metrics", ("::1", 9)),
    ],
)
def test_addresses(typed, meant):
    assert parse_address(typed) == meant


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("https://localhost:9", "set tls"),
        ("http://ops:sesame@localhost:9", "set auth"),
        ("http://localhost", "write it like"),
        ("http://localhost:9/elsewhere", "write it like"),
    ],
)
def test_an_address_that_asks_for_more_than_listen_gives(typed, words):
    with pytest.raises(UsageError, match=words) as refused:
        parse_address(typed)
    assert "sesame" not in str(refused.value)


def test_log_levels():
    typed = ("WARN", " Warning", "err", "FATAL", "trace", "info")
    meant = ["warning", "warning", "error", "error", "debug", "info"]
    assert list(map(parse_log_level, typed)) == meant
    with pytest.raises(UsageError, match="unknown log level 'loud'"):
        parse_log_level("loud")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("listen: {}", "[::]:10090"),
        ("listen: {}  # all", "*:10090"),
        ("{{listen: {}, step: 1s}}", "[fe80::1%eth0]:9"),
        ("interfaces:\n  - {}", "[ew]th0"),
    ],
)
def test_a_value_that_yaml_misreads_is_shown_in_quotes(text, value, tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(text.format(value))
    with pytest.raises(UsageError, match=re.escape(f'put it in quotes, as "{value}"')):
        ConfigFile(str(path))
    path.write_text(text.format(f'"{value}"'))
    assert ConfigFile(str(path)).settings
