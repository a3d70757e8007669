"""The web application: the API, the page's files, the probes and the metrics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bubblewatch.engine.errors import InputError
from bubblewatch.engine.kinds import KINDS, AlertKind
from bubblewatch.schemas.sections.kafka import KafkaSettings
from bubblewatch.streaming.books.gauges import BookGauges
from bubblewatch.streaming.connections import UnreachableError
from bubblewatch.streaming.desk.access import Guard, Token, end_session, start_session, wants_a_page
from bubblewatch.streaming.desk.api import routes as api
from bubblewatch.streaming.desk.api.books import add_books
from bubblewatch.streaming.desk.api.groups import add_groups
from bubblewatch.streaming.desk.api.levels import add_levels
from bubblewatch.streaming.desk.api.openapi import Routes
from bubblewatch.streaming.desk.api.story_routes import add_stories
from bubblewatch.streaming.desk.api.stress import add_stress
from bubblewatch.streaming.desk.mirror.loop import Mirror
from bubblewatch.streaming.desk.records import NotFoundError, ReadOnlyDeskError
from bubblewatch.streaming.feeds.posting import Posted
from bubblewatch.streaming.feeds.source_status import source_metrics
from bubblewatch.streaming.groups.gauges import GroupGauges
from bubblewatch.streaming.notify.delivery_status import delivery_metrics
from bubblewatch.streaming.state.format import StateError

STATIC = Path(__file__).with_name("static")
_STATUS = {
    RequestValidationError: 422,
    StateError: 503,
    InputError: 422,
    NotFoundError: 404,
    ReadOnlyDeskError: 403,
    UnreachableError: 503,
}
# The report holds users' text and runs inline scripts. In the sandbox it has no origin, so it can reach nothing.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


@dataclass(frozen=True)
class Hooks:
    """What the process around the desk adds to it: see `serving`."""

    metrics: Callable[[], bytes] | None
    ready: Callable[[], bool] | None
    post_ticks: Callable[[bytes], Posted] | None
    expects_ticks: bool
    stopping: Callable[[], bool]
    kafka: KafkaSettings


def _routes(mirror: Mirror, token: Token, hooks: Hooks) -> Routes:
    routes = Routes()

    @routes.get("/api/kinds")
    def kinds() -> list[AlertKind]:
        """Every kind of alert that this release raises. A newer worker may raise others."""
        return list(KINDS.values())

    api.add_market(
        routes,
        mirror,
        expects_ticks=hooks.expects_ticks,
        takes_ticks=hooks.post_ticks is not None,
        needs_token=token.is_needed,
    )
    api.add_events(routes, mirror, hooks.stopping, token)
    add_stories(routes, mirror)
    add_books(routes, mirror)
    add_stress(routes, mirror)
    add_groups(routes, mirror)
    api.add_decisions(routes, mirror)
    add_levels(routes, mirror, hooks.kafka)
    api.add_nightly(routes, mirror)
    if hooks.post_ticks is not None:
        api.add_ticks(routes, mirror, hooks.post_ticks)
    return routes


def build_app(mirror: Mirror, token: Token, hooks: Hooks) -> FastAPI:
    app = FastAPI(
        title="bubblewatch",
        summary="The monitor's state in Redis, and the desk's decisions. Times are ISO 8601 UTC.",
        version=metadata.version("bubblewatch"),
        # FastAPI's own pages for these load their scripts from the internet.
        openapi_url=None,
    )
    app.state.mirror, routes = mirror, _routes(mirror, token, hooks)
    app.include_router(routes.router)
    description = routes.describe(app, needs_token=token.is_needed)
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
        if current := token.current():
            start_session(request, response, current)
        return response

    @app.delete("/api/session")
    async def sign_out(request: Request) -> Response:
        end_session(request, response := Response(status_code=204))
        return response

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    async def healthz() -> Response:
        return PlainTextResponse("ok\n")

    @app.api_route("/readyz", methods=["GET", "HEAD"])
    def readyz() -> Response:
        if mirror.outage or not mirror.loaded:
            return PlainTextResponse("Redis cannot be read\n" if mirror.outage else "loading\n", 503)
        if hooks.ready is not None and not hooks.ready():
            return PlainTextResponse("not ready\n", 503)
        return PlainTextResponse("ok\n")

    @app.get("/metrics")
    def exposition() -> Response:
        body = generate_latest(_Gauges(mirror)) + (hooks.metrics() if hooks.metrics else b"")
        return Response(body, media_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/report")
    def report(request: Request) -> Response:
        if wants_a_page(request) and not (mirror.loaded and mirror.files.report()):
            return RedirectResponse("./#/nightly", 303)  # which says why there is none
        if (path := mirror.ready().files.report()) is None:
            raise NotFoundError(
                "no nightly report is in reach: give `serve` the run's folder with --nightly-folder"
            )
        return FileResponse(path, headers={"content-security-policy": _REPORT_POLICY})

    @app.get("/docs")
    async def reference() -> Response:
        return FileResponse(STATIC / "reference.html")

    @app.api_route("/", methods=["GET", "HEAD"])
    async def page() -> Response:
        return FileResponse(STATIC / "index.html")

    @app.get("/kinds.js")
    async def kinds_script() -> Response:
        """The page's scripts need the table before anyone has signed in."""
        table = msgspec.json.encode(list(KINDS.values()))
        return Response(b"export default %b;\n" % table, media_type="text/javascript")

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


class _Gauges(Collector):
    """The nightly gauges are absent until the first run. All keep their values through an outage."""

    def __init__(self, mirror: Mirror) -> None:
        self._mirror = mirror

    def collect(self) -> Iterator[Metric]:
        mirror, last_run = self._mirror, self._mirror.verdicts.summary.last_run
        reads = (
            "bubblewatch_desk_redis_up",
            "1 if the desk's page is reading Redis.",
            float(not mirror.outage),
        )
        for name, text, value in [reads, *(last_run.metrics() if last_run else ())]:
            yield GaugeMetricFamily(name, text, value)
        rejects = CounterMetricFamily(
            "bubblewatch_posted_rejects", "Posted ticks that the answer named as bad.", labels=["reason"]
        )
        for reason, count in mirror.host().rejected.items():
            rejects.add_metric([reason], count)
        yield rejects
        yield from source_metrics(mirror.desk_state.sources)
        yield from delivery_metrics(mirror.desk_state.deliveries)
        yield from BookGauges(mirror.books).collect()
        yield from GroupGauges(mirror.keepers.groups).collect()
