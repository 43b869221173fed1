"""Child processes that are restarted when they die, and never outlive their supervisor."""

import ctypes
import logging
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from polysteer_server.settings import Settings

log = logging.getLogger(__name__)
READY = b"ready\n"
_PR_SET_PDEATHSIG = 1
_ORPHAN_SECONDS = 3.0
_LONGEST_PAUSE = 5.0


@dataclass
class Child:
    """A process in a session of its own, so that Ctrl-C reaches only the supervisor."""

    role: str
    command: Sequence[str]
    greeting: bytes = b""  # written to its standard input
    inherits: Sequence[int] = ()  # file descriptors
    foreign: bool = False  # not ours, so it does not watch its standard input
    before_start: Callable[[], None] = lambda: None
    ready: bool = field(default=False, init=False)  # it has said so, at least once
    _process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _watcher: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _started: float = field(default=0.0, init=False)
    _pause: float = field(default=0.0, init=False)

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        self._release()
        self.before_start()
        on_linux = sys.platform == "linux"
        self._process = process = subprocess.Popen(
            self.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            pass_fds=self.inherits,
            start_new_session=True,
            preexec_fn=_end_with_parent if self.foreign and on_linux else None,
        )
        self._started = time.monotonic()
        if self.foreign and not on_linux:
            watch = ["/bin/sh", "-c", 'read _; kill "$0"', str(process.pid)]
            self._watcher = subprocess.Popen(watch, stdin=subprocess.PIPE, start_new_session=True)
        with suppress(BrokenPipeError):
            assert process.stdin is not None
            process.stdin.write(self.greeting)
        log.info("process started", extra={"role": self.role, "child_pid": process.pid})

    def listen(self) -> None:
        """Note whether it has said that it is ready, and pass on whatever else it printed."""
        output = self._process and self._process.stdout
        if output and select.select([output], [], [], 0)[0]:
            printed = output.read(65536) or b""
            self.ready |= READY in printed
            sys.stdout.buffer.write(printed.replace(READY, b""))
            sys.stdout.flush()

    def revive(self) -> None:
        """Start it again if it has died: at once, or after a pause if it keeps dying."""
        if self._process is None or self.running:
            return
        lived = time.monotonic() - self._started
        if lived >= self._pause:
            log.error("process died", extra={"role": self.role, "code": self._process.returncode})
            self._pause = min(2 * self._pause + 0.25, _LONGEST_PAUSE) if lived < 10 else 0.0
            self.start()

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def await_stop(self, until: float) -> None:
        if self._process is not None:
            try:
                self._process.wait(max(until - time.monotonic(), 0.05))
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()
        self._release()

    def _release(self) -> None:
        if self._watcher is not None:
            self._watcher.kill()  # before its pipe closes, as the id may be another's by now
        for process in filter(None, (self._process, self._watcher)):
            with process:
                pass
        self._process = self._watcher = None


def own_child(
    role: str, settings: Settings, *arguments: str, inherits: Sequence[int] = ()
) -> Child:
    """Return a child that runs `run(settings, *arguments)` of this package's module `role`."""
    command = [sys.executable, "-P", "-m", str(__package__), role, *arguments]
    return Child(role, command, settings.model_dump_json().encode() + b"\n", inherits)


def say_ready() -> None:
    with suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), READY)


def stop_with_supervisor() -> None:
    """In a child: stop when standard input ends, which it does however the supervisor died."""

    def watch() -> None:
        while os.read(0, 1024):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_ORPHAN_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
