"""The OpenAPI spec: how routes describe themselves, and what FastAPI cannot work out."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from polysteer_server.api import schemas
from polysteer_server.api.problems import MEDIA_TYPE

_REFERENCE = "#/components/schemas/{model}"
_ERRORS = {
    401: "No valid key.",
    403: "Not allowed, or a foreign `Origin`.",
    404: "Unknown plant.",
    409: "Wrong state.",
    413: "Too large.",
    422: "Bad content.",
    429: "Too many.",
    503: "The store is away or full.",
}
_KEY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    "basic": {"type": "http", "scheme": "basic", "description": "The key is the password."},
}
_DESCRIPTION = """Learns a plant's map from observations, and answers each step with the proven
global optimum of its cost. Bodies are read under any content type.

**WebSockets** (in `x-websockets` too). `/ws/telemetry?plant=&after=` sends one `Event` per
message. `/ws/observations?plant=` takes a `Row` or a list of them, and answers each message with
a `Receipt` or a `Problem`. A browser offers the subprotocols `polysteer` and its key."""


def _schema(shape: Any) -> dict[str, Any]:
    return TypeAdapter(shape).json_schema(ref_template=_REFERENCE)


def described(
    returns: Any = None,
    *,
    takes: Any = None,
    example: Any = None,
    gives: Any = None,
    statuses: tuple[int, ...] = (200,),
    also_takes: tuple[str, ...] = (),
    also_returns: tuple[str, ...] = (),
    query: dict[str, str] | None = None,
) -> dict[str, Any]:
    """Return a route's arguments for the spec: its body and reply, each with an example."""

    def content(shape: Any, sample: Any, others: tuple[str, ...]) -> dict[str, Any]:
        types = {other: {"schema": {"type": "string"}} for other in others}
        if shape is None:
            return types
        samples = {} if sample is None else {"example": sample}
        return {"application/json": {"schema": _schema(shape), **samples}, **types}

    answer = content(returns, gives, also_returns)
    extra: dict[str, Any] = {
        "x-responses": {
            str(status): {"description": "Done.", **({"content": answer} if answer else {})}
            for status in statuses
        }
    }
    if body := content(takes, example, also_takes):
        extra["requestBody"] = {"required": True, "content": body}
    if query:
        extra["parameters"] = [
            {"name": name, "in": "query", "description": text, "schema": {"type": "string"}}
            for name, text in query.items()
        ]
    return {"openapi_extra": extra}


def build_spec(app: FastAPI) -> dict[str, Any]:
    spec = get_openapi(
        title=app.title, version=app.version, description=_DESCRIPTION, routes=app.routes
    )
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            public = path.startswith("/health")
            operation["responses"] = operation.pop("x-responses") | {
                str(status): {"$ref": f"#/components/responses/{status}"}
                for status in ((403, 503) if public else _ERRORS)
            }
            if public:
                operation["security"] = []
    spec["x-websockets"] = _websockets()
    # The empty requirement is the open service on loopback.
    spec["security"] = [{}, *({name: []} for name in _KEY_SCHEMES)]
    problem = {MEDIA_TYPE: {"schema": _schema(schemas.Problem)}}
    spec["components"] = {
        "securitySchemes": _KEY_SCHEMES,
        "responses": {
            str(status): {"description": text, "content": problem}
            for status, text in _ERRORS.items()
        },
    }
    shapes: dict[str, Any] = {}
    spec = dict(_lift(spec, shapes))
    spec["components"]["schemas"] = dict(sorted(shapes.items()))
    return spec


def _websockets() -> dict[str, Any]:
    step = {"id": 7, "type": "step", "plant": "oven", "time": 1.8e9, "received": 1.8e9}
    step |= {"input": 0.6, "reference": 0.5, "next_input": 0.679, "status": "moving"}
    return {
        "/ws/telemetry": {
            "parameters": {
                "plant": "One plant. Default: all that the key may see.",
                "after": "With `plant`: resume behind this event id.",
            },
            "sends": {"schema": _schema(schemas.Event), "example": step},
        },
        "/ws/observations": {
            "parameters": {"plant": "Default: `default`."},
            "receives": {
                "schema": _schema(schemas.Row | list[schemas.Row]),
                "example": {"input": 40, "output": 71.5},
            },
            "sends": {
                "schema": _schema(schemas.Receipt | schemas.Problem),
                "example": {"accepted": 1, "duplicates": 0, "rejected": []},
            },
        },
    }


def _lift(node: Any, shapes: dict[str, Any]) -> Any:
    """Return `node` with each named shape moved into `shapes`, and a reference in its place."""
    if isinstance(node, list):
        return [_lift(item, shapes) for item in node]
    if not isinstance(node, dict):
        return node
    shapes.update(node.get("$defs", {}))
    node = {key: _lift(value, shapes) for key, value in node.items() if key != "$defs"}
    if isinstance(node.get("title"), str) and isinstance(node.get("properties"), dict):
        shapes[node["title"]] = node
        return {"$ref": _REFERENCE.format(model=node["title"])}
    return node
