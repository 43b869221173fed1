"""Bodies as clients send them, read into values and observations."""

from polysteer.tables import TableOptions
from polysteer_server.services.formats.batch import Batch
from polysteer_server.services.formats.bodies import is_table, read_observations
from polysteer_server.services.formats.lenient_json import decode_json
from polysteer_server.services.formats.preview import preview_table

__all__ = ["Batch", "TableOptions", "decode_json", "is_table", "preview_table", "read_observations"]
