"""Fetching from a running daemon, within a time and a size limit.

It follows no redirect and uses no proxy, so a credential goes only where the user sent it.
"""

import http.client
import os
import socket
import ssl
import threading
from base64 import b64encode
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import SplitResult, unquote_to_bytes, urlsplit

from flowcount.credentials import has_unclear_login, read_secret
from flowcount.errors import FlowcountError, UsageError, reason
from flowcount.text import printable
from flowcount.units import MIB, SECOND, format_duration, format_size

MAX_RESPONSE_SIZE = 64 * MIB
_MAX_EXPLANATION = 200
_ESCAPE = "in a password, write / ? # [ ] as %2F %3F %23 %5B %5D"


def is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


class Client(NamedTuple):
    timeout: int = 10 * SECOND  # for a whole request
    bearer_token_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def get(self, url: str, default_path: str) -> bytes:
        try:
            return self._get(url, default_path)
        except FlowcountError as error:
            if has_unclear_login(url):  # the cause could quote a part of the password
                raise type(error)(f"cannot fetch it: {_ESCAPE}") from None
            raise

    def _get(self, url: str, default_path: str) -> bytes:
        try:
            parts = urlsplit(url)
            connection = self._connection(parts)
        except (ValueError, http.client.InvalidURL) as error:
            cause = f"check the host and the port; {_ESCAPE}" if "@" in url else error
            raise UsageError(f"not a usable URL: {cause}") from None
        path = parts.path if parts.path.strip("/") else default_path
        query = parts.query.replace(" ", "%20")  # as in ?since=2h ago
        try:
            return self._fetch(connection, f"{path}?{query}", self._headers(parts))
        except TimeoutError:
            raise FlowcountError(f"no answer within {format_duration(self.timeout)}") from None
        except ssl.SSLCertVerificationError as error:
            raise FlowcountError(f"{error.verify_message}: name its CA with --ca-file") from None
        except ConnectionRefusedError as error:
            raise FlowcountError(f"{reason(error)}: is `flowcount run` listening there?") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            maybe_tls = isinstance(error, ConnectionError) and parts.scheme == "http"
            mend = ": if it has TLS, write https://" if maybe_tls else ""
            raise FlowcountError(f"cannot fetch it: {printable(reason(error))}{mend}") from None
        finally:
            connection.close()

    def _connection(self, url: SplitResult) -> http.client.HTTPConnection:
        if not url.hostname:
            raise ValueError("it names no host")
        seconds = self.timeout / SECOND
        if url.scheme == "http":
            return http.client.HTTPConnection(url.hostname, url.port or 80, timeout=seconds)
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            # As curl does, on every Python: a CA need be no root, and need state no key usage.
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file)
        except OSError as error:
            raise FlowcountError(f"cannot load the TLS files: {reason(error)}") from None
        port = url.port or 443
        return http.client.HTTPSConnection(url.hostname, port, timeout=seconds, context=context)

    def _headers(self, url: SplitResult) -> dict[str, bytes]:
        if url.username:
            pair = unquote_to_bytes(os.fsencode(f"{url.username}:{url.password or ''}"))
            return {"Authorization": b"Basic " + b64encode(pair)}
        if self.bearer_token_file:
            return {"Authorization": f"Bearer {read_secret(self.bearer_token_file)}".encode()}
        return {}

    def _fetch(
        self, connection: http.client.HTTPConnection, target: str, headers: dict[str, bytes]
    ) -> bytes:
        connection.connect()
        # A socket's timeout is per read, and a server could drip for ever.
        late = threading.Event()
        deadline = threading.Timer(self.timeout / SECOND, _cut_off, [connection.sock, late])
        deadline.daemon = True
        deadline.start()
        try:
            connection.request("GET", target.rstrip("?"), headers=headers)
            response = connection.getresponse()
            body = response.read(MAX_RESPONSE_SIZE + 1)
        finally:
            deadline.cancel()
            if late.is_set():
                raise TimeoutError
        if response.status != http.HTTPStatus.OK:
            explanation = printable(body[:_MAX_EXPLANATION].strip())
            if response.status == http.HTTPStatus.UNAUTHORIZED:
                explanation += ": give --bearer-token-file, or user:password@ in the URL"
            raise FlowcountError(f"it answered {response.status}: {explanation}")
        if len(body) > MAX_RESPONSE_SIZE:
            raise FlowcountError(f"its answer passes the limit of {format_size(MAX_RESPONSE_SIZE)}")
        return body


def _cut_off(connection: socket.socket, late: threading.Event) -> None:
    late.set()
    with suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)
