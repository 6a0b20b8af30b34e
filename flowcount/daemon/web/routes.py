"""What each path answers."""

import json
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from ipaddress import ip_address

from flowcount.capture.exports.heard import PROTOCOLS
from flowcount.daemon.config.settings import Settings
from flowcount.daemon.config.values import parse_switch
from flowcount.daemon.readings import common_keys
from flowcount.daemon.web import page
from flowcount.daemon.web.metrics import Metrics
from flowcount.daemon.web.server import Request, Response, text_response
from flowcount.daemon.web.snapshot import RefusalError, Scope, Snapshot, parameters, scope_of
from flowcount.daemon.web.trends import board_of
from flowcount.daemon.web.who import ask, query_of
from flowcount.errors import UsageError
from flowcount.present.json import answer_fields, board_fields
from flowcount.sketch import file as sketch_file
from flowcount.sketch.counts import Census
from flowcount.sketch.selection import sampled_in_words
from flowcount.units import SECOND

_PRIVATE = (("Cache-Control", "no-store"), ("X-Content-Type-Options", "nosniff"))
_QUERY_PATIENCE_SECONDS = 5
_STALL_STEPS = 3
_MIN_STALL_SECONDS = 5
_MAX_STALL_SECONDS = 30


class Routes:
    def __init__(self, settings: Settings) -> None:
        self.snapshot = Snapshot(settings, [], [], {}, {})
        self.heartbeat = time.monotonic()
        self._scrapes = Metrics()
        self._querying = threading.Lock()  # it bounds memory; and a scrape never waits for it

    def respond(self, request: Request) -> Response:
        routes = {
            "/": self._page,
            "/healthz": self._health,
            "/metrics": self._metrics,
            "/sketches": self._sketches,
            "/trends": self._trends,
            "/who": self._who,
        }
        if request.path not in routes:
            return text_response(HTTPStatus.NOT_FOUND, "not found: try /metrics")
        try:
            return routes[request.path](request)
        except RefusalError as error:
            return text_response(error.status, str(error))
        except UsageError as error:
            return text_response(HTTPStatus.BAD_REQUEST, str(error))

    @contextmanager
    def _query_turn(self) -> Iterator[Snapshot]:
        if not self._querying.acquire(timeout=_QUERY_PATIENCE_SECONDS):
            raise RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, "too many queries: ask again")
        try:
            yield self.snapshot
        finally:
            self._querying.release()

    def _page(self, request: Request) -> Response:
        from flowcount.present import pages

        _require_own_host(request, self.snapshot.settings)
        status = HTTPStatus.OK
        try:
            with self._query_turn() as snapshot:
                contents = page.contents(snapshot, parameters(request.query, page.PARAMETERS))
        except UsageError as error:
            status, contents = HTTPStatus.BAD_REQUEST, {"problem": str(error)}
        headers = (*_PRIVATE, ("Content-Security-Policy", pages.live_policy()))
        body = pages.render("live.html", **contents).encode()
        return Response(status, body, "text/html; charset=utf-8", headers)

    def _trends(self, request: Request) -> Response:
        with self._query_turn() as snapshot:
            scope = scope_of(snapshot, parameters(request.query))
            return _json(board_fields(board_of(snapshot, scope, scope.meters)))

    def _health(self, _: Request) -> Response:
        patience = _STALL_STEPS * self.snapshot.settings.step / SECOND
        silence = time.monotonic() - self.heartbeat
        if silence > min(max(patience, _MIN_STALL_SECONDS), _MAX_STALL_SECONDS):
            complaint = f"the step loop has stalled for {silence:.0f} s"
            return text_response(HTTPStatus.SERVICE_UNAVAILABLE, complaint)
        return text_response(HTTPStatus.OK, "ok")

    def _metrics(self, request: Request) -> Response:
        return self._scrapes.respond(request, self.snapshot)

    def _sketches(self, request: Request) -> Response:
        if not self.snapshot.settings.serve_sketches:
            raise RefusalError(HTTPStatus.NOT_FOUND, "this is off: set serve_sketches: true")
        given = parameters(request.query, ["samples"])
        with_samples = parse_switch(given.get("samples", ["true"])[-1])
        with self._query_turn() as snapshot:
            if with_samples and snapshot.settings.has_who:
                _require_own_host(request, snapshot.settings)
            census = _census(snapshot, scope_of(snapshot, given), with_samples)
            return Response(
                HTTPStatus.OK, b"".join(sketch_file.encode(census)), "application/octet-stream"
            )

    def _who(self, request: Request) -> Response:
        _require_own_host(request, self.snapshot.settings)
        given = parameters(request.query, ["count", "by", "where", "top"])
        with self._query_turn() as snapshot:
            return _json(answer_fields(ask(scope_of(snapshot, given), [query_of(given)])))


def _json(document: object) -> Response:
    return Response(HTTPStatus.OK, json.dumps(document).encode(), "application/json", _PRIVATE)


def _require_own_host(request: Request, settings: Settings) -> None:
    """A web page can point its own name at loopback, but then sends that name along."""
    host = re.sub(r":[0-9]*$", "", request.headers.get(b"host", b"localhost").decode("latin-1"))
    name = host.strip("[]").lower().removesuffix(".")
    if request.only_trusted_as_local and not (
        _is_address(name) or name in ("localhost", settings.listen.host)
    ):
        raise RefusalError(
            HTTPStatus.FORBIDDEN,
            "with no auth, this is served only to localhost or an address: "
            "a proxy must send one as Host, or set auth",
        )


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def _census(snapshot: Snapshot, scope: Scope, with_samples: bool) -> Census:
    keys = common_keys(scope.meters.values())
    if not keys:
        raise UsageError("the interfaces have no key in common: choose some with interface=NAME")
    census = Census(next(iter(scope.meters.values())).layout._replace(keys=keys, sampling=None))
    for name, meter in scope.watched().items():
        samples = meter.samples(scope.direction, scope.steps) if with_samples else None
        census.add(name, meter.counts(scope.direction, keys, scope.steps)._replace(samples=samples))
        census.complete &= not meter.partly_counted(scope.steps).keys() & keys
        census.complete &= not (samples and meter.partly_counted(scope.steps, samples=True))
        interface = snapshot.interfaces[name]
        selection = interface.counting.selection
        if interface.backend in PROTOCOLS:
            selection = selection._replace(filter=None, exports=True)
        census.selections.update(selection.in_words())
    census.selections.update(map(sampled_in_words, scope.sampling_rates))
    return census
