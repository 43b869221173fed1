"""Files as people save them, read into named columns and then into observations."""

from polysteer.tables.options import TableOptions

__all__ = ["TableOptions"]
