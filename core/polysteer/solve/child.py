"""Run a compiler in a short-lived child process.

numba and cvxpy each hold the GIL for seconds while they compile, and keep a hundred megabytes or
more afterwards. A process that answers steps can afford neither.
"""

import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable

_LONGEST = 1800.0  # seconds


def run_in_child(module: str, function: str, *arguments: int) -> bytes:
    """Return the bytes that `function(*arguments)` returns in a new process.

    A plain command, unlike `multiprocessing`, does not run the user's script again.

    Raises:
        OSError: if the child could not be run, or failed.
    """
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("this program has no Python interpreter to start")
    path = os.pathsep.join(str(entry) for entry in sys.path)
    lifeline, held = os.pipe()  # closes when this process ends, however it does
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, module, function, *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            stdin=lifeline,
            capture_output=True,
            timeout=_LONGEST,
        )
    except subprocess.TimeoutExpired as error:
        raise TimeoutError(str(error)) from None
    finally:
        os.close(lifeline)
        os.close(held)
    if child.returncode:
        raise ChildProcessError(child.stderr[-500:].decode(errors="replace"))
    return child.stdout


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _main(module: str, function: str, *arguments: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    work: Callable[..., bytes] = getattr(importlib.import_module(module), function)
    sys.stdout.buffer.write(work(*map(int, arguments)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
