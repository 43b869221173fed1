"""The connection to a single server, a Sentinel group or a Cluster."""

import asyncio
import hashlib
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing, suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    ConnectionError,
    NoScriptError,
    OutOfMemoryError,
    RedisClusterException,
    RedisError,
)

from polysteer.plant import PolysteerError
from polysteer_server.store.errors import StoreAway, StoreSilent

PATIENCE = 5.0  # seconds that a command may take, unless its caller has less
_CONNECTIONS = 64
_PING_SECONDS = 2.0
_FAILURES = (RedisError, RedisClusterException, OSError)


class Script:
    """A Lua script, which the server may forget at any restart."""

    def __init__(self, source: str) -> None:
        self.source = source.encode()
        self.digest = hashlib.sha1(self.source, usedforsecurity=False).hexdigest().encode()


class Link:
    """Runs commands within a time limit, and turns every failure into `StoreAway`.

    Replies come as the server sends them in RESP2: bytes, integers and lists.
    """

    def __init__(self, url: str, *, wait_replicas: int = 0) -> None:
        self._url = url
        self._wait_replicas = wait_replicas
        self._client: Any = None
        self._opening = asyncio.Lock()
        self._slots = asyncio.Semaphore(_CONNECTIONS)
        try:
            self._node = _single_client(url)
        except ValueError as error:
            raise PolysteerError(f"--redis-url cannot be read: {error}") from None
        # Pub/sub ignores database numbers, so channels carry it.
        database = int(self._node.connection_pool.connection_kwargs.get("db", 0))
        self.channel_prefix = b"polysteer:%d:" % database

    async def call(self, *command: Any, patience: float = PATIENCE) -> Any:
        """Run one command. It is sent again if its connection had died, so it may run twice."""
        return await self._guarded(self._send, command, patience)

    async def run(
        self, script: Script, keys: Sequence[bytes], args: Sequence[Any], patience: float = PATIENCE
    ) -> Any:
        """Run `script`, and wait for as many replicas as configured to have its writes."""
        return await self._guarded(self._evaluate, (script, (len(keys), *keys, *args)), patience)

    async def listen(self, pattern: bytes) -> AsyncGenerator[tuple[bytes, bytes] | None]:
        """Yield None once subscribed, then (channel, message) until the connection fails."""
        try:
            client = self._client or await self._open()
            async with aclosing(client.pubsub()) as pubsub:
                async with asyncio.timeout(PATIENCE):
                    await pubsub.psubscribe(pattern)
                answered = True
                while True:
                    message = await pubsub.get_message(timeout=_PING_SECONDS)
                    if message is None:
                        # A silent server and a quiet channel look alike until asked.
                        if not answered:
                            raise TimeoutError
                        await pubsub.ping()
                    elif message["type"] == "pmessage":
                        yield message["channel"], message["data"]
                    elif message["type"] == "psubscribe":
                        yield None
                    answered = message is not None
        except _FAILURES as error:
            raise _away(error) from error

    async def close(self) -> None:
        for client in {self._client, self._node} - {None}:
            with suppress(*_FAILURES):
                await client.aclose()

    async def _guarded(self, action: Callable[..., Any], args: Any, patience: float) -> Any:
        try:
            async with asyncio.timeout(patience), self._slots:
                client = self._client or await self._open()
                try:
                    return await action(client, *args)
                except ConnectionError:
                    # After a restart or a failover, the pool's connections are all dead.
                    if isinstance(client, Redis):
                        await client.connection_pool.disconnect(inuse_connections=False)
                    return await action(client, *args)
        except _FAILURES as error:
            raise _away(error) from error

    async def _open(self) -> Any:
        async with self._opening:
            if self._client is None:
                client: Any = self._node
                if b"cluster_enabled:1" in await client.execute_command("INFO", "cluster"):
                    client = RedisCluster.from_url(self._url, **_options(retries=2))
                    await client.initialize()
                    for name in client.response_callbacks.keys() - _CLUSTER_NEEDS:
                        del client.response_callbacks[name]
                self._client = client
            return self._client

    @staticmethod
    async def _send(client: Any, *command: Any) -> Any:
        return await client.execute_command(*command)

    async def _evaluate(self, client: Any, script: Script, args: tuple[Any, ...]) -> Any:
        send = self._send_replicated if self._wait_replicas else self._send
        try:
            return await send(client, "EVALSHA", script.digest, *args)
        except NoScriptError:
            return await send(client, "EVAL", script.source, *args)

    async def _send_replicated(self, client: Any, *command: Any) -> Any:
        # WAIT covers only its own connection's writes, hence the pipeline.
        pipeline = client.pipeline(transaction=False)
        where = {}
        if isinstance(client, RedisCluster):
            where["target_nodes"] = client.get_node_from_key(command[3])
        pipeline.execute_command(*command)
        pipeline.execute_command("WAIT", self._wait_replicas, int(PATIENCE * 1000), **where)
        reply, replicas = await pipeline.execute()
        if replicas < self._wait_replicas:
            raise StoreSilent("too few replicas confirmed the write")
        return reply


_CLUSTER_NEEDS = {"CLUSTER SLOTS", "CLUSTER SHARDS", "COMMAND", "COMMAND GETKEYS"}


def _options(*, retries: int = 0) -> dict[str, Any]:
    return {
        "protocol": 2,
        "socket_timeout": None,  # `_guarded` times each command as a whole
        "socket_connect_timeout": 1.0,
        "retry": Retry(NoBackoff(), retries),
        "max_connections": 2**16,
    }


def _single_client(url: str) -> Redis:
    scheme, _, _ = url.partition("://")
    client = _sentinel_client(url) if "sentinel" in scheme else Redis.from_url(url, **_options())
    client.response_callbacks.clear()
    return client


def _sentinel_client(url: str) -> Redis:
    """Read `redis[s]+sentinel://[user:password@]host:port,host:port/name[/db]`."""
    parts = urlsplit(url)
    name, _, database = parts.path.strip("/").partition("/")
    if not name:
        raise ValueError("end it with the master's name, as in redis+sentinel://a:26379/mymaster")
    hosts = [urlsplit(f"//{host}") for host in parts.netloc.rpartition("@")[2].split(",")]
    secure = {"ssl": True} if parts.scheme.startswith("rediss") else {}
    sentinel = Sentinel(
        [(host.hostname or "localhost", host.port or 26379) for host in hosts],
        sentinel_kwargs={"socket_timeout": 0.3, "socket_connect_timeout": 0.3, **secure},
    )
    client: Redis = sentinel.master_for(
        unquote(name),
        db=int(database or 0),
        username=unquote(parts.username or "") or None,
        password=unquote(parts.password or "") or None,
        **secure,  # type: ignore[arg-type]
        **_options(),
    )
    return client


def _away(error: BaseException) -> StoreAway:
    if isinstance(error, TimeoutError) or type(error).__name__ == "TimeoutError":
        return StoreSilent("the store does not answer")
    if isinstance(error, OutOfMemoryError) or "OOM " in str(error):
        return StoreAway("the store is full")
    if isinstance(error, AuthenticationError):
        return StoreAway("the store refuses the password in --redis-url")
    if isinstance(error, ConnectionError | OSError):
        return StoreAway("the store is away")
    return StoreAway(f"the store is away ({str(error)[:120]})")
