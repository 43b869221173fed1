import ctypes
import os
import shutil
import subprocess
import sys
import time

from polysteer.solve import compiled

ENTRY = """
from numba import types
from compiled import entry_point, source_digest
from inner import answer

def build():
    digest = source_digest()

    def outer(x):
        _ = digest
        return answer() + x

    return entry_point(outer, (types.float64,))

outer = build()
print(outer(0.0), sum(outer.stats.cache_hits.values()))
"""
INNER = "from compiled import kernel\n@kernel\ndef answer():\n    return {}\n"


def test_cache_is_used_until_a_kernel_in_another_file_changes(tmp_path):
    shutil.copy(compiled.__file__, tmp_path)
    (tmp_path / "entry.py").write_text(ENTRY)

    def run(answer):
        (tmp_path / "inner.py").write_text(INNER.format(answer))
        command = [sys.executable, "-B", tmp_path / "entry.py"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(command, capture_output=True, text=True, check=True, env=env).stdout

    assert [run(1.0), run(1.0), run(2.0)] == ["1.0 0\n", "1.0 1\n", "2.0 0\n"]


def test_stand_in_clock_gives_seconds_and_nanoseconds():
    timespec = (ctypes.c_int64 * 2)()
    before = time.perf_counter_ns()
    compiled._portable_clock(0, timespec)
    assert before <= timespec[0] * 10**9 + timespec[1] <= time.perf_counter_ns()


def test_importing_the_solver_loads_no_compiler():
    code = "import sys, polysteer.solve; print({'numba', 'cvxpy', 'scs'} & set(sys.modules))"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout == "set()\n"
