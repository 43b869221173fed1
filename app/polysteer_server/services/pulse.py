"""Whether the store answers, as this process last saw."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from polysteer_server.store.errors import StoreAway

log = logging.getLogger(__name__)
_BEAT_SECONDS = 0.3  # also how long a revoked key can live on in another process


class Pulse:
    def __init__(self) -> None:
        self.failure: StoreAway | None = None
        self.failing_since = 0.0

    async def follow(self, beat: Callable[[], Awaitable[None]]) -> None:
        """Run `beat`, which asks the store something, for ever."""
        while True:
            asked = time.monotonic()
            try:
                await beat()
            except StoreAway as error:
                if self.failure is None:
                    self.failing_since = asked
                    log.error(str(error))
                self.failure = error
            else:
                if self.failure is not None:
                    log.info("the store is back")
                self.failure = None
            await asyncio.sleep(_BEAT_SECONDS)
