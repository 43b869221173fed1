"""`polysteer serve` and `polysteer worker`: start the processes, keep them up, stop them."""

import asyncio
import logging
import os
import secrets
import signal
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from polysteer.plant import PolysteerError
from polysteer_server.processes import listener
from polysteer_server.processes.children import Child, own_child
from polysteer_server.services.access import Keys
from polysteer_server.settings import Settings
from polysteer_server.store import embedded
from polysteer_server.store.errors import NewerFormat, StoreAway
from polysteer_server.store.link import Link
from polysteer_server.store.readiness import open_store

log = logging.getLogger(__name__)
_STORE_WAIT_SECONDS = 15
_TICK_SECONDS = 0.05
# Together within the 10 s that Docker allows.
_WORKERS_STOP_SECONDS = 7.5
_STORE_STOP_SECONDS = 2.0
_STRONG_KEY_LENGTH = 16


class _Stopped(BaseException):
    """A signal asked for the stop."""


def serve(settings: Settings) -> None:
    """Run the service until SIGTERM or Ctrl-C."""
    listener.check_tls(settings)
    with _until_signalled(), ExitStack() as stack:
        socket = stack.enter_context(listener.bind(settings))
        url = listener.address(settings, socket)
        stores: list[Child] = []
        if settings.redis_url is None:
            folder = stack.enter_context(embedded.claim(settings.data_dir, fsync=settings.fsync))
            stores = stack.enter_context(_embedded_store(folder))
            settings = settings.model_copy(update={"redis_url": folder.url})
        _check_store(settings, stores)
        _show_first_key(settings)
        if settings.demo and settings.needs_keys and not settings.admin_key:
            settings = settings.model_copy(update={"admin_key": secrets.token_hex(32)})
        _prepare_environment(stack)
        fd = socket.fileno()
        apis = [own_child("api", settings, str(fd), inherits=[fd]) for _ in range(settings.workers)]
        refits = [own_child("refit", settings) for _ in range(settings.refit_workers)]
        workers = stack.enter_context(_running(apis + refits, _WORKERS_STOP_SECONDS))
        while not all(api.ready for api in apis):
            if any(not (api.ready or api.running) for api in apis):
                raise PolysteerError("an API process could not start; the log above says why")
            _tend(stores + workers)
        print(f"polysteer is ready. Console: {url}/  API docs: {url}/docs", flush=True)
        if settings.demo:
            workers += stack.enter_context(_running([own_child("demo", settings, url)], 0.3))
        while True:
            _tend(stores + workers)


def work(settings: Settings) -> None:
    """Run refit workers alone, on a store that other machines serve steps from."""
    if settings.redis_url is None:
        raise PolysteerError("a separate worker needs the service's store; give --redis-url")
    with _until_signalled(), ExitStack() as stack:
        _check_store(settings, [])
        _prepare_environment(stack)
        refits = [own_child("refit", settings) for _ in range(max(settings.refit_workers, 1))]
        workers = stack.enter_context(_running(refits, _WORKERS_STOP_SECONDS))
        while True:
            _tend(workers)


def _tend(children: Sequence[Child]) -> None:
    time.sleep(_TICK_SECONDS)
    for child in children:
        child.listen()
        child.revive()


@contextmanager
def _until_signalled() -> Iterator[None]:
    signals = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in signals:  # a second signal must not cut the clean-up short
            signal.signal(number, signal.SIG_IGN)
        raise _Stopped

    for number in signals:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, stop)
    with suppress(_Stopped):
        yield


@contextmanager
def _running(children: list[Child], stop_seconds: float) -> Iterator[list[Child]]:
    try:
        for child in children:
            child.start()
        yield list(children)
    finally:
        for child in children:
            child.ask_to_stop()
        until = time.monotonic() + stop_seconds
        for child in children:
            child.await_stop(until)


@contextmanager
def _embedded_store(folder: embedded.Embedded) -> Iterator[list[Child]]:
    stopped = threading.Event()

    def flush() -> None:
        while not stopped.wait(1):
            with suppress(OSError):
                folder.flush()

    server = Child("store", folder.command, inherits=[folder.lock], foreign=True)
    with _running([server], _STORE_STOP_SECONDS) as running:
        threading.Thread(target=flush, daemon=True).start()
        try:
            yield running
        finally:
            stopped.set()


def _check_store(settings: Settings, own: Sequence[Child]) -> None:
    async def check() -> None:
        link = Link(settings.redis_url or "")
        try:
            await open_store(link, seconds=0.5 if own else _STORE_WAIT_SECONDS)
        finally:
            await link.close()

    while True:
        try:
            return asyncio.run(check())
        except NewerFormat as error:
            raise PolysteerError(str(error)) from None
        except StoreAway as error:
            if not own:
                raise PolysteerError(
                    f"{error}; check --redis-url and that the server runs"
                ) from None
            if not all(child.running for child in own):
                raise PolysteerError(
                    f"the embedded store did not start; {settings.data_dir / 'store.log'} says why"
                ) from None


def _show_first_key(settings: Settings) -> None:
    async def make() -> str | None:
        link = Link(settings.redis_url or "")
        try:
            keys = Keys(link, required=settings.needs_keys, admin_key=settings.admin_key)
            return await keys.first_admin_key()
        finally:
            await link.close()

    if settings.admin_key and len(settings.admin_key) < _STRONG_KEY_LENGTH:
        log.warning("POLYSTEER_ADMIN_KEY is short enough to guess; use 32 random characters")
    if key := asyncio.run(make()):
        print(
            f"This service needs keys. Its admin key is shown this once:\n\n  {key}\n", flush=True
        )


def _prepare_environment(stack: ExitStack) -> None:
    """Set what the children must have before they import anything."""
    # Idle BLAS threads spin, and would take the cores that steps need.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="polysteer-metrics-"))
    os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
