"""Whether the store can be used."""

import asyncio
import time

from polysteer_server.store.errors import StoreAway
from polysteer_server.store.layout import FORMAT, FORMAT_KEY, check_format, keys_of
from polysteer_server.store.link import Link, Script

_PROBE = Script("return redis.call('SET', KEYS[1], 1, 'EX', 10)")


async def open_store(link: Link, *, seconds: float) -> None:
    """Wait up to `seconds` for the store, then check its format, or mark it if it is new."""
    give_up = time.monotonic() + seconds
    while True:
        try:
            found = await link.call("GET", FORMAT_KEY)
            if found is None:
                await link.call("SET", FORMAT_KEY, FORMAT, "NX")
            else:
                check_format(int(found), "the store")
            return
        except StoreAway:
            if time.monotonic() >= give_up:
                raise
            await asyncio.sleep(0.1)


async def check_writable(link: Link, plant: str, patience: float) -> None:
    """Raise `StoreAway` unless a write beside `plant`'s keys is confirmed as any other would be."""
    await link.run(_PROBE, (keys_of(plant).prefix + b"probe",), (), patience)
