"""The console's page and its files. They hold no plant's data, so they need no key."""

from functools import cache
from hashlib import blake2b
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from polysteer_server import console

router = APIRouter(include_in_schema=False)
_METHODS = ["GET", "HEAD"]
# Named here, since some systems' own tables give modules a type that browsers refuse.
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "content-security-policy": _POLICY,
    "x-frame-options": "DENY",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",  # an upgrade must never mix old modules with new ones
}


@router.api_route("/", methods=_METHODS)
async def get_page(request: Request) -> Response:
    return _serve(request, "index.html")


@router.api_route("/favicon.ico", methods=_METHODS)
async def get_favicon(request: Request) -> Response:
    return _serve(request, "icon.svg")


@router.api_route("/console/{name:path}", methods=_METHODS)
async def get_file(request: Request, name: str) -> Response:
    return _serve(request, name)


def _serve(request: Request, name: str) -> Response:
    path = _files().get(name)
    if path is None:
        raise HTTPException(404)
    content = path.read_bytes()
    headers = _HEADERS | {"etag": f'"{blake2b(content, digest_size=12).hexdigest()}"'}
    if request.headers.get("if-none-match") == headers["etag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[path.suffix])


@cache
def _files() -> dict[str, Path]:
    """Return every file that is served, by name. No request's text ever becomes a path."""
    own = Path(console.__file__).parent
    files = {p.relative_to(own).as_posix(): p for p in own.rglob("*") if p.suffix in _TYPES}
    # Located and not imported, since importing that package loads IPython.
    package = find_spec("uplot")
    assert package is not None and package.origin is not None
    static = Path(package.origin).with_name("static")
    return files | {"uplot.js": static / "uPlot.iife.js", "uplot.css": static / "uPlot.min.css"}
