"""Which format a body is in, told from its bytes because clients mislabel them."""

from polysteer.plant import Plant
from polysteer.tables import TableOptions
from polysteer_server.services.formats.batch import Batch
from polysteer_server.services.formats.json_rows import read_json_rows
from polysteer_server.services.formats.lenient_json import decode_json


def is_table(body: bytes) -> bool:
    """Return whether `body` is to be read as a table file."""
    return body.lstrip()[:1] not in b"[{"


def read_observations(
    plant: Plant, body: bytes, *, now: float, tags: bytes | None, options: TableOptions
) -> Batch:
    """Return the observations in `body`."""
    value = decode_json(body)
    if isinstance(value, list):
        return read_json_rows(plant, value)
    return read_json_rows(plant, [value], stamp=now)
