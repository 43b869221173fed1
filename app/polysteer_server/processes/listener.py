"""The socket that the API processes share."""

import errno
import socket
import ssl

from polysteer.plant import PolysteerError
from polysteer_server.settings import Settings

_DEAD_PEER_MS = 120_000


def bind(settings: Settings) -> socket.socket:
    """Return the bound socket. It listens only once an API process is ready to answer."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    # Connections inherit these. Without the first, a reply can wait 40 ms for an acknowledgement.
    # The others free the connections of PLCs that lost power, since idle ones are kept for hours.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (("TCP_KEEPIDLE", 60), ("TCP_USER_TIMEOUT", _DEAD_PEER_MS)):
        if hasattr(socket, option):
            listener.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    try:
        listener.bind((settings.host, settings.port))
    except OSError as error:
        listener.close()
        raise _refusal(settings, error) from None
    return listener


def check_still_free(settings: Settings, listener: socket.socket) -> None:
    """Two services that start together can both bind a port, but only one can listen on it."""
    try:
        listener.listen()
    except OSError as error:
        raise _refusal(settings, error) from None


def _refusal(settings: Settings, error: OSError) -> PolysteerError:
    if error.errno == errno.EADDRINUSE:
        return PolysteerError(
            f"port {settings.port} is already in use on {settings.host}; "
            "stop what holds it, or give another --port"
        )
    return PolysteerError(
        f"cannot listen on {settings.host}:{settings.port} ({error.strerror}); "
        "check --host and --port"
    )


def address(settings: Settings, listener: socket.socket) -> str:
    """Return the URL at which this machine reaches the service."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1", "": "127.0.0.1"}.get(settings.host, settings.host)
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if settings.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"


def check_tls(settings: Settings) -> None:
    if settings.tls_key and not settings.tls_cert:
        raise PolysteerError("--tls-key needs --tls-cert; give both")
    if settings.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise PolysteerError(
                f"--tls-cert and --tls-key cannot be loaded ({error.strerror}); "
                "give a PEM certificate and its key, without a passphrase"
            ) from None
