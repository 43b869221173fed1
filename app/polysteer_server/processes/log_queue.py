"""Log lines go out from a thread, so that a reader who has stalled cannot hold up a step."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from queue import Full, Queue

_WAITING_LINES = 10_000
_LAST_LINES_SECONDS = 0.5


class _Dropping(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(Full):
            super().enqueue(record)


@contextmanager
def queued_logs() -> Iterator[None]:
    """Put a queue in place of the root logger's handler, and keep that handler's format."""
    waiting: Queue[logging.LogRecord | None] = Queue(_WAITING_LINES)

    def write() -> None:
        # Past `sys.stderr`, whose lock the interpreter needs when it exits.
        while record := waiting.get():
            with suppress(OSError):
                os.write(sys.stderr.fileno(), f"{record.msg}\n".encode())

    root, handler = logging.getLogger(), _Dropping(waiting)
    handler.setFormatter(root.handlers[0].formatter)
    root.handlers = [handler]
    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield
    finally:
        with suppress(Full):
            waiting.put_nowait(None)
        writer.join(_LAST_LINES_SECONDS)
