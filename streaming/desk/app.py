"""The web application: the API, the page's files, the probes and the metrics."""

from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from bubblewatch.engine.errors import InputError
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.access import Guard, start_session
from bubblewatch.streaming.desk.api import build_routes
from bubblewatch.streaming.desk.mirror import Mirror
from bubblewatch.streaming.desk.views import UnknownSymbolError

STATIC = Path(__file__).with_name("static")
_STATUS = {RequestValidationError: 422, InputError: 422, UnknownSymbolError: 404, UnreachableError: 503}


def build_app(
    mirror: Mirror,
    token: str | None,
    *,
    metrics: Callable[[], bytes] | None,
    ready: Callable[[], bool] | None,
    stopping: Callable[[], bool],
) -> FastAPI:
    app = FastAPI(
        title="bubblewatch",
        summary="A read-only view of the monitor's state in Redis. Times are ISO 8601 UTC.",
        version=metadata.version("bubblewatch"),
        # FastAPI's own pages for these load their scripts from the internet.
        openapi_url=None,
    )
    routes = build_routes(mirror, stopping)
    app.include_router(routes.router)
    description = routes.describe(app, needs_token=token is not None)
    app.add_middleware(Guard, token=token)
    for error in _STATUS:
        app.add_exception_handler(error, _problem)

    @app.get("/openapi.json")
    async def openapi() -> Response:
        return JSONResponse(description)

    @app.post("/api/session")
    async def session(request: Request) -> Response:
        """Only a request with the token gets this far."""
        response = Response(status_code=204)
        if token is not None:
            start_session(request, response, token)
        return response

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    async def healthz() -> Response:
        return PlainTextResponse("ok\n")

    @app.api_route("/readyz", methods=["GET", "HEAD"])
    def readyz() -> Response:
        if mirror.outage or not mirror.loaded:
            return PlainTextResponse("Redis cannot be read\n" if mirror.outage else "loading\n", 503)
        return (
            PlainTextResponse("ok\n") if ready is None or ready() else PlainTextResponse("not ready\n", 503)
        )

    @app.get("/metrics")
    def exposition() -> Response:
        body = _own_metrics(mirror) + (metrics() if metrics else b"")
        return Response(body, media_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/docs")
    async def reference() -> Response:
        return FileResponse(STATIC / "reference.html")

    @app.api_route("/", methods=["GET", "HEAD"])
    async def page() -> Response:
        return FileResponse(STATIC / "index.html")

    plotly = StaticFiles(packages=[("plotly", "package_data")])

    @app.get("/plotly.min.js")
    async def charts_script(request: Request) -> Response:
        return await plotly.get_response("plotly.min.js", request.scope)

    app.mount("/static", StaticFiles(directory=STATIC))
    return app


async def _problem(_: Request, error: Exception) -> Response:
    detail = str(error)
    if isinstance(error, RequestValidationError):
        detail = "; ".join(f"{fault['loc'][1]}: {fault['msg']}" for fault in error.errors())
    return JSONResponse(
        {"detail": detail}, next(_STATUS[kind] for kind in _STATUS if isinstance(error, kind))
    )


def _own_metrics(mirror: Mirror) -> bytes:
    """The nightly gauges are absent until the first run, and keep their values through an outage."""
    registry, last_run = CollectorRegistry(), mirror.verdicts.summary.last_run
    reads = ("bubblewatch_desk_redis_up", "1 if the desk's page is reading Redis.", not mirror.outage)
    for name, text, value in [reads, *(last_run.metrics() if last_run else ())]:
        Gauge(name, text, registry=registry).set(value)
    return generate_latest(registry)
