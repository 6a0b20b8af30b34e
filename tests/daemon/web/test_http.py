import base64
import gzip
import socket
import ssl
import time
from contextlib import ExitStack

import pytest

from flowcount.client import Client
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.config.values import Address
from flowcount.daemon.web import server
from flowcount.daemon.web.access import Access
from flowcount.daemon.web.routes import Routes
from flowcount.errors import FlowcountError
from tests.support import SAMPLES, certificates, cli_json, eventually, refusal

PLAY = ("--pcap", SAMPLES / "scan.pcap", "--speed", "max")
TLS = "tls: {cert_file: server.pem, key_file: server.key}\n"
MUTUAL_TLS = TLS.replace("}", ", client_ca_file: client.pem}")
GUARDED = ("/", "/metrics", "/sketches", "/who", "/elsewhere")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("server", "client", "stranger", "root"):
        certificates.make(folder, name)
    for name, issuer in (("branch", "root"), ("leaf", "branch"), ("sibling", "root")):
        certificates.make(folder, name, issuer)
    (folder / "secret").write_text("sesame\n")
    return folder


def trusting(keys, certificate=None):
    context = ssl.create_default_context(cafile=keys / "server.pem")
    if certificate:
        context.load_cert_chain(keys / f"{certificate}.pem", keys / f"{certificate}.key")
    return context


@pytest.fixture
def start_with(start, keys):
    def start_configured(text, **options):
        (keys / "config.yaml").write_text(f"serve_sketches: true\n{text}")
        daemon = start(*PLAY, "--config", keys / "config.yaml", **options)
        daemon.tls = trusting(keys) if "tls" in text else None
        return daemon

    return start_configured


def test_routes_and_encodings(start):
    daemon = start(*PLAY)
    paths = ("/", "/healthz", "/metrics?x=1", "/sketches", "/metrics/", "/../etc/passwd")
    assert [daemon.get(path).status for path in paths] == [200, 200, 200, 404, 404, 404]
    assert b'href="metrics"' in daemon.get("/").body
    assert daemon.get("/metrics", method="POST").status == 405
    assert daemon.get("/metrics", method="HEAD").body == b""
    headers = {"Accept": "application/openmetrics-text; version=1.0.0", "Accept-Encoding": "gzip"}
    response = daemon.get("/metrics", headers)
    assert "openmetrics" in response.getheader("Content-Type")
    assert gzip.decompress(response.body).endswith(b"# EOF\n")


@pytest.mark.parametrize(
    ("sent", "status"), [(b"\x16\x03garbage\r\n\r\n", 400), (b"GET /" + b"a" * 17_000, 431)]
)
def test_bad_requests(sent, status, start):
    with socket.create_connection(start(*PLAY).address, 5) as client:
        client.sendall(sent)
        assert client.recv(99).startswith(b"HTTP/1.1 %d" % status)


@pytest.mark.parametrize("every", [":0", "*:0", "[::]:0", "http://*:0/metrics"])
def test_ipv6_and_every_address(every, network, start):
    host = network.host()
    assert start(*PLAY, host=host, listen="[::1]:0").get("/healthz").status == 200
    daemon = start(*PLAY, host=host, listen=every)
    for address in ("127.0.0.1", "127.0.0.2", "::1"):
        daemon.address = (address, daemon.address[1])
        assert daemon.get("/healthz").status == 200


def test_a_port_in_use(start):
    listen = "{}:{}".format(*start(*PLAY).address)
    assert "the port is in use" in refusal("run", *PLAY, "--listen", listen, status=1)


def test_health_fails_when_the_loop_stalls():
    routes, request = Routes(Settings()), server.Request("/healthz", "", {})
    assert routes.respond(request).status == 200
    routes.heartbeat -= 31
    assert routes.respond(request).status == 503


@pytest.mark.parametrize("config", ["", TLS], ids=["plain", "tls"])
@pytest.mark.parametrize("crowd", [200, 2 * server.MAX_CONNECTIONS])
def test_a_scrape_gets_past_idle_and_slow_clients(config, crowd, start_with):
    daemon = start_with(config)
    with ExitStack() as clients:
        for number in range(crowd):
            client = clients.enter_context(socket.create_connection(daemon.address, 5))
            if number % 4 == 1 and daemon.tls:
                client = clients.enter_context(
                    daemon.tls.wrap_socket(client, server_hostname="127.0.0.1")
                )
            elif number % 4 == 3 and daemon.tls:
                client.sendall(b"\x16\x03\x01\x02")  # the start of a handshake
                continue
            if number % 2:
                client.sendall(b"GET /metrics HTTP/1.1\r\nHo")
        metrics = daemon.metrics()
    assert metrics.get("process_open_fds") < server.MAX_CONNECTIONS + 40


def test_a_client_that_drips_is_cut_off(monkeypatch):
    monkeypatch.setattr(server, "REQUEST_SECONDS", 0.3)
    running = server.Server(Address("127.0.0.1", 0), Access(None, None), Routes(Settings()).respond)
    running.start()
    with socket.create_connection(("127.0.0.1", int(running.url.split(":")[2])), 5) as client:
        client.sendall(b"GET /")
        with pytest.raises(ConnectionError):
            for _ in range(200):
                client.sendall(b"a")
                time.sleep(0.05)
    running.close()


def test_without_the_secret_only_health_is_served(start_with, keys):
    daemon = start_with("auth: {bearer_token_file: secret, username: ops, password_file: secret}")
    basic = "Basic " + base64.b64encode(b"ops:sesame").decode()
    for wrong in (
        {},
        *({"Authorization": each} for each in ("Bearer", "Bearer sesam", "Basic sesame", "é")),
    ):
        assert {daemon.get(path, wrong).status for path in GUARDED} == {401}
    assert daemon.get("/healthz").status == 200
    for right in ("Bearer sesame", basic):
        assert daemon.get("/metrics", {"Authorization": right}).status == 200

    assert "answered 401" in refusal("merge", daemon.url, status=1)
    assert cli_json("merge", daemon.url, "--bearer-token-file", keys / "secret")["complete"]
    report = cli_json("merge", daemon.url.replace("//", "//ops:sesame@"))
    assert report["inputs"][0]["path"] == daemon.url


def test_without_the_certificate_only_health_is_served(start_with, keys):
    daemon = start_with(MUTUAL_TLS)
    assert {daemon.get(path).status for path in GUARDED} == {403}
    assert daemon.get("/healthz").status == 200
    for daemon.tls in (None, trusting(keys, "stranger")):
        with pytest.raises(OSError):
            daemon.get("/metrics")
    daemon.tls = trusting(keys, "client")
    assert daemon.get("/metrics").status == 200

    assert "--ca-file" in refusal("merge", daemon.url, status=1)
    files = {"ca": "server.pem", "cert": "client.pem", "key": "client.key"}
    assert cli_json(
        "merge", daemon.url, *(f"--{flag}-file={keys / name}" for flag, name in files.items())
    )["complete"]


def test_an_intermediate_ca_admits_its_own_clients_and_refusals_are_logged(start_with, keys):
    daemon = start_with(MUTUAL_TLS.replace("client.pem", "branch.pem"))
    daemon.tls = trusting(keys, "leaf")
    assert daemon.get("/metrics").status == 200
    for name in ("sibling", "sibling", "stranger"):
        daemon.tls = trusting(keys, name)
        with pytest.raises(OSError):
            daemon.get("/metrics")
    eventually(lambda: "self-signed certificate): check tls.client_ca_file" in daemon.log)
    assert daemon.log.count("certificate was refused") == 2


@pytest.mark.parametrize(("served", "trusted"), [("sibling", "root"), ("leaf", "branch")])
def test_ca_file_takes_what_curl_takes(served, trusted, start_with, keys, monkeypatch):
    def as_in_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    daemon = start_with(TLS.replace("server", served))
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    assert Client(ca_file=str(keys / f"{trusted}.pem")).get(daemon.url, "/healthz") == b"ok\n"
    assert "--ca-file" in refusal("top", daemon.url, "--ca-file", keys / "stranger.pem", status=1)


def test_secrets_from_windows_and_beyond_ascii(start_with, keys):
    (keys / "wide").write_text("sé/s#am€\r\n", "utf-16")
    daemon = start_with("auth: {bearer_token_file: wide, username: ops, password_file: wide}")
    assert cli_json("merge", daemon.url, "--bearer-token-file", keys / "wide")["complete"]
    assert cli_json("merge", daemon.url.replace("//", "//ops:sé%2Fs%23am€@"))["complete"]


def test_a_reload_changes_access(start_with, keys):
    daemon = start_with("")
    (keys / "config.yaml").write_text("auth: {bearer_token_file: secret}")
    daemon.reload()
    assert daemon.get("/metrics").status == 401


def test_a_reload_moves_the_port_or_keeps_the_old_one(start_with, keys, network):
    host = network.host()
    daemon = start_with("listen: 9001", host=host, listen=None)
    for listen, port in (("192.0.2.1:9002", 9001), ("9002", 9002)):  # the first is not its address
        (keys / "config.yaml").write_text(f"listen: {listen}")
        daemon.reload()
        daemon.address = ("127.0.0.1", port)
        assert daemon.get("/healthz").status == 200


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tls: {cert_file: server.pem}", "key_file is missing"),
        ("tls: {client_ca_file: client.pem}", "cert_file is missing"),
        ("tls:", "tls: it is empty"),
        ("auth:\n  bearer_token_file:", "give bearer_token_file"),
        ("tls: {cert_file: server.pem, key_file: client.key}", "the certificate's own"),
        ("tls: {cert_file: server.pem, key_file: absent}", "tls.key_file: cannot read"),
        ("auth: {username: ops}", "go together"),
        ("auth: {bearer_token_file: /dev/null}", "must hold the secret"),
    ],
)
def test_half_given_access_is_refused(text, words, keys):
    (keys / "half.yaml").write_text(text)
    assert words in refusal("run", *PLAY, "--config", keys / "half.yaml", status=2)


@pytest.mark.parametrize("error", [KeyError("lost"), OSError("lost\nagain")])
def test_an_error_in_a_route_is_a_500_and_one_line_in_the_log(error, caplog):
    def fail(request):
        raise error

    served = server.Server(Address("127.0.0.1", 0), Access(None, None), fail)
    served.start()
    try:
        with pytest.raises(FlowcountError, match="answered 500"):
            Client().get(served.url, "/who")
    finally:
        served.close()
    (line,) = caplog.text.splitlines()
    assert f"cannot answer /who: {type(error).__name__}" in line
    assert "lost" in line
