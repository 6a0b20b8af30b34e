"""Files and folders on a web server.

fsspec's reader will not do: it checks neither the size nor the ETag of what it is sent.
"""

import re
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cache
from html.parser import HTMLParser
from http import HTTPStatus
from typing import TYPE_CHECKING
from urllib.parse import unquote, urljoin, urlsplit

from flowcount.errors import missing_extra, reason
from flowcount.units import KIB, MIB

if TYPE_CHECKING:
    from urllib3 import BaseHTTPResponse, PoolManager

SILENCE_SECONDS = 30.0
PAUSES = (0.5, 1.0, 2.0, 4.0)  # in seconds, before each further try
_LONGEST_PAUSE = 20  # in seconds, whatever a server asks for
_BUSY = (429, 500, 502, 503, 504)
_CHUNK_SIZE = 256 * KIB
_MAX_INDEX_SIZE = 64 * MIB
_MAX_DEPTH = 32


@cache
def _pool() -> "PoolManager":
    try:
        import urllib3
    except ImportError:
        raise missing_extra("reading a URL") from None
    # It only follows redirects: with its own retries it would log URLs, which may be signed.
    redirects = urllib3.Retry(
        None, connect=False, read=False, other=0, redirect=10, respect_retry_after_header=False
    )
    return urllib3.PoolManager(maxsize=64, retries=redirects)


def _silent() -> OSError:
    return OSError(f"no answer for {SILENCE_SECONDS:g} seconds")


def _send(url: str, headers: dict[str, str]) -> "BaseHTTPResponse":
    pool, parts = _pool(), urlsplit(url)
    from urllib3 import exceptions, make_headers

    login, _, host = parts.netloc.rpartition("@")
    try:
        return pool.request(
            "GET",
            parts._replace(netloc=host).geturl(),
            headers=headers | make_headers(basic_auth=unquote(login) or None),
            timeout=SILENCE_SECONDS,
            preload_content=False,
            decode_content=False,
        )
    except exceptions.NewConnectionError as error:
        cause = error.__cause__
        raise OSError(reason(cause if isinstance(cause, OSError) else error)) from None
    except exceptions.TimeoutError:
        raise _silent() from None
    except exceptions.ProtocolError:
        raise ConnectionError("the server broke the connection") from None
    except exceptions.MaxRetryError as error:  # Its own words quote the query.
        raise OSError(reason(error.reason or OSError("too many redirects"))) from None


def _get(url: str, wanted: str | None = None) -> "BaseHTTPResponse":
    """It asks a busy server again."""
    pauses = list(PAUSES)
    while True:
        asked = ""
        try:
            response = _send(url, {"Range": f"bytes={wanted}"} if wanted else {})
        except ConnectionError:
            if not pauses:
                raise
        else:
            if response.status in (200, 206, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
                return response
            response.close()
            if response.status == HTTPStatus.NOT_FOUND:
                raise FileNotFoundError
            if response.status not in _BUSY or not pauses:
                raise OSError(f"the server answered {response.status} {response.reason}")
            asked = response.headers.get("Retry-After", "")
        time.sleep(max(pauses.pop(0), min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0))


def _extent(response: "BaseHTTPResponse") -> tuple[int, int | None]:
    """Where its bytes start in the file, and the file's size."""
    if response.status == HTTPStatus.OK:
        length = response.headers.get("Content-Length", "")
        return 0, int(length) if length.isdecimal() else None
    if response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
        return 0, 0
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
    if not found:
        raise OSError("the server sent a part of the file without saying which")
    return int(found[1]), None if found[2] == "*" else int(found[2])


def _stamp(response: "BaseHTTPResponse") -> str:
    """A server that makes a file as it sends it may give the time of day as its date."""
    dated = response.status == HTTPStatus.PARTIAL_CONTENT
    return response.headers.get("ETag", response.headers.get("Last-Modified", "") if dated else "")


class File:
    """Read in ranges, each checked against the first; or in one stream if the server has none."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._response: BaseHTTPResponse | None = _get(url, "0-0")
        self._at, self.size = _extent(self._response)
        self.stamp = _stamp(self._response)
        self.has_ranges = self._response.status == HTTPStatus.PARTIAL_CONTENT
        self.is_page = self._response.headers.get("Content-Type", "").startswith("text/html")
        self.path = urlsplit(urljoin(url, self._response.url or "")).path  # after any redirect
        if self.has_ranges and self.size is not None:
            self._response.drain_conn()  # so that the connection serves the next request
        if self.has_ranges:
            self.close()
        self.has_ranges &= self.size is not None

    def chunks(self, start: int, end: int) -> Generator[bytes, None, None]:
        from urllib3 import exceptions

        end, pauses = end if self.size is None else min(end, self.size), list(PAUSES)
        while start < end:
            if self._response is None or self._at > start:
                self._response = self._request(start, end)
            try:
                data = self._response.read1(min(_CHUNK_SIZE, end - self._at))
            except exceptions.TimeoutError:
                raise _silent() from None
            except exceptions.HTTPError:
                data = None
            if data:
                self._at += len(data)
                if self._at > start:
                    yield data[start - self._at :]
                    start, pauses = self._at, list(PAUSES)
                continue
            if data is not None and self.size is None:
                self.size = self._at
                return
            self.close()
            # With neither a size nor a stamp, nothing would show that it is still the same file.
            if not pauses or (self.size is None and not self.stamp):
                raise OSError("the server broke the connection")
            time.sleep(pauses.pop(0))
        if self._response and self._response.status == HTTPStatus.PARTIAL_CONTENT:
            self._response.drain_conn()
            self.close()

    def _request(self, start: int, end: int) -> "BaseHTTPResponse":
        self.close()
        response = _get(self._url, f"{start}-{end - 1}" if self.has_ranges else None)
        self._at, size = _extent(response)
        stamp = _stamp(response)
        if size not in (None, self.size) or (stamp and self.stamp and stamp != self.stamp):
            response.close()
            raise OSError("it changed on the server while it was read")
        if self._at > start:
            response.close()
            raise OSError("the server sent another part of the file than was asked for")
        return response

    def close(self) -> None:
        if response := self._response:
            self._response = None
            response.close()


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.found += [value for name, value in attrs if (tag, name) == ("a", "href") and value]


def _names_in(folder: str) -> list[str]:
    """What its index page links to below it, on the same server. A folder's name ends in /."""
    response, links, own = _get(folder), _Links(), urlsplit(folder)
    page = response.read(_MAX_INDEX_SIZE + 1)
    response.close()
    if len(page) > _MAX_INDEX_SIZE:
        raise OSError("a folder's index passes the limit of 64MiB")
    links.feed(page.decode(errors="replace"))
    names, depth = set(), own.path.count("/")
    for link in links.found:
        with suppress(ValueError):
            to = urlsplit(urljoin(folder, link))
            if to.hostname == own.hostname and unquote(to.path).startswith(unquote(own.path)):
                names.add(to.path.split("/", depth)[-1])
    return sorted(name for name in names if name and not re.search(r"(^|/)\.", unquote(name)))


def _walk(folder: str, pattern: list[str], depth: int = 0) -> Iterator[str]:
    """The files that match the pattern's parts, and all those in the folders that do."""
    if depth > _MAX_DEPTH:
        raise OSError(f"its folders pass the limit of {_MAX_DEPTH} deep")
    for name in _names_in(folder):
        plain = unquote(name).rstrip("/")
        if pattern[:1] == ["**"] and name.endswith("/"):
            yield from _walk(folder + name, pattern, depth + 1)
        first, *rest = (pattern[1:] if pattern[:1] == ["**"] else pattern) or ["*"]
        if plain != first and not fnmatchcase(plain, first):
            continue
        if name.endswith("/"):
            yield from _walk(folder + name, rest, depth + 1)
        elif not rest:
            yield folder + name


def find(url: str) -> Generator[list[tuple[str, int | None, str, bool]], None, None]:
    """A name is a pattern only if nothing has that very name."""
    parts = urlsplit(url)
    root = f"{parts.scheme}://{parts.netloc}"
    try:
        file = File(url)
    except OSError as error:
        glob = re.fullmatch(r"([^*[]*/)([^/]*[*[].*)", parts.path)
        if not glob or not (isinstance(error, FileNotFoundError) or "answered 4" in str(error)):
            raise
        found = _walk(root + glob[1], unquote(glob[2]).rstrip("/").split("/"))
    else:
        file.close()
        folder = parts.path.rstrip("/") + "/"
        if not file.is_page or folder not in (parts.path or "/", file.path):
            yield [(url, file.size, file.stamp, True)]
            return
        found = _walk(root + folder, [])
    for each in found:
        try:
            file = File(each)
        except OSError:
            yield [(each, None, "", False)]  # Whoever opens it next says why.
        else:
            file.close()
            yield [(each, file.size, file.stamp, False)]
