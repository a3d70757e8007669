"""Requests and responses that msgspec decodes and encodes, and their place in FastAPI's OpenAPI document."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import signature
from typing import Any, NamedTuple, TypeVar

import msgspec
from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.openapi.utils import get_openapi
from starlette.concurrency import run_in_threadpool

from bubblewatch.engine.errors import InputError
from bubblewatch.schemas.ticks import Tick
from bubblewatch.streaming.desk.api import spreadsheets
from bubblewatch.streaming.desk.records import Problem
from bubblewatch.streaming.feeds.posting import LARGEST_BODY

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
EVERYTHING = slice(0, 10**9)
_FAILURES = {
    "401": "The token is missing or wrong.",
    "403": "The request comes from another site's page, or the desk is read-only.",
    "404": "There is no such symbol, episode, level or book.",
    "413": f"The body is longer than {LARGEST_BODY:,} bytes.",
    "422": "A parameter or the body is not valid.",
    "503": "Redis or Kafka cannot be reached, or Redis is still being read.",
}


class CsvFile(Response):
    media_type = "text/csv"


class _Operation(NamedTuple):
    returns: Any
    failures: tuple[str, ...]
    takes: Any = None


class Routes:
    """A router whose endpoints return the records that the rest of the service uses, not pydantic's."""

    def __init__(self) -> None:
        self.router = APIRouter()
        self._operations: dict[tuple[str, str], _Operation] = {}

    def get(
        self, path: str, *failures: str, columns: Sequence[str] = (), name: str | None = None
    ) -> Callable[[Endpoint], Endpoint]:
        """With `columns`, the endpoint takes a `page`, and all of its pages are also served at PATH.csv."""

        def register(endpoint: Endpoint) -> Endpoint:
            operation = name or endpoint.__name__
            self._add("get", path, endpoint, operation, failures)
            if columns:
                self.csv(f"{path}.csv")(_whole_list(endpoint, path, operation, columns))
            return endpoint

        return register

    def delete(self, path: str, *failures: str) -> Callable[[Endpoint], Endpoint]:
        def register(endpoint: Endpoint) -> Endpoint:
            self._add("delete", path, endpoint, endpoint.__name__, failures)
            return endpoint

        return register

    def _add(
        self, method: str, path: str, endpoint: Callable[..., Any], name: str, failures: tuple[str, ...]
    ) -> None:
        @wraps(endpoint)
        def encoded(**arguments: Any) -> Response:
            return _encoded(endpoint(**arguments))

        self._operations[path, method] = _Operation(signature(endpoint).return_annotation, failures)
        self.router.add_api_route(
            path, encoded, methods=[method.upper()], response_model=None, operation_id=name, name=name
        )

    def csv(self, path: str) -> Callable[[Endpoint], Endpoint]:
        def register(endpoint: Endpoint) -> Endpoint:
            options: dict[str, Any] = {"response_class": CsvFile, "response_model": None}
            self.router.add_api_route(path, endpoint, operation_id=endpoint.__name__, **options)
            return endpoint

        return register

    def post(self, path: str, *failures: str) -> Callable[[Endpoint], Endpoint]:
        """The endpoint's one parameter is the body: a record, or the bytes of some ticks."""

        def register(endpoint: Endpoint) -> Endpoint:
            declared = signature(endpoint)
            (takes,) = (parameter.annotation for parameter in declared.parameters.values())

            async def handle(request: Request) -> Response:
                body = await _body(request)
                return _encoded(await run_in_threadpool(endpoint, _decoded(body, takes)))

            codes, shown = ("403", "413", "422", *failures), Tick | list[Tick] if takes is bytes else takes
            self._operations[path, "post"] = _Operation(declared.return_annotation, codes, shown)
            name, text = endpoint.__name__, endpoint.__doc__
            self.router.add_api_route(
                path, handle, methods=["POST"], operation_id=name, name=name, description=text
            )
            return endpoint

        return register

    def describe(self, app: FastAPI, needs_token: bool) -> dict[str, Any]:
        document = get_openapi(title=app.title, version=app.version, summary=app.summary, routes=app.routes)
        kinds = [
            Problem,
            *(kind for it in self._operations.values() for kind in (it.returns, it.takes) if kind),
        ]
        described, components = msgspec.json.schema_components(
            kinds, ref_template="#/components/schemas/{name}"
        )
        content = {
            kind: {"application/json": {"schema": it}} for kind, it in zip(kinds, described, strict=True)
        }
        for path, methods in document["paths"].items():
            for method, operation in methods.items():
                responses = operation["responses"]
                codes = ["401"] * needs_token + ["422"] * ("422" in responses)
                if known := self._operations.get((path, method)):
                    responses["200"]["content"] = content[known.returns]
                    codes += known.failures
                    if known.takes:
                        operation["requestBody"] = {"required": True, "content": content[known.takes]}
                responses |= {it: {"description": _FAILURES[it], "content": content[Problem]} for it in codes}
        document["components"] = {"schemas": components}
        if needs_token:
            document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            document["security"] = [{"token": []}]
        return document


def _whole_list(
    endpoint: Callable[..., Any], path: str, name: str, columns: Sequence[str]
) -> Callable[..., Response]:
    def exported(**arguments: Any) -> Response:
        return spreadsheets.records(name, columns, endpoint(page=EVERYTHING, **arguments).items)

    declared = signature(endpoint)
    filters = [it for it in declared.parameters.values() if it.name not in ("page", "closes")]
    exported.__dict__["__signature__"] = declared.replace(parameters=filters, return_annotation=Response)
    exported.__name__, exported.__doc__ = f"{name}_csv", f"All the pages of `{path}`, as a CSV file."
    return exported


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for part in request.stream():
        body += part
        if len(body) > LARGEST_BODY:
            raise HTTPException(413, f"the body is longer than {LARGEST_BODY:,} bytes: send it in parts")
    return bytes(body)


def _decoded(body: bytes, kind: Any) -> Any:
    try:
        return body if kind is bytes else msgspec.json.decode(body, type=kind)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not valid: {error}") from None


def _encoded(answer: object) -> Response:
    return Response(msgspec.json.encode(answer), media_type="application/json")
