"""What each path answers."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from flowcount.daemon.config.settings import Settings
from flowcount.daemon.config.values import parse_switch
from flowcount.daemon.readings import common_keys
from flowcount.daemon.web import history, page
from flowcount.daemon.web.access import OPEN_ROUTES, is_own_host
from flowcount.daemon.web.events import events_of
from flowcount.daemon.web.metrics import Metrics
from flowcount.daemon.web.server import BUSY, Request, Response, text_response
from flowcount.daemon.web.snapshot import (
    Parameters,
    RefusalError,
    Scope,
    Snapshot,
    parameters,
    scope_of,
)
from flowcount.daemon.web.trends import board_of
from flowcount.daemon.web.who import ask, query_of
from flowcount.errors import UsageError
from flowcount.present.json import answer_fields, board_fields, event_log_fields
from flowcount.sketch import file as sketch_file
from flowcount.sketch.counts import Census
from flowcount.sketch.selection import sampled_in_words
from flowcount.text import printable
from flowcount.units import SECOND

_PRIVATE = (("Cache-Control", "no-store"), ("X-Content-Type-Options", "nosniff"))
_QUERY_TIMEOUT_SECONDS = 5
_STALL_STEPS = 3
_MIN_STALL_SECONDS = 5
_MAX_STALL_SECONDS = 30
_LONGEST_HOST = 255

log = logging.getLogger(__name__)


class Routes:
    def __init__(self, settings: Settings) -> None:
        self.snapshot = Snapshot(settings, [], [], {}, {})
        self.heartbeat = time.monotonic()
        self._scrapes = Metrics(with_addresses=True)
        self._foreign_scrapes = Metrics(with_addresses=False)
        self._told_of_foreign_scrape = threading.Lock()  # taken once, and never released
        self._querying = threading.Lock()  # it bounds memory; and a scrape never waits for it

    def respond(self, request: Request) -> Response:
        routes = {
            "/": self._page,
            "/events": self._events,
            "/healthz": self._health,
            "/history": self._history,
            "/metrics": self._metrics,
            "/sketches": self._sketches,
            "/trends": self._trends,
            "/who": self._who,
        }
        if request.path not in routes:
            return text_response(HTTPStatus.NOT_FOUND, "not found: try /metrics")
        try:
            if request.path in OPEN_ROUTES:
                return routes[request.path](request, self.snapshot)
            self._require_own_host(request)
            with self._query_turn():
                return routes[request.path](request, self.snapshot)
        except RefusalError as error:
            return text_response(error.status, str(error))
        except UsageError as error:
            return text_response(HTTPStatus.BAD_REQUEST, str(error))

    def _foreign_host(self, request: Request) -> str | None:
        host = request.headers.get(b"host", b"localhost").decode("latin-1")
        if request.only_trusted_as_local and not is_own_host(host, self.snapshot.settings):
            return host
        return None

    def _require_own_host(self, request: Request) -> None:
        if self._foreign_host(request):
            raise RefusalError(
                HTTPStatus.FORBIDDEN,
                "with no auth, this is served only to localhost, an address or the machine's name: "
                "list a proxy's name in allowed_hosts, or set auth",
            )

    @contextmanager
    def _query_turn(self) -> Iterator[None]:
        if not self._querying.acquire(timeout=_QUERY_TIMEOUT_SECONDS):
            raise RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, BUSY)
        try:
            yield
        finally:
            self._querying.release()

    def _page(self, request: Request, snapshot: Snapshot) -> Response:
        from flowcount.present import pages

        status, given = HTTPStatus.OK, Parameters()
        try:
            given = parameters(request.query, page.PARAMETERS)
            contents = page.contents(snapshot, given := page.with_search(snapshot, given))
        except UsageError as error:
            status, contents = HTTPStatus.BAD_REQUEST, {"problem": str(error)}
        stalled = [f"These figures are old: {each}" for each in filter(None, [self._stall()])]
        contents |= page.frame(snapshot, given, stalled)
        headers = (*_PRIVATE, ("Content-Security-Policy", pages.live_policy()))
        body = pages.render("live.html", **contents).encode()
        return Response(status, body, "text/html; charset=utf-8", headers)

    def _trends(self, request: Request, snapshot: Snapshot) -> Response:
        scope = scope_of(snapshot, parameters(request.query))
        return _json(board_fields(board_of(snapshot, scope, scope.meters)))

    def _stall(self) -> str | None:
        timeout = _STALL_STEPS * self.snapshot.settings.step / SECOND
        silence = time.monotonic() - self.heartbeat
        if silence > min(max(timeout, _MIN_STALL_SECONDS), _MAX_STALL_SECONDS):
            return f"the step loop has stalled for {silence:.0f} s"
        return None

    def _health(self, _: Request, __: Snapshot) -> Response:
        if complaint := self._stall():
            return text_response(HTTPStatus.SERVICE_UNAVAILABLE, complaint)
        return text_response(HTTPStatus.OK, "ok")

    def _metrics(self, request: Request, snapshot: Snapshot) -> Response:
        if not (host := self._foreign_host(request)):
            return self._scrapes.respond(request, snapshot)
        if self._told_of_foreign_scrape.acquire(blocking=False):
            log.warning(
                "a scrape by the name %s gets no series that hold addresses, which the scan and "
                "flood alerts need: if the name is yours, list it in allowed_hosts, or set auth",
                printable(host[:_LONGEST_HOST]),
            )
        return self._foreign_scrapes.respond(request, snapshot)

    def _sketches(self, request: Request, snapshot: Snapshot) -> Response:
        if not snapshot.settings.serve_sketches:
            raise RefusalError(HTTPStatus.NOT_FOUND, "this is off: set serve_sketches: true")
        given = parameters(request.query, ["samples", "since", "until"])
        with_samples = parse_switch(given.get("samples", ["true"])[-1])
        if history.looks_back(snapshot, given):
            body = history.sketches(snapshot, given, samples=with_samples)
        else:
            census = _census(snapshot, scope_of(snapshot, given), with_samples)
            body = b"".join(sketch_file.encode(census))
        return Response(HTTPStatus.OK, body, "application/octet-stream")

    def _history(self, request: Request, snapshot: Snapshot) -> Response:
        own = ["since", "until", "interval", "who", "report"]
        given = parameters(request.query, own, ["interface", "direction"])
        return _json(history.report(snapshot, given))

    def _events(self, request: Request, snapshot: Snapshot) -> Response:
        given = parameters(request.query, ["since", "until"], ["interface"])
        return _json(event_log_fields(events_of(snapshot, given)))

    def _who(self, request: Request, snapshot: Snapshot) -> Response:
        own = ["count", "by", "where", "top", "since", "until", "new_since"]
        given = parameters(request.query, own)
        if history.looks_back(snapshot, given) or "new_since" in given:
            return _json(answer_fields(history.who(snapshot, given, [query_of(given)])))
        return _json(answer_fields(ask(scope_of(snapshot, given), [query_of(given)])))


def _json(document: object) -> Response:
    return Response(HTTPStatus.OK, json.dumps(document).encode(), "application/json", _PRIVATE)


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
        census.selections |= snapshot.interfaces[name].selections()
    census.selections.update(map(sampled_in_words, scope.sampling_rates))
    return census
