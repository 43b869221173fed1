"""A plant's model versions."""

from collections.abc import Iterable
from typing import Any

import orjson

from polysteer_server.store.change import Change
from polysteer_server.store.layout import keys_of
from polysteer_server.store.link import Link


async def read_model(link: Link, name: str, version: int) -> bytes | None:
    document: bytes | None = await link.call("HGET", keys_of(name).models, version)
    return document


async def read_versions(link: Link, name: str) -> list[dict[str, Any]]:
    """Return the record of each kept version, oldest first."""
    records = map(orjson.loads, await link.call("HVALS", keys_of(name).versions))
    return sorted(records, key=lambda record: record["version"])


def add_version(change: Change, version: int, document: bytes, record: dict[str, Any]) -> None:
    change.add("HSET", change.keys.models, version, document)
    change.add("HSET", change.keys.versions, version, orjson.dumps(record))
    change.set(last_version=version)


def drop_versions(change: Change, versions: Iterable[int]) -> None:
    for version in versions:
        change.add("HDEL", change.keys.models, version)
        change.add("HDEL", change.keys.versions, version)
