"""/healthz and /metrics."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from metrology.core.errors import MetrologyError
from metrology.core.time import Span
from metrology.services.overview.status import ServiceStatus, check_alive, load_status
from metrology_api.dependencies import Db, Reader

router = APIRouter(include_in_schema=False)

_BUCKETS_S = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")


class Meters:
    """What one application has counted since it started."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = Counter(
            "metrology_http_requests",
            "Requests answered.",
            ("method", "route", "status"),
            registry=self.registry,
        )
        self.seconds = Histogram(
            "metrology_http_request_seconds",
            "Time to answer.",
            ("route",),
            buckets=_BUCKETS_S,
            registry=self.registry,
        )


class Metering:
    """Labels a request by its route's template, never by its path, which may name a station."""

    def __init__(self, app: ASGIApp, meters: Meters) -> None:
        self._app, self._meters = app, meters

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        status, started = 500, time.perf_counter()

        async def noted(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noted)
        finally:
            method = scope["method"] if scope["method"] in _METHODS else "other"
            route = _template(scope)
            self._meters.requests.labels(method, route, status).inc()
            self._meters.seconds.labels(route).observe(time.perf_counter() - started)


def _template(scope: Scope) -> str:
    if (path := getattr(scope.get("route"), "path_format", None)) is None:
        return "other"
    # Some versions of FastAPI leave the prefix of an including router out of a route's own path.
    lacks_prefix = scope["path"].startswith("/api/v1/") and not path.startswith("/api/v1/")
    return f"/api/v1{path}" if lacks_prefix else str(path)


@router.api_route("/healthz", methods=["GET", "HEAD"])
def healthz(database: Db) -> dict[str, str]:
    """Open even on a private server, so it says no more than whether the database answers."""
    try:
        check_alive(database)
    except MetrologyError:
        raise HTTPException(503, "the database does not answer") from None
    return {"status": "ok"}


@router.get("/metrics")
def metrics(request: Request, database: Db, audience: Reader) -> Response:
    gauges = _Gauges(load_status(database, audience=audience))
    text = generate_latest(request.app.state.meters.registry) + generate_latest(gauges)
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@dataclass
class _Gauges(Collector):
    status: ServiceStatus

    def collect(self) -> Iterator[Metric]:
        status = self.status
        yield _gauge("proposals", "Calibrations that wait for a decision.", status.proposals)
        yield _gauge("unfinished_fits", "Fits that are queued or running.", status.unfinished_fits)
        if status.last_day is None:
            return
        start = Span.of_day(status.last_day).lower.timestamp()
        yield _gauge("last_judged_day_timestamp_seconds", "Start of the last assessed day.", start)
        yield _gauge("incidents", "Incidents seen on the last assessed day.", status.incidents)
        channels = GaugeMetricFamily(
            "metrology_channels",
            "Channels by verdict on the last assessed day.",
            labels=["verdict"],
        )
        for verdict, count in status.tally:
            channels.add_metric([verdict], count)
        yield channels


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"metrology_{name}", meaning, value=value)
