"""Requests, responses, and the functions that get from one to the other."""

import dataclasses
import inspect
import json
import re
import typing
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qs

from . import _shapes
from ._errors import Error
from ._host import wit


@dataclass(frozen=True)
class Request:
    """A request that has matched a route. Header names are lower case."""

    method: str
    path: str
    params: dict[str, str]
    query: dict[str, list[str]]
    headers: dict[str, str]
    body: bytes


@dataclass(frozen=True)
class Response:
    """An answer, which commits the scope whatever its status.

    A `body` of text or bytes is sent as it is, None as nothing, and all else as JSON.
    """

    body: Any = None
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)


class Route:
    """A handler, with the place in a request that each of its arguments comes from."""

    def __init__(
        self, method: str, path: str, status: int, read_only: bool, handler: Callable[..., Any]
    ) -> None:
        self.method, self.path, self.status, self.handler = method, path, status, handler
        hints = typing.get_type_hints(handler)
        self.returns = hints.get("return", Any)
        self.arguments: list[tuple[inspect.Parameter, Any, str]] = []
        in_path = re.findall(r"\{\*?([^}]*)}", path)
        for name, parameter in inspect.signature(handler).parameters.items():
            shape = hints.get(name, str)
            bare = _shapes.without_none(shape)[0]
            if shape is Request:
                source = "request"
            elif name.removesuffix("_") in in_path:
                source = "path"
            elif _is_object(bare):
                source = "body"
            else:
                source = "query"
            self.arguments.append((parameter, shape, source))
        self.operation = json.dumps(self._describe() | ({"x-read-only": True} if read_only else {}))

    def _describe(self) -> dict[str, Any]:
        def content(shape: Any) -> dict[str, Any]:
            return {"content": {"application/json": {"schema": _shapes.schema(shape)}}}

        answer: dict[str, Any] = {"description": "Success"}
        returned = _shapes.without_none(self.returns)[0]
        if returned not in (Any, Response, bytes, str, type(None)):
            answer |= content(returned)
        status = 204 if returned is type(None) else self.status
        operation: dict[str, Any] = {"parameters": [], "responses": {str(status): answer}}
        if self.handler.__doc__:
            operation["summary"] = self.handler.__doc__.strip().partition("\n")[0]
        for parameter, shape, source in self.arguments:
            required = source == "path" or parameter.default is parameter.empty
            if source == "body":
                operation["requestBody"] = content(shape) | {"required": required}
            elif source != "request":
                name = parameter.name.removesuffix("_")
                place = {"name": name, "in": source, "required": required}
                operation["parameters"].append(place | {"schema": _shapes.schema(shape)})
        return operation

    def handle(self, incoming: Any) -> Any:
        headers: dict[str, str] = {}
        for name, value in incoming.headers:
            joint = "; " if name == "cookie" else ", "
            earlier = headers[name] + joint if name in headers else ""
            headers[name] = earlier + value.decode(errors="replace")
        query = parse_qs(incoming.query, keep_blank_values=True)
        params = dict(incoming.params)
        request = Request(incoming.method, incoming.path, params, query, headers, incoming.body)
        result = self.handler(**{a[0].name: _argument(request, *a) for a in self.arguments})
        if result is None and _shapes.without_none(self.returns)[1]:
            raise Error("there is no such thing", 404, kind="not-found")
        if not isinstance(result, Response):
            result = Response(result, 204 if result is None else self.status)
        return _send(result)


def _is_object(shape: Any) -> bool:
    """Whether it is a JSON object or a list of them, which no query can hold."""
    if typing.get_origin(shape) is list:
        return _is_object(typing.get_args(shape)[0])
    return dataclasses.is_dataclass(shape) or (typing.get_origin(shape) or shape) is dict


def _argument(request: Request, parameter: inspect.Parameter, shape: Any, source: str) -> Any:
    name, has_default = parameter.name.removesuffix("_"), parameter.default is not parameter.empty
    if source == "request":
        return request
    if source == "body":
        return parameter.default if has_default and not request.body else _body(request, shape)
    texts = [request.params[name]] if source == "path" else request.query.get(name, [])
    bare, place = _shapes.without_none(shape)[0], f"the parameter `{name}`"
    if not texts and has_default:
        return parameter.default
    try:
        if typing.get_origin(bare) is list:
            return [_shapes.read_text(typing.get_args(bare)[0], text, place) for text in texts]
        if len(texts) != 1:
            raise Error(f"{place} must be given once", 400, kind="invalid")
        return _shapes.read_text(shape, texts[0], place)
    except _shapes.Misfit as misfit:
        raise Error(str(misfit), 400, kind="invalid") from None


def _body(request: Request, shape: Any) -> Any:
    try:
        parsed = _shapes.parse(request.body)
    except (ValueError, RecursionError) as cause:
        raise Error(f"the body is not JSON: {cause}", 400, kind="invalid") from None
    try:
        return _shapes.read(shape, parsed, "body")
    except _shapes.Misfit as misfit:
        raise Error(str(misfit), 400, kind="invalid") from None


def _send(response: Response) -> Any:
    headers, body = {name.lower(): text for name, text in response.headers.items()}, response.body
    if body is None:
        body = b""
    elif isinstance(body, bytes):
        headers.setdefault("content-type", "application/octet-stream")
    elif isinstance(body, str):
        headers.setdefault("content-type", "text/plain; charset=utf-8")
        body = body.encode()
    else:
        headers.setdefault("content-type", "application/json")
        body = _shapes.write(body).encode()
    encoded = [(name, text.encode()) for name, text in headers.items()]
    return wit("http").Response(response.status, encoded, body)
