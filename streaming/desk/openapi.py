"""Responses that msgspec encodes, and their place in FastAPI's OpenAPI document."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar

import msgspec
from fastapi import APIRouter, FastAPI, Response
from fastapi.openapi.utils import get_openapi

from bubblewatch.streaming.desk.records import Problem

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
_FAILURES = {
    "401": "The token is missing or wrong.",
    "404": "There is no such symbol.",
    "422": "A parameter is not valid.",
    "503": "Redis cannot be reached, or is still being read.",
}


class Routes:
    """A router whose endpoints return the records that the rest of the service uses, not pydantic's."""

    def __init__(self) -> None:
        self.router = APIRouter()
        self._returns: dict[str, tuple[Any, tuple[str, ...]]] = {}

    def get(self, path: str, *failures: str) -> Callable[[Endpoint], Endpoint]:
        def register(endpoint: Endpoint) -> Endpoint:
            @wraps(endpoint)
            def encoded(**arguments: Any) -> Response:
                return Response(msgspec.json.encode(endpoint(**arguments)), media_type="application/json")

            self._returns[path] = signature(endpoint).return_annotation, failures
            self.router.add_api_route(path, encoded, response_model=None, operation_id=endpoint.__name__)
            return endpoint

        return register

    def describe(self, app: FastAPI, needs_token: bool) -> dict[str, Any]:
        document = get_openapi(title=app.title, version=app.version, summary=app.summary, routes=app.routes)
        kinds = [Problem, *(kind for kind, _ in self._returns.values())]
        (problem, *schemas), components = msgspec.json.schema_components(
            kinds, ref_template="#/components/schemas/{name}"
        )
        for path, operations in document["paths"].items():
            responses = operations["get"]["responses"]
            codes = ["401"] * needs_token + ["422"] * ("422" in responses)
            if path in self._returns:
                responses["200"]["content"] = _json(schemas[list(self._returns).index(path)])
                codes += self._returns[path][1]
            responses |= {code: {"description": _FAILURES[code], "content": _json(problem)} for code in codes}
        document["components"] = {"schemas": components}
        if needs_token:
            document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            document["security"] = [{"token": []}]
        return document


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"application/json": {"schema": schema}}
