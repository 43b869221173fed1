"""A plant's three journals (events, decisions, audit trail), and word of changes as they happen."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Literal
from urllib.parse import unquote

from polysteer_server.store.change import Change
from polysteer_server.store.layout import keys_of
from polysteer_server.store.link import Link

Journal = Literal["events", "decisions", "audit"]
_KEPT = {"decisions": 200, "audit": 10_000}  # commit.lua sets the number of events
_PAGE = 100


def record(change: Change, journal: Literal["decisions", "audit"], entry: bytes) -> None:
    key = getattr(change.keys, journal)
    change.add("XADD", key, "MAXLEN", "~", _KEPT[journal], "*", "e", entry)


async def newest(
    link: Link, name: str, journal: Journal, count: int, mark: bytes = b""
) -> list[bytes]:
    """Return the newest `count` entries that begin, after any id, with `mark`; oldest first."""
    key, end = getattr(keys_of(name), journal), b"+"
    size = _PAGE if mark else min(count, _PAGE)
    entries: list[bytes] = []
    while len(entries) < count:
        page = await link.call("XREVRANGE", key, end, "-", "COUNT", size)
        entries += (entry for _, (_, entry) in page if mark in entry[: len(mark) + 32])
        if len(page) < size:
            break
        end = b"(" + page[-1][0]
    return entries[:count][::-1]


async def events_after(link: Link, name: str, after: int) -> list[bytes]:
    """Return the next page of the kept events whose ids are above `after`."""
    page = await link.call("XRANGE", keys_of(name).events, after + 1, "+", "COUNT", _PAGE)
    return [event for _, (_, event) in page]


async def last_event_id(link: Link, name: str) -> int:
    return int(await link.call("GET", keys_of(name).sequence) or 0)


def event_id(event: bytes) -> int:
    return int(event[len(b'{"id":') : event.index(b",")])


async def live_events(link: Link, name: str | None) -> AsyncGenerator[tuple[str, bytes] | None]:
    """Yield None whenever listening begins, then (plant, event), for one plant or for all."""
    prefix = link.channel_prefix + b"events:"
    async with aclosing(link.listen(prefix + (keys_of(name).tag if name else b"*"))) as messages:
        async for message in messages:
            yield message and (name or unquote(message[0][len(prefix) :]), message[1])


async def live_changes(link: Link) -> AsyncGenerator[str | None]:
    """Yield None whenever listening begins, then the name of each plant that is reconfigured."""
    async with aclosing(link.listen(link.channel_prefix + b"changes")) as messages:
        async for message in messages:
            yield unquote(message[1]) if message else None
