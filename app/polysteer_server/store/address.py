"""Reading `--redis-url`. No message quotes any of it, since a slip can put a password anywhere."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from redis.asyncio.connection import AbstractConnection, Connection, parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from polysteer.plant import PolysteerError

Place = tuple[str, int]  # host and port; for a Unix socket, its path and 0

_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")
_FIXED = {
    "protocol": 2,
    "decode_responses": False,
    "driver_info": None,  # saves every new connection a round trip
    "socket_timeout": None,  # `Server` times each exchange as a whole
    "socket_connect_timeout": None,
    "retry": Retry(NoBackoff(), 0),
}


@dataclass(frozen=True)
class Address:
    """Where to look for the store. With a `master`, the `places` are its Sentinels."""

    places: tuple[Place, ...]
    master: str | None
    options: dict[str, Any] = field(repr=False)
    sentinel_options: dict[str, Any] = field(repr=False)

    def connection(self, place: Place, *, sentinel: bool = False) -> AbstractConnection:
        """Return a connection that opens when first used."""
        options = dict(self.sentinel_options if sentinel else self.options)
        where = {"host": place[0], "port": place[1]} if place[1] else {"path": place[0]}
        connection: AbstractConnection = options.pop("connection_class", Connection)(
            **options | where | _FIXED
        )
        return connection


def read_address(url: str) -> Address:
    """Read `SCHEME://[user:password@]host[:port][,host[:port]…][/master][/db][?options]`."""
    scheme = url.partition("://")[0].lower()
    if scheme not in _SCHEMES or "://" not in url:
        raise _unreadable("begin it with redis://, rediss://, unix:// or redis+sentinel://")
    try:
        parts = urlsplit(url)
        if scheme != "unix" and "@" in url and "@" not in parts.netloc:
            raise ValueError
        address = _from_parts(parts)
        address.connection(address.places[0])
    except PolysteerError:
        raise
    except ValueError:
        raise _unreadable(
            "write it as redis://user:password@host:port/db, "
            "with any / ? # @ [ or ] in the password percent-encoded"
        ) from None
    except (TypeError, RedisError):
        raise _unreadable("an option after its ? is unknown; see redis-py's from_url") from None
    return address


def _from_parts(parts: SplitResult) -> Address:
    scheme, _, sentinel = parts.scheme.partition("+")
    login, at, hosts = parts.netloc.rpartition("@")
    path, master = parts.path, None
    if sentinel:
        master, _, path = path.strip("/").partition("/")
        if not master:
            raise _unreadable("end it with the master's name, as in redis+sentinel://a,b,c/main")
    if scheme == "unix":
        places = [(unquote(path), 0)]
    else:
        default = 26379 if sentinel else 6379
        split = [urlsplit(f"//{host}") for host in hosts.split(",")]
        places = [(host.hostname or "localhost", host.port or default) for host in split]
        path = f"/{int(path.strip('/') or 0)}"
    options: dict[str, Any] = dict(parse_url(f"{scheme}://{login}{at}{path}?{parts.query}"))
    options.pop("path", None)
    own = {name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    return Address(tuple(places), master and unquote(master), options, options | own | {"db": 0})


def _unreadable(remedy: str) -> PolysteerError:
    return PolysteerError(f"--redis-url cannot be read; {remedy}")
