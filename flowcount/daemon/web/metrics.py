"""/metrics. The counts are written and packed once a step, however many ask."""

import threading
import zlib
from collections.abc import Iterable
from http import HTTPStatus

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder, gzip_accepted

from flowcount.daemon.network_readings import NetworkCounts, spelt_out
from flowcount.daemon.web.server import Request, Response
from flowcount.daemon.web.snapshot import Snapshot
from flowcount.present.exposition import Reading
from flowcount.present.scrape import Encoder, Speller


class Metrics:
    def __init__(self, *, with_addresses: bool) -> None:
        self._with_addresses = with_addresses
        self._process = CollectorRegistry()
        ProcessCollector(registry=self._process)
        self._lock = threading.Lock()  # one at a time bounds memory, whatever the crowd
        self._spellers: dict[str, Speller] = {}  # by media type
        self._counts: list[Reading | NetworkCounts] | None = None
        self._texts: dict[str, bytes] = {}
        self._packed: dict[str, _Packer] = {}

    def respond(self, request: Request, snapshot: Snapshot) -> Response:
        encode, content_type = choose_encoder(request.headers.get(b"accept", b"").decode("latin-1"))
        packed = gzip_accepted(request.headers.get(b"accept-encoding", b"").decode("latin-1"))
        kind = content_type.partition(";")[0]
        with self._lock:
            text = self._counts_text(snapshot.counts, kind, encode)
            rest = Speller(encode).text(self._shown(snapshot.own)) + encode(self._process)
            if not packed:
                return Response(HTTPStatus.OK, text + rest, content_type)
            if kind not in self._packed:
                self._packed[kind] = _Packer(text)
            body = self._packed[kind].followed_by(rest)
        return Response(HTTPStatus.OK, body, content_type, (("Content-Encoding", "gzip"),))

    def _counts_text(
        self, counts: list[Reading | NetworkCounts], kind: str, encode: Encoder
    ) -> bytes:
        if counts is not self._counts:
            self._counts, self._texts, self._packed = counts, {}, {}
        if kind not in self._texts:
            speller = self._spellers.setdefault(kind, Speller(encode))
            self._texts[kind] = speller.text(self._shown(spelt_out(counts)))
        return self._texts[kind]

    def _shown(self, readings: Iterable[Reading]) -> Iterable[Reading]:
        if self._with_addresses:
            return readings
        return [each for each in readings if not each.family.holds_addresses]


class _Packer:
    """One gzip member, since not every client reads a second."""

    def __init__(self, start: bytes) -> None:
        self._packer = zlib.compressobj(level=1, wbits=zlib.MAX_WBITS | 16)
        self._start = self._packer.compress(start)

    def followed_by(self, rest: bytes) -> bytes:
        packer = self._packer.copy()
        return self._start + packer.compress(rest) + packer.flush()
