"""URLs and clusters give the same bytes as files on one machine."""

import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import FLOWCOUNT, SAMPLE_COUNTS, SAMPLES, cli, cli_json, counts_in, refusal, run
from tests.support.captures import T0, pcap, write
from tests.support.cluster import SCHEDULER, SECRET, Cluster
from tests.support.network import Network, udp_frame

ON_CLUSTER = ("--scheduler", SCHEDULER)
ODD_NAMES = ("fe80::1.pcap", "cap[1].pcap", "cap1.pcap", "mk/a.pcap", "day[2]/b.pcap", "void/c")


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    """`good` has files of every kind, and one large enough for three parts. `bad` is damaged."""
    root = tmp_path_factory.mktemp("captures")
    good, bad = root / "good", root / "bad"
    shutil.copytree(SAMPLES, good / "samples", ignore=shutil.ignore_patterns("__*"))
    large = pcap((T0 + n / 500, udp_frame(n) + bytes(1000)) for n in range(48_000))
    write(good / "large.pcap", large)
    write(good / ".hidden.pcap", b"not read")
    for number in range(40):
        write(
            good / f"{number}.pcap.gz",
            gzip.compress(pcap([(T0 + number, udp_frame(10**6 + number))])),
        )
    with zipfile.ZipFile(good / "more.zip", "w") as archive:
        archive.write(SAMPLES / "scan.pcap", "scan.pcap")
    bad.mkdir()
    write(bad / "cut.pcap", large[:-9])
    (root / "names").mkdir()
    for flows, name in enumerate(ODD_NAMES, 1):
        (root / "names" / name).parent.mkdir(exist_ok=True)
        write(root / "names" / name, pcap(map(udp_frame, range(flows))))
    cli("replay", SAMPLES / "scan.pcap", "--save", root / "scan.sketch")
    return root


@pytest.fixture(scope="module")
def cluster(captures, tmp_path_factory):
    with Network() as network, Cluster(network.host(), tmp_path_factory.mktemp("dask")) as started:
        started.worker(), started.worker()
        started.serve_as_s3(captures, {"names/mk": SAMPLES / "scan.pcap", "names/void": os.devnull})
        started.warm_up()
        yield started
        assert SECRET not in started.log


def replayed(source, root, saved, *flags, **options):
    """The JSON, with its paths taken from `root`, and the sketch file."""
    flags += ("--who", "--interval", "auto", "--format", "json", "--save", saved)
    out, err = cli("replay", f"{root}/{source}", *flags, **options)
    return (out + err).replace(str(root), ""), saved.read_bytes()


@pytest.mark.parametrize(("source", "status"), [("good", 0), ("bad", 3), ("good/large.pcap", 0)])
def test_the_same_bytes_from_everywhere(cluster, captures, source, status, tmp_path):
    options = {"prefix": cluster.quick_prefix, "status": status}
    here = replayed(source, captures, tmp_path / "saved", "--jobs", 1, **options)
    for root, flags in (
        (captures, ("--jobs", 4)),
        (captures, ON_CLUSTER),
        ("s3://caps", ()),
        ("s3://caps", ON_CLUSTER),
    ):
        assert replayed(source, root, tmp_path / "saved", *flags, **options) == here, (root, flags)


def test_globs_who_compare_and_sketch_files(cluster):
    options = {"prefix": cluster.quick_prefix}
    assert counts_in(cli_json("replay", "s3://caps/good/1*.gz", **options))["flow"] == 11
    scan = "s3://caps/good/samples/scan.pcap"
    assert cli_json("who", scan, *ON_CLUSTER, **options) == cli_json("who", SAMPLES / "scan.pcap")
    compared = cli_json("compare", "s3://caps/scan.sketch", scan, *ON_CLUSTER, **options)
    assert compared["distinct"]["flow"]["jaccard"] == 1
    assert "No such file" in refusal("replay", "s3://caps/none", status=1, **options)
    assert "matches no file" in refusal("replay", "s3://caps/*.none", status=1, **options)


SCAN = SAMPLE_COUNTS["scan.pcap"]["packets"]
PACKETS_OF_NAMES = {
    "fe80::1.pcap": 1,
    "cap[1].pcap": 2,
    "cap[0-1].pcap": 3,
    "mk/": 4,
    "day[2]/*.pcap": 5,
    "void": 6,
    "mk": SCAN,
    "m*": SCAN + 4,
    "": SCAN + 21,
}
COUNT_EACH = """
import flowcount, json, sys
reports = {name: flowcount.replay(f"s3://caps/names/{name}") for name in sys.argv[1:]}
print(json.dumps({name: each.problems or each.packets for name, each in reports.items()}))
"""


def test_odd_names_in_s3(cluster):
    said = run(*cluster.prefix, sys.executable, "-c", COUNT_EACH, *PACKETS_OF_NAMES)
    assert json.loads(said) == PACKETS_OF_NAMES


SPLIT_AND_JOINED = """
import distributed, flowcount, sys
from flowcount.audit import cluster
cluster._MOST_FILES = 1
# Bytecode would crash another version of Python, and this is how a function's is sent.
import cloudpickle, types
def refuse(code):
    raise SystemExit(f"{code} was sent as bytecode")
cloudpickle.Pickler.dispatch_table[types.CodeType] = refuse
with distributed.Client(sys.argv[1]) as client, distributed.get_task_stream() as stream:
    there = flowcount.replay("good", scheduler=client).to_dict()
done = (each["key"].split("-")[0] for each in stream.data)
print(there == flowcount.replay("good").to_dict(), *done)
"""


def test_the_library_takes_a_client_and_splits_and_joins_in_a_tree(cluster, captures):
    same, *done = run(
        *cluster.prefix, sys.executable, "-c", SPLIT_AND_JOINED, SCHEDULER, cwd=captures
    ).split()
    assert (same, done.count(b"cut")) == (b"True", 1)
    assert done.count(b"join") > 2


def test_a_worker_that_dies_is_made_up_for(network, captures, tmp_path):
    """The only worker is killed when it has counted some files, and before it has counted all."""
    for number in range(8):
        shutil.copy(captures / "good" / "large.pcap", tmp_path / f"{number}.pcap")
    files = sorted(tmp_path.glob("*.pcap"))
    with Cluster(network.host(), tmp_path) as own:
        doomed = own.worker()
        command = [*own.prefix, *FLOWCOUNT, "replay", *files, "--interval=1m", "--format=json"]
        with subprocess.Popen([*command, *ON_CLUSTER], stdout=subprocess.PIPE) as client:

            def read():
                with open(f"/proc/{doomed.pid}/io") as io:
                    return int(io.read().split()[1])

            deadline = time.monotonic() + 60
            while read() < 5.5 * files[0].stat().st_size and time.monotonic() < deadline:
                pass
            doomed.send_signal(signal.SIGKILL)
            assert client.poll() is None
            own.worker()
            assert client.communicate(timeout=90)[0] == run(*command)


def test_no_worker_and_one_of_another_version(network, tmp_path):
    (tmp_path / "other" / "flowcount").mkdir(parents=True)
    (tmp_path / "other" / "flowcount" / "__init__.py").write_text("__version__ = '0.1.0'")
    with Cluster(network.host(), tmp_path) as own, ThreadPoolExecutor() as pool:
        command, options = ("replay", SAMPLES / "scan.pcap"), {"prefix": own.prefix, "status": 1}
        # Each of these two waits for ten seconds.
        unreachable = pool.submit(refusal, *command, "--scheduler", "127.0.0.1:1", **options)
        assert "no worker" in refusal(*command, *ON_CLUSTER, **options)
        own.worker(f"PYTHONPATH={tmp_path}/other")
        assert "has flowcount 0.1.0" in refusal(*command, *ON_CLUSTER, **options)
        assert "cannot reach" in unreachable.result()
        assert "pipe" in refusal("replay", "-", *ON_CLUSTER, **options | {"status": 2})


def test_no_credential_is_shown(cluster, tmp_path):
    signed = (
        "import boto3; print(boto3.client('s3').generate_presigned_url("
        "'get_object', {'Bucket': 'caps', 'Key': 'good/1.pcap.gz'}))"
    )
    url = run(*cluster.prefix, sys.executable, "-c", signed).decode().strip()
    sources = (url, url.replace("1.pcap", "none"), f"ftp://me:{SECRET}@127.0.0.1:1/a.pcap")
    for flags in ((), ON_CLUSTER):
        said = cli(
            "replay", *sources, "--format=json", *flags, prefix=cluster.quick_prefix, status=3
        )
        assert counts_in(json.loads(said[0]))["flow"] == 1
        assert not [
            word for word in (SECRET, "Signature", "made-up-key-id") if word in "".join(said)
        ]


@pytest.mark.parametrize("arguments", [["s3://caps/a"], [SAMPLES / "scan.pcap", *ON_CLUSTER]])
def test_without_the_extra_the_message_names_it(arguments):
    script = (
        "import sys; sys.modules.update(fsspec=None, dask=None, distributed=None); "
        "from flowcount.cli import main; sys.exit(main())"
    )
    run(sys.executable, "-c", script, "replay", SAMPLES / "scan.pcap")
    done = subprocess.run([sys.executable, "-c", script, "replay", *arguments], capture_output=True)
    assert (done.returncode, b"flowcount[cluster]" in done.stderr) == (1, True)
