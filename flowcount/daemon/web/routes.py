"""What each path answers."""

import gzip
import threading
import time
from collections.abc import Iterable
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qs

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder, gzip_accepted
from prometheus_client.metrics_core import Metric

from flowcount.daemon.config.settings import Settings, matches
from flowcount.daemon.meter import Meter
from flowcount.daemon.readings import common_keys
from flowcount.daemon.web.server import Request, Response, text_response
from flowcount.errors import UsageError, unknown
from flowcount.present.exposition import Exposed, Reading
from flowcount.sketch import file as sketch_file
from flowcount.sketch.counts import Census
from flowcount.units import SECOND, format_duration, parse_duration
from flowcount.version import VERSION

_STALL_STEPS = 3
_MIN_STALL_SECONDS = 5
_MAX_STALL_SECONDS = 30
_LANDING_PAGE = f"""<!doctype html><html lang="en"><meta charset="utf-8"><title>flowcount</title>
<h1>flowcount {VERSION}</h1><p>Distinct flows, in fixed memory, with a stated error.</p>
<ul><li><a href="metrics">metrics</a><li><a href="healthz">healthz</a></ul></html>
""".encode()


class Snapshot(NamedTuple):
    """Made whole by the step loop, and never changed."""

    settings: Settings
    counts: list[Reading]
    own: list[Reading]  # about the daemon itself
    meters: dict[str, Meter]


class Routes:
    def __init__(self, settings: Settings) -> None:
        self.snapshot = Snapshot(settings, [], [], {})
        self.heartbeat = time.monotonic()
        self._process = ProcessCollector(registry=CollectorRegistry())
        self._rendering = threading.Lock()  # one at a time bounds memory, whatever the crowd

    def collect(self) -> Iterable[Metric]:
        snapshot = self.snapshot
        yield from Exposed(snapshot.counts + snapshot.own).collect()
        yield from self._process.collect()

    def respond(self, request: Request) -> Response:
        if request.path == "/":
            return Response(HTTPStatus.OK, _LANDING_PAGE, "text/html; charset=utf-8")
        if request.path == "/healthz":
            return self._health()
        if request.path == "/metrics":
            with self._rendering:
                return self._metrics(request)
        if request.path != "/sketches":
            return text_response(HTTPStatus.NOT_FOUND, "not found: try /metrics")
        if not self.snapshot.settings.serve_sketches:
            return text_response(HTTPStatus.NOT_FOUND, "this is off: set serve_sketches: true")
        try:
            with self._rendering:
                return _sketches(self.snapshot, request.query)
        except UsageError as error:
            return text_response(HTTPStatus.BAD_REQUEST, str(error))

    def _health(self) -> Response:
        patience = _STALL_STEPS * self.snapshot.settings.step / SECOND
        silence = time.monotonic() - self.heartbeat
        if silence > min(max(patience, _MIN_STALL_SECONDS), _MAX_STALL_SECONDS):
            complaint = f"the step loop has stalled for {silence:.0f} s"
            return text_response(HTTPStatus.SERVICE_UNAVAILABLE, complaint)
        return text_response(HTTPStatus.OK, "ok")

    def _metrics(self, request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get(b"accept", b"").decode("latin-1"))
        body = encode(self)
        if not gzip_accepted(request.headers.get(b"accept-encoding", b"").decode("latin-1")):
            return Response(HTTPStatus.OK, body, content_type)
        packed = gzip.compress(body, compresslevel=1)
        return Response(HTTPStatus.OK, packed, content_type, (("Content-Encoding", "gzip"),))


def _sketches(snapshot: Snapshot, query: str) -> Response:
    settings, given = snapshot.settings, parse_qs(query)
    for name in given.keys() - {"window", "direction", "interface"}:
        raise unknown("parameter", name, ("window", "direction", "interface"))
    window = parse_duration(given["window"][-1]) if "window" in given else settings.windows[0]
    if window % settings.step or window > settings.windows[-1]:
        raise UsageError(
            f"the window must be a multiple of {format_duration(settings.step)}, "
            f"up to {format_duration(settings.windows[-1])}"
        )
    wanted = given.get("interface", ["*"])
    meters = {name: meter for name, meter in snapshot.meters.items() if matches(name, wanted)}
    if not meters:
        raise UsageError(f"no such interface: there are {', '.join(snapshot.meters) or 'none'}")
    first, keys = next(iter(meters.values())), common_keys(meters.values())
    if not keys:
        raise UsageError("the interfaces have no key in common: choose some with interface=NAME")
    direction = given.get("direction", ["both"])[-1]
    if direction not in first.directions:
        raise unknown("direction", direction, first.directions)

    census, steps = Census(first.layout._replace(keys=keys)), window // settings.step
    for name, meter in meters.items():
        counts = meter.counts(direction, keys, steps)
        if counts.packets or meter.coverage(steps):  # else its zero would be false
            census.add(name, counts)
            own = settings.counting_for(name) or settings.counting
            census.selections.update(own.selection.in_words())
    if not census.interfaces:
        complaint = f"no link was watched in the last {format_duration(window)}: see its log"
        return text_response(HTTPStatus.SERVICE_UNAVAILABLE, complaint)
    return Response(HTTPStatus.OK, b"".join(sketch_file.encode(census)), "application/octet-stream")
