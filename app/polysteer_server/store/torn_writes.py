"""Mending the end of the embedded store's append-only file, after a crash or a power cut.

Whatever the service acknowledges is one transaction, MULTI … EXEC, in that file. So nothing whole
and acknowledged lies behind the last EXEC, and only there is anything ever cut. Damage before it
is left for the server to find, which then refuses to start.
"""

import logging
import mmap
import os
import re
import time
from pathlib import Path

log = logging.getLogger(__name__)
_EXEC = b"*1\r\n$4\r\nEXEC\r\n"
_MULTI = b"*1\r\n$5\r\nMULTI\r\n"
# Garbage may give a torn name its length back, and the server stops at a name that it lacks.
_COUNT = re.compile(rb"\*([1-9]\d{0,9})\r\n(?=\$\d+\r\n[A-Za-z]+\r\n)")
_LENGTH = re.compile(rb"\$(\d{1,10})\r\n")
_LISTED = re.compile(r"^file (\S+) seq \d+ type i\b", re.MULTILINE)


def cut_torn_end(folder: Path) -> None:
    """Move what follows the last whole write to a file `torn-….aof` in `folder`."""
    manifest = folder / "appendonlydir" / "appendonly.aof.manifest"
    names = _LISTED.findall(manifest.read_text(errors="replace")) if manifest.exists() else []
    if not names or not (path := manifest.with_name(names[-1])).stat().st_size:
        return
    with path.open("r+b") as file:
        with mmap.mmap(file.fileno(), 0) as content:
            end = whole_length(content)
            torn = content[end:]
        if not torn:
            return
        copy = folder / f"torn-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{end}.aof"
        with copy.open("ab") as kept:
            kept.write(torn)
            kept.flush()
            os.fsync(kept.fileno())
        file.truncate(end)
        os.fsync(file.fileno())
    log.warning("a torn last write was cut", extra={"bytes": len(torn), "copy": str(copy)})


def whole_length(content: bytes | mmap.mmap) -> int:
    """Return where the last transaction, and the whole single commands that follow it, end."""
    last = content.rfind(_EXEC)
    end = 0 if last < 0 else last + len(_EXEC)
    while content[end : end + len(_MULTI)] != _MULTI and (after := _command_end(content, end)):
        end = after
    return end


def _command_end(content: bytes | mmap.mmap, start: int) -> int | None:
    if not (count := _COUNT.match(content, start)):
        return None
    end = count.end()
    for _ in range(int(count[1])):
        if not (length := _LENGTH.match(content, end)):
            return None
        end = length.end() + int(length[1]) + 2
        if content[end - 2 : end] != b"\r\n":
            return None
    return end
