"""How the file, an interface's entry and the flags combine, and what `--check` makes of them."""

import io
from argparse import ArgumentParser
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pytest
import yaml
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from flowcount.cli import run
from flowcount.daemon.config.assembly import assemble
from flowcount.daemon.config.setting import settings_of
from flowcount.daemon.config.settings import Counting, Settings, Who
from flowcount.errors import UsageError
from flowcount.units import MIB
from tests.support import NEEDS_LIBPCAP


def parsed(path, text, *flags):
    path.write_text(text)
    run.configure(parser := ArgumentParser())
    return parser.parse_args(["--config", str(path), *flags])


def loaded(path, text, *flags):
    return run.source_from(parsed(path, text, *flags)).load()[0]


@pytest.mark.parametrize(
    ("own", "flags", "memory"),
    [
        ("null", ["--who"], 3 * MIB),
        ("null", ["--who-memory", "2MiB"], 2 * MIB),
        ("true", [], 3 * MIB),
        ("{memory: 1MiB}", [], MIB),
        ("{memory: 1MiB}", ["--who"], MIB),
        ("{memory: 1MiB}", ["--who", "--who-memory", "2MiB"], 2 * MIB),
        ("false", ["--who"], 3 * MIB),
        ("false", [], None),
    ],
)
def test_a_record_keeps_the_fields_that_a_later_layer_does_not_give(own, flags, memory, tmp_path):
    text = f"who: {{top: 0, memory: 3MiB}}\ninterfaces: [{{name: eth0, who: {own}}}]"
    who = loaded(tmp_path / "f.yaml", text, *flags).interfaces["eth0"].who
    assert who == (memory and Who(memory=memory, top=0))


def test_a_flag_changes_one_field_of_collect(tmp_path):
    text = "collect: {listen: 2055, allow: 192.0.2.0/24, max_exporters: 3}"
    before = loaded(tmp_path / "f.yaml", text).collect
    after = loaded(tmp_path / "f.yaml", text, "--collect", "9995").collect
    assert after == before._replace(listen=(("127.0.0.1", 9995),))


def one_of(*choices):
    return st.sampled_from(choices)


def some_of(**fields):
    return st.fixed_dictionaries({}, optional=fields)


def joined(*parts):
    return st.tuples(*parts).map(lambda each: {k: v for part in each for k, v in part.items()})


SIZE = one_of("1MiB", "3MB", "1.5 MiB", 2_000_001)
WHO = some_of(
    memory=SIZE, samples=one_of("flow", "peer,attempt"), top=one_of(0, 9), at_least=one_of(0, 7)
)
COUNTING = joined(
    some_of(memory=SIZE) | st.just({"k": 8, "m": 512}),
    some_of(decapsulate=st.booleans()) | st.just({"decapsulate": True, "tunnel_port": "vxlan=9"}),
    some_of(
        keys=one_of("flow", "all", ["dst_port", "src_ip"]),
        backend=one_of("auto", "ring", "prefer-xdp"),
        filter=one_of("", "tcp", "! udp", "tcp or\nudp", " or ".join(["port 53"] * 20)),
        promiscuous=st.booleans(),
        who=st.booleans() | WHO,
    ),
)
ENTRY = COUNTING | one_of(
    {"tunnel_port": []},
    {"backend": "xdp", "mirror": True, "filter": ""},
    {"backend": "ebpf", "tcx_egress": True, "filter": ""},
)
COLLECT = some_of(
    allow=one_of("192.0.2.0/24", ["2001:db8::/32", "192.0.2.7"]),
    names=one_of({}, {"192.0.2.1": "null", "2001:db8::1": "core: 2"}),
    by_interface=st.booleans(),
    max_exporters=one_of(2, 100),
).map(lambda fields: fields | {"listen": ["2055", "[::1]:6343"]})
LINKS = st.dictionaries(one_of("eth0", "no", "[ew]th*", "*", "10"), ENTRY, min_size=1).map(
    lambda links: [{"name": name, **own} for name, own in links.items()]
)
LIVE = st.fixed_dictionaries(
    {"interfaces": LINKS},
    optional={"collect": COLLECT, "pairs": st.just([{"from": "e*", "to": "*"}])},
)
PLAYED = st.fixed_dictionaries(
    {"pcap": one_of("a.pcap", "/b.pcap", "-")},
    optional={
        "speed": one_of("max", 0.25, "20x"),
        "loop": st.booleans(),
        "link_type": one_of("raw", "wifi", "ethernet", 113),
    },
)
OTHERS = {
    "exclude": one_of([], "lo, veth*"),
    "max_interfaces": one_of(5, 1000),
    "windows": one_of("1m", ["90s", "1h30m"]),
    "step": one_of("1.5s", "500ms", 30),
    "seed": one_of(0, "0xffffffff"),
    "state_dir": one_of("state", "/var/lib/x", "~/x"),
    "save_interval": one_of("1d", "2500ms"),
    "groups": one_of({}, {"null": ["e*"], "caf\xe9": "*"}),
    "networks": one_of({}, {"lan": ["10.0.0.0/8", "fd00::/8"]}),
    "bucket_minimum": st.booleans(),
    "buckets": one_of(2, 16),
    "serve_sketches": st.booleans(),
    "listen": one_of(9, "*:9", "[::1]:9"),
    "log_level": one_of("WARN", "debug"),
    "auth": one_of({"bearer_token_file": "secret"}, {"username": "no", "password_file": "secret"}),
}
CONFIGS = joined(LIVE | PLAYED, COUNTING, some_of(**OTHERS))
FLAGS = st.lists(
    one_of(
        *("--who", "--who-memory=2MB", "--memory=2MiB", "--k=4 --m=1024", "--keys=flow"),
        *("--filter=", "--filter=udp", "--decapsulate", "--promiscuous", "--backend=ring"),
        *("--seed=0", "--step=2s", "--windows=2m", "--exclude=lo", "--state-dir=here"),
        *("--collect=9995", "--collect=:9995 --allow=192.0.2.0/25", "--pcap=c.pcap", "eth0"),
    ),
    max_size=3,
    unique=True,
).map(lambda each: " ".join(each).split())


def meaning(given: Settings):
    """`--check` spells out the default budget, and where a relative path leads."""

    def spelt_out(counting: Counting):
        sized = counting.k or counting.memory
        return counting if sized else counting._replace(memory=given.budget(counting))

    return given._replace(
        counting=spelt_out(given.counting),
        interfaces=[(name, spelt_out(own)) for name, own in given.interfaces.items()],
        state_dir=given.state_dir and Path(given.state_dir).absolute(),
        pcap=given.pcap and (given.pcap == "-" or Path(given.pcap).absolute()),
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layers")
    (folder / "secret").write_text("sesame")
    (folder / "elsewhere").mkdir()
    return folder


@NEEDS_LIBPCAP
@settings(max_examples=80)
@given(CONFIGS, FLAGS)
@example({"filter": "tcp", "interfaces": [{"name": "eth0", "filter": ""}]}, ["--collect=9995"])
def test_what_check_prints_loads_to_the_same_settings(folder, config, flags):
    path, text = folder / "given.yaml", yaml.safe_dump(config, sort_keys=False)
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        try:
            before = meaning(loaded(path, text, *flags))
        except UsageError:
            assume(False)
        assert run.run(parsed(path, text, *flags, "--check")) == 0
    assert meaning(loaded(folder / "elsewhere" / "printed.yaml", printed.getvalue())) == before


def test_every_record_is_merged_field_by_field():
    """So a record that is added needs no code of its own."""
    records = [
        (scope, key, setting.parse)
        for scope in (Settings, Counting)
        for key, setting in settings_of(scope).items()
        if setting.is_record and len(settings_of(setting.parse)) > 1
    ]
    assert len(records) >= 4
    for scope, key, record in records:
        plain = [name for name, each in settings_of(record).items() if not each.is_record]
        filed, flagged = {plain[0]: "filed"}, {plain[1]: "flagged"}
        whole = assemble({key: filed}, {key: flagged})
        found = getattr(whole if scope is Settings else whole.counting, key)
        assert found == record(**filed, **flagged)
