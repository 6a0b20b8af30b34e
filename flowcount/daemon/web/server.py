"""A small HTTP server that idle and slow clients cannot stall.

Each connection has a thread, one request and a deadline. At the cap, the client that has waited
longest without being let in makes room. Queries may hold only a few of the connections, so a
scrape always gets its turn.
"""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from http import HTTPStatus
from typing import NamedTuple

import h11

from flowcount.daemon.config.values import Address
from flowcount.daemon.web.access import OPEN_ROUTES, Access
from flowcount.errors import FlowcountError, bind_cause, reason
from flowcount.text import printable

MAX_CONNECTIONS = 256
MAX_QUERIES = 32
BUSY = "too many queries: ask again"
REQUEST_SECONDS = 10
RESPONSE_SECONDS = 30
_MAX_REQUEST_BYTES = 16384
_NEEDS_NO_CREDENTIAL = "/healthz"

log = logging.getLogger(__name__)


class _Standing(IntEnum):
    """A connection's, in the order in which they make room."""

    WAITING = 0
    QUERY = 1
    SCRAPE = 2


class Request(NamedTuple):
    path: str
    query: str
    headers: dict[bytes, bytes]
    only_trusted_as_local: bool = True  # it came over loopback, and needed no credential


class Response(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: tuple[tuple[str, str], ...] = ()


def text_response(status: HTTPStatus, text: str) -> Response:
    return Response(status, f"{text}\n".encode())


def _listen(address: Address) -> socket.socket:
    try:
        if not address.host and socket.has_dualstack_ipv6():
            return socket.create_server(
                ("::", address.port), family=socket.AF_INET6, dualstack_ipv6=True, backlog=1024
            )
        found = socket.getaddrinfo(address.host or "0.0.0.0", address.port, type=socket.SOCK_STREAM)
        family, _, _, _, where = min(found)  # IPv4 first, for a name that has both
        return socket.create_server(
            where, family=family, dualstack_ipv6=address.host == "::", backlog=1024
        )
    except (OSError, ValueError) as error:
        cause = bind_cause(error) or f"{reason(error)}: choose another"
        raise FlowcountError(f"cannot listen on {address}: {cause} with --listen") from None


class Server:
    def __init__(
        self, address: Address, access: Access, respond: Callable[[Request], Response]
    ) -> None:
        self.access = access
        self._respond = respond
        self._listener = _listen(address)
        self._host = address.host
        self._lock = threading.Lock()
        self._connections: dict[socket.socket, _Standing] = {}  # oldest first
        self._refusals: set[str] = set()
        self._closed = threading.Event()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    @property
    def url(self) -> str:
        address = Address(self._host or "::", self._listener.getsockname()[1])
        return f"{'https' if self.access.context else 'http'}://{address}"

    def start(self) -> None:
        self._acceptor.start()

    def close(self) -> None:
        self._closed.set()
        _cut_off(self._listener)
        if self._acceptor.is_alive():
            self._acceptor.join()
        self._listener.close()

    def _accept(self) -> None:
        while not self._closed.is_set():
            try:
                connection, _ = self._listener.accept()
            except OSError:  # closed, or out of descriptors for now
                self._closed.wait(0.1)
                continue
            access = self.access
            try:
                if access.context:
                    connection = access.context.wrap_socket(
                        connection, server_side=True, do_handshake_on_connect=False
                    )
                self._admit(connection)
                threading.Thread(target=self._serve, args=(connection, access), daemon=True).start()
            except (OSError, RuntimeError):  # the client has left, or threads have run out
                self._forget(connection)

    def _admit(self, connection: socket.socket) -> None:
        with self._lock:
            if len(self._connections) >= MAX_CONNECTIONS:
                oldest = min(self._connections, key=self._connections.__getitem__)
                del self._connections[oldest]
                _cut_off(oldest)
            self._connections[connection] = _Standing.WAITING

    def _let_in(self, connection: socket.socket, path: str) -> bool:
        """A query keeps its place until its answer is taken, so slow readers count too."""
        standing = _Standing.SCRAPE if path in OPEN_ROUTES else _Standing.QUERY
        with self._lock:
            queries = list(self._connections.values()).count(_Standing.QUERY)
            if standing == _Standing.QUERY and queries >= MAX_QUERIES:
                return False
            if connection in self._connections:
                self._connections[connection] = standing
        return True

    def _forget(self, connection: socket.socket) -> None:
        with self._lock:
            self._connections.pop(connection, None)
            connection.close()

    def _serve(self, connection: socket.socket, access: Access) -> None:
        protocol = h11.Connection(h11.SERVER, _MAX_REQUEST_BYTES)
        try:
            try:
                request = _receive(connection, protocol)
            except h11.RemoteProtocolError as error:
                status = HTTPStatus(error.error_status_hint)
                _send(connection, protocol, text_response(status, status.phrase))
                return
            response = self._answer(request, connection, access)
            _send(connection, protocol, response, with_body=request.method != b"HEAD")
        except ssl.SSLCertVerificationError as error:
            self._note_refusal(error.verify_message)
        except (OSError, h11.LocalProtocolError) as error:
            log.debug("a client was dropped: %s", reason(error))
        finally:
            self._forget(connection)

    def _note_refusal(self, cause: str) -> None:
        """Each of OpenSSL's few causes is a warning once, so that no client can fill the log."""
        with self._lock:
            level = logging.DEBUG if cause in self._refusals else logging.WARNING
            self._refusals.add(cause)
        log.log(level, "a client's certificate was refused (%s): check tls.client_ca_file", cause)

    def _answer(self, raw: h11.Request, connection: socket.socket, access: Access) -> Response:
        path, _, query = raw.target.decode("latin-1").partition("?")
        request = Request(
            path, query, dict(raw.headers), access.is_open and _is_loopback(connection)
        )
        if path != _NEEDS_NO_CREDENTIAL:
            certified = isinstance(connection, ssl.SSLSocket) and connection.getpeercert()
            if access.needs_certificate and not certified:
                return text_response(HTTPStatus.FORBIDDEN, "a client certificate is needed")
            if not access.accepts(request.headers.get(b"authorization", b"")):
                challenges = tuple(("WWW-Authenticate", each) for each in access.challenges)
                refusal = text_response(
                    HTTPStatus.UNAUTHORIZED, "the token or password is missing or wrong"
                )
                return refusal._replace(headers=challenges)
        if raw.method not in (b"GET", b"HEAD"):
            refusal = text_response(HTTPStatus.METHOD_NOT_ALLOWED, "only GET and HEAD are served")
            return refusal._replace(headers=(("Allow", "GET, HEAD"),))
        if not self._let_in(connection, path):
            refusal = text_response(HTTPStatus.SERVICE_UNAVAILABLE, BUSY)
            return refusal._replace(headers=(("Retry-After", "1"),))
        try:
            return self._respond(request)
        except Exception as error:
            cause = printable(f"{type(error).__name__}: {reason(error)}")
            log.error("cannot answer %s: %s", printable(path), cause)
            return text_response(
                HTTPStatus.INTERNAL_SERVER_ERROR, "it failed: see the daemon's log"
            )


def _is_loopback(connection: socket.socket) -> bool:
    own: str = connection.getsockname()[0]
    return own == "::1" or own.removeprefix("::ffff:").startswith("127.")


def _cut_off(connection: socket.socket) -> None:
    """Wake the thread that is blocked on it. That thread closes it."""
    with suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)  # under TLS, not through it


def _receive(connection: socket.socket, protocol: h11.Connection) -> h11.Request:
    deadline = time.monotonic() + REQUEST_SECONDS
    if isinstance(connection, ssl.SSLSocket):
        connection.settimeout(REQUEST_SECONDS)
        connection.do_handshake()
    while (event := protocol.next_event()) is h11.NEED_DATA:
        left = deadline - time.monotonic()
        if left <= 0:
            raise TimeoutError
        connection.settimeout(left)
        protocol.receive_data(connection.recv(4096))
    if not isinstance(event, h11.Request):
        raise ConnectionAbortedError
    return event


def _send(
    connection: socket.socket, protocol: h11.Connection, response: Response, with_body: bool = True
) -> None:
    headers = [
        ("Content-Type", response.content_type),
        ("Content-Length", str(len(response.body))),
        ("Connection", "close"),
        *response.headers,
    ]
    status = response.status
    head = protocol.send(h11.Response(status_code=status, reason=status.phrase, headers=headers))
    connection.settimeout(RESPONSE_SECONDS)
    connection.sendall(head + response.body if with_body else head)
