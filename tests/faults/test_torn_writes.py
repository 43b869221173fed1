"""The end of an append-only file that a real server wrote, damaged in every place."""

import pytest

from polysteer_server.processes import stores
from polysteer_server.settings import Settings
from polysteer_server.store.torn_writes import whole_length
from tests.faults.commands import complaint_of
from tests.faults.servers import connect

TWO_WRITES = "redis.call('INCR', KEYS[1]) redis.call('APPEND', KEYS[2], ARGV[1])"


@pytest.fixture
def written(tmp_path):
    """Return the file, and its length after each write."""
    with stores.opened(Settings(data_dir=tmp_path)) as (settings, _):
        (path,) = tmp_path.glob("appendonlydir/*.incr.aof")
        with connect(settings.redis_url) as store:
            ends = []
            for _ in range(3):
                store.eval(TWO_WRITES, 2, "count", "rows", b"\r\n*1\r\n$2\r\n\0\0")
                ends.append(path.stat().st_size)
                store.sadd("names", len(ends))
                ends.append(path.stat().st_size)
    return path, ends


@pytest.mark.parametrize(
    "filling",
    [b"", bytes(100), b"*99999999999\r\n", b"\xff$-1\r\n" * 9],
    ids=["nothing", "zeros", "a huge count", "garbage with line ends"],
)
def test_wherever_a_write_is_torn_exactly_the_whole_ones_are_kept(written, filling):
    path, ends = written
    content = path.read_bytes()
    for length in range(ends[0], len(content) + 1):
        assert whole_length(content[:length] + filling) == max(e for e in ends if e <= length)


def test_a_sound_file_is_left_alone(written, tmp_path):
    path, ends = written
    with stores.opened(Settings(data_dir=tmp_path)):
        assert path.stat().st_size == ends[-1]
    assert list(tmp_path.glob("torn-*")) == []


@pytest.mark.parametrize(
    "damage", [bytes(8), b"*1\r\n$9999\r\n"], ids=["zeros", "a length that reaches past the end"]
)
def test_damage_in_mid_file_stops_the_start_and_nothing_is_cut(written, tmp_path, damage):
    path, ends = written
    content = bytearray(path.read_bytes())
    content[ends[1] : ends[1] + len(damage)] = damage
    path.write_bytes(content)
    complaint = complaint_of("serve", "--port", 0, "--data-dir", tmp_path)
    assert "damaged" in complaint
    assert "restore a backup" in complaint
    assert path.read_bytes() == content
