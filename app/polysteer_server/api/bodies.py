"""Request bodies: read whatever their content type, unpacked, and never past their limit."""

import asyncio
import zlib
from collections.abc import Iterator
from typing import Any

from starlette.requests import ClientDisconnect, Request

from polysteer.plant import PolysteerError
from polysteer_server.services.errors import TooLarge
from polysteer_server.services.formats import decode_json

KIB, MIB = 2**10, 2**20
STEP_LIMIT = 64 * KIB
DOCUMENT_LIMIT = 256 * KIB
MODEL_LIMIT = 32 * MIB
POINTS_LIMIT = 16 * MIB
TABLE_LIMIT = 64 * MIB
MESSAGE_LIMIT = 4 * MIB  # of a WebSocket

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_OR_ZLIB = 47
_PIECE = 256 * KIB


async def read_body(request: Request, limit: int) -> bytes:
    """Return the body, unpacked. Both its packed and its unpacked size must be within `limit`."""
    deflated = False
    for name, value in request.scope["headers"]:
        if name == b"content-length" and int(value) > limit:
            raise _too_large(limit)
        if name == b"content-encoding":
            deflated = value.lower() == b"deflate"
    parts, size, more = [], 0, True
    while more:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        parts.append(message.get("body", b""))
        size += len(parts[-1])
        if size > limit:
            raise _too_large(limit)
        more = message.get("more_body", False)
    body = parts[0] if len(parts) == 1 else b"".join(parts)
    if not deflated and not body.startswith(_GZIP_MAGIC):
        return body
    if limit <= DOCUMENT_LIMIT:
        return _unpack(body, limit)
    return await asyncio.to_thread(_unpack, body, limit)


async def read_json(request: Request, limit: int = DOCUMENT_LIMIT) -> Any:
    return decode_json(await read_body(request, limit))


def _unpack(body: bytes, limit: int) -> bytes:
    """Measure first, piece by piece, so that refusing a bomb takes next to no memory."""
    size = 0
    try:
        for piece in _pieces(body):
            size += len(piece)
            if size > limit:
                raise _too_large(limit, " once unpacked")
    except zlib.error:
        raise PolysteerError(
            "the body's compression is damaged or cut off; send it again"
        ) from None
    return b"".join(_pieces(body))


def _pieces(body: bytes) -> Iterator[bytes]:
    stream = zlib.decompressobj(_GZIP_OR_ZLIB)
    for start in range(0, len(body), 16 * KIB):
        data = body[start : start + 16 * KIB]
        while data:
            if stream.eof:
                # After a member comes another, or the padding of a fixed-size buffer.
                if not (data := data.lstrip(b"\0 \r\n")):
                    break
                stream = zlib.decompressobj(_GZIP_OR_ZLIB)
            yield stream.decompress(data, _PIECE)
            data = stream.unused_data if stream.eof else stream.unconsumed_tail
    yield stream.flush()
    if not stream.eof:
        raise zlib.error


def _too_large(limit: int, when: str = "") -> TooLarge:
    size = f"{limit // MIB} MiB" if limit >= MIB else f"{limit // KIB} KiB"
    return TooLarge(f"the body is over this route's limit of {size}{when}; send less at once")
