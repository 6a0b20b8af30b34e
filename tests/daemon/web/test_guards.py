"""Foreign Host names, crowds of queries, and the warning for an open port."""

import logging
import socket
import threading
from contextlib import ExitStack, closing
from http import HTTPStatus

import pytest

from flowcount.client import Client
from flowcount.daemon.config.rules import warnings_about
from flowcount.daemon.config.settings import Auth, Counting, Settings, Tls, Who
from flowcount.daemon.config.values import Address, parse_address, parse_host_names
from flowcount.daemon.web import access, server
from flowcount.daemon.web.routes import Routes
from flowcount.errors import UsageError
from flowcount.present import exposition
from flowcount.present.exposition import Family, Reading
from tests.support import FLOWCOUNT, SAMPLES, eventually, run


@pytest.fixture
def routes(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Edge1")
    monkeypatch.setattr(access, "_fqdn", lambda: "edge1.corp.example")
    allowed = parse_host_names(["Flows.Example:443"])
    routes = Routes(Settings(allowed_hosts=allowed, serve_sketches=True))
    row = ("eth0", "in", "1m", "flow", "src_ip", "192.0.2.7")
    counts = [Reading(each, row, 9) for each in (exposition.TOP, exposition.TOP_LOWER)]
    own = [Reading(Family("later", ("who",), "", holds_addresses=True), ("192.0.2.7",), 1)]
    plain = Reading(exposition.K, ("eth0",), 8)
    routes.snapshot = routes.snapshot._replace(counts=[*counts, plain], own=own)
    return routes


def get(routes, path, host):
    return routes.respond(server.Request(path, "", {b"host": host.encode()}))


def test_a_foreign_host_gets_only_metrics_without_addresses_and_one_line_in_the_log(routes, caplog):
    caplog.set_level(logging.WARNING, "flowcount")
    for host in ("rebound.example:10090", "edge1.rebound.example", "x.flows.example"):
        assert get(routes, "/metrics", "localhost").body.count(b"192.0.2.7") == 3
        scrape = get(routes, "/metrics", host).body
        assert (b"flowcount_sketch_k" in scrape, b"192.0.2.7" in scrape) == (True, False)
        assert get(routes, "/healthz", host).status == 200
        for path in ("/", "/who", "/trends", "/sketches"):
            assert get(routes, path, host).status == 403
    (line,) = caplog.messages
    assert "rebound.example" in line
    assert "allowed_hosts" in line


@pytest.mark.parametrize("host", ["edge1:10090", "EDGE1.corp.example.", "flows.example", "[::1]:1"])
def test_the_machines_names_and_a_proxys_get_everything(routes, host):
    assert get(routes, "/metrics", host).body.count(b"192.0.2.7") == 3
    assert get(routes, "/trends", host).status != 403


@pytest.mark.parametrize("name", ["*", "*.example", "https://flows.example"])
def test_an_allowed_host_is_a_whole_name(name):
    with pytest.raises(UsageError, match="no host name"):
        parse_host_names(name)


def test_every_family_that_names_hosts_is_marked():
    families = [each for each in vars(exposition).values() if isinstance(each, Family)]
    assert {each.holds_addresses for each in families if "who" in each.labels} == {True}


def test_a_scrape_gets_past_more_queries_than_there_are_connections(monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 8)
    monkeypatch.setattr(server, "MAX_QUERIES", 3)
    finish, held = threading.Event(), []

    def respond(request):
        if request.path != "/metrics":
            held.append(request)
            finish.wait(20)
        return server.text_response(HTTPStatus.OK, "ok")

    served = server.Server(Address("127.0.0.1", 0), access.Access(None, None), respond)
    with closing(served), ExitStack() as clients:
        clients.callback(finish.set)
        served.start()
        address = ("127.0.0.1", int(served.url.rpartition(":")[2]))
        for number in range(12):
            client = clients.enter_context(socket.create_connection(address, 5))
            client.sendall(b"GET /any-later-route HTTP/1.1\r\nHost: localhost\r\n\r\n")
            if number < 3:
                eventually(lambda: len(held), number + 1)
            else:
                assert client.recv(99).startswith(b"HTTP/1.1 503")
        assert Client().get(served.url, "/metrics") == b"ok\n"


@pytest.mark.parametrize(
    ("listen", "who", "guard", "warned"),
    [
        (":1", Who(), {}, True),
        ("192.0.2.1:1", Who(), {"tls": Tls("cert", "key")}, True),
        (":1", Who(), {"tls": Tls("cert", "key", "ca")}, False),
        (":1", Who(), {"auth": Auth("token")}, False),
        (":1", None, {}, False),
        ("[::1]:1", Who(), {}, False),
    ],
)
def test_when_an_open_port_is_warned_of(listen, who, guard, warned):
    links = {"eth0": Counting(who=who)}
    settings = Settings(interfaces=links, listen=parse_address(listen), **guard)
    assert bool(list(warnings_about(settings))) == warned


def test_the_warning_is_in_the_log_and_in_check(network, start):
    flags = ("--pcap", SAMPLES / "scan.pcap", "--who")
    assert "warning: whoever can reach :0" in start(*flags, host=network.host(), listen=":0").log
    checked = run("sh", "-c", '"$@" 2>&1', "-", *FLOWCOUNT, "run", *flags, "--listen=:1", "--check")
    assert b"warning: whoever can reach :1" in checked
