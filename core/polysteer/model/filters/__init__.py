"""Linear filters that make a running plant's rows look like independent, settled experiments."""

from polysteer.model.filters.choice import choose_filter
from polysteer.model.filters.row_filter import RowFilter

__all__ = ["RowFilter", "choose_filter"]
