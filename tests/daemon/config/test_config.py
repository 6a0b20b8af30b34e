import os
import re

import pytest

from flowcount.daemon.config.source import ConfigSource
from flowcount.errors import UsageError
from flowcount.units import MINUTE, SECOND, parse_duration, parse_size
from tests.support import NEEDS_LIBPCAP, ROOT, cli, refusal
from tests.support.captures import write

EXAMPLE = (ROOT / "config" / "flowcount.yaml").read_text()


@pytest.fixture
def load(tmp_path):
    def load_settings(text, **flags):
        data = text.encode() if isinstance(text, str) else text
        return ConfigSource(str(write(tmp_path / "f.yaml", data)), flags).load()[0]

    return load_settings


@pytest.mark.parametrize(
    "saved",
    [
        *(EXAMPLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32")),
        b"\xfe\xff" + EXAMPLE.encode("utf-16-be"),
        EXAMPLE.replace("\n", "\r\n"),
        EXAMPLE.replace("\n", "\r"),
        EXAMPLE.replace("\n", " \t\n"),
        EXAMPLE.replace(": ", " :   "),
        EXAMPLE.replace(" ", "\u00a0"),
        re.sub(r"(?m)^\w+:", lambda key: key[0].upper(), EXAMPLE),
        EXAMPLE.replace("8MiB", "8 mib").replace("10s", "10 Seconds").replace("1h]", "60MIN]"),
        EXAMPLE.replace("[1m, 5m, 1h]", "1h 5m, 1m"),
    ],
    ids=range(12),
)
def test_the_example_as_people_save_it(saved, load):
    assert load(saved) == load(EXAMPLE)


@NEEDS_LIBPCAP
def test_the_examples_comments_are_true(load):
    """All its settings can be switched on, and those shown as defaults are the defaults."""
    lines = re.sub(r"(?m)^( *)# (?=[a-z_]+:|- |  )", r"\1", EXAMPLE.replace("history: true", ""))
    settings = load(re.sub(r"(?m)^(tls|auth):\n(  .*\n)+", "", lines))
    assert settings.interfaces["mirror0"].decapsulate
    assert (settings.groups, settings.pairs) == ({"wan": ("eth0", "ppp*")}, (("eth1", "eth0"),))
    defaults = load("interfaces: [eth0]")
    for name in ("max_interfaces", "windows", "step", "save_interval", "listen", "buckets"):
        assert getattr(settings, name) == getattr(defaults, name)
    assert settings.history.limits == load(EXAMPLE).history.limits
    assert settings.events.sensitivity == defaults.events.sensitivity


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("memroy: 1MiB", "f.yaml:2: unknown key 'memroy': did you mean memory?"),
        ("step: 1s\nStep: 2s", "f.yaml:3: step is given twice, first on line 2"),
        ("memory: 8 elephants", "f.yaml:2: memory: '8 elephants' is not a size"),
        ("memory: 8", "f.yaml:2: memory: a budget of 8B is too small: give at least 8KiB"),
        ("memory: 1,5MiB", "not a size"),
        ("memory: [1MiB]", "expected one value"),
        ("windows: [45s]", "f.yaml:2: windows: 45s is not a whole number of steps of 10s"),
        ("windows: [30d]", "lengthen the step"),
        ("step: 1:30", "not a duration"),
        ("keys: [flow, port]", "did you mean dst_port"),
        ("k: 8", "go together"),
        pytest.param(
            "backend: ebpf\nfilter: tcp", "backend: a capture filter needs", marks=NEEDS_LIBPCAP
        ),
        pytest.param(
            "filter: tcp port",
            "f.yaml:2: filter: the filter 'tcp port' is wrong",
            marks=NEEDS_LIBPCAP,
        ),
        ("promiscuous: maybe", "neither true nor false"),
        ("listen: localhost", "not HOST:PORT"),
        ("pairs: [{from: eth0, to: eth9}]", "f.yaml:2: pairs: eth9 is not counted"),
        ("pairs: [{from: eth0}]", "needs both"),
        ("bucket_minimum: true\nmemory: 64KiB", "lower it, or raise memory"),
        ("exclude: [!lo]", "use exclude for links"),
        ("filter: ! tcp", "quote a filter"),
        ("exclude: [*]", "put a glob in quotes"),
        ("exclude: [\u201clo\u201d]", "typographic quotes"),
        ("tls:\n\tcert_file: a", "f.yaml:3: not YAML (found character '\\t'"),
        ("tunnel_port: vxlan=9", "f.yaml:2: tunnel_port: it applies only with decapsulate"),
        ("link_type: raw", "f.yaml:2: link_type: it applies only with pcap"),
        ("state_dir: $FLOWCOUNT_UNSET/a", "f.yaml:2: state_dir: $FLOWCOUNT_UNSET is not set"),
        ('state_dir: "a\\0"', "NUL"),
        ("loop: true", "only with pcap"),
        ("---\nstep: 1s", "not YAML"),
        ("a: " + "[" * 5000, "not YAML"),
    ],
)
def test_errors_name_the_file_the_line_and_the_mend(text, words, load):
    with pytest.raises(UsageError) as raised:
        load(f"interfaces: [eth0]\n{text}")
    assert words in str(raised.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "f.yaml: interfaces: none is given"),
        ("interfaces:eth0", "a space after each colon"),
        ("interfaces: [eth0, eth0]", "listed twice"),
        ("interfaces: [any]", "write '*'"),
        ("interfaces: [{memory: 1MiB}]", "needs a name"),
        ("interfaces:\n- name: eth0\n  step: 1s", "f.yaml:3: interfaces: unknown key 'step'"),
        (
            "interfaces:\n- name: eth0.5\n  memory: 1",
            "f.yaml:3: interfaces.eth0.5.memory: a budget",
        ),
        ("# caf\xe9\ninterfaces: [eth0]".encode("cp1252"), "f.yaml:1: this is not UTF-8"),
        ("interfaces: [eth0]".encode("utf-16-le"), "UTF-16 with no byte-order mark"),
    ],
)
def test_errors_in_the_whole(text, words, load):
    with pytest.raises(UsageError) as raised:
        load(text)
    assert words in str(raised.value)


def test_which_setting_wins(load):
    text = "k: 8\nm: 8\nexclude: [eth1, eth2]\ninterfaces: ['eth*', {name: eth1, memory: 1MiB}]"
    settings = load(text)
    assert (settings.counting_for("eth0").k, settings.counting_for("eth1").k) == (8, None)
    assert settings.counting_for("eth2") is settings.counting_for("lo") is None
    assert load(text, memory=2 << 20).counting_for("eth1").memory == 2 << 20
    assert load(text, interfaces={"eth1": {}}).interfaces == {"eth1": settings.interfaces["eth1"]}
    assert load(f"{text}\nstate_dir: /var/lib/x", pcap="a.pcap").state_dir is None


@NEEDS_LIBPCAP
def test_check_prints_a_config_that_means_the_same(tmp_path):
    text = EXAMPLE + "groups: {all: ['*']}\npairs: [{from: a, to: b}]\nfilter: tcp\nseed: 0x10\n"
    printed = cli(
        "run", "--check", "--config", write(tmp_path / "a", text.encode()), "--memory", "1MB"
    )[0]
    assert "seed: 16" in printed
    assert cli("run", "--check", "--config", write(tmp_path / "b", printed.encode()))[0] == printed


def test_wrong_flags_are_one_line():
    assert "--step: '0.0x' is not a duration" in refusal("run", "eth0", "--step", "0.0x", status=2)
    assert "none is given" in refusal("run", status=2)
    assert "use --pcap" in refusal("run", "pcaps/scan.pcap", status=2)
    assert "No such file" in refusal("run", "--config", "/absent.yaml", status=2)


def test_units():
    assert [parse_size(each) for each in ("8M", "1.5 KiB", "8MB", 77)] == [
        8 << 20,
        1536,
        8_000_000,
        77,
    ]
    assert [parse_duration(each) for each in ("1h30m", "90", ".5 min")] == [
        90 * MINUTE,
        90 * SECOND,
        30 * SECOND,
    ]


def test_a_budget_beyond_the_machine(load, monkeypatch):
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 1 << 16, "SC_PAGE_SIZE": 4096}.get)
    with pytest.raises(UsageError, match=r"f.yaml:2: memory: .* the machine has 256MiB"):
        load("interfaces: [eth0]\nmemory: 8GiB")


def test_a_file_from_a_pipe_and_without_directions(load):
    assert load("pcap: '-'").pcap == "-"
    with pytest.raises(UsageError, match="pairs: a file has no directions"):
        load("pcap: a.pcap\npairs: [{from: '*', to: '*'}]")


def test_a_log_level_as_other_programs_spell_it(load):
    assert load("interfaces: [eth0]\nlog_level: WARN").log_level == "warning"


def test_the_example_leaves_out_dockers_bridges_and_not_a_routers():
    settings, _ = ConfigSource(str(ROOT / "config/flowcount.yaml"), {}).load()
    names = ("br-lan", "br-guest-wifi-5", "br-0", "br-3f9a0c1d2e4b", "docker0")
    assert [name for name in names if settings.counting_for(name)] == list(names[:3])
