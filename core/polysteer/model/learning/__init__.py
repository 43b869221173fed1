"""When a running plant's rows give a model fit to steer by, and which rows to keep."""

from polysteer.model.learning.retention import retain
from polysteer.model.learning.reviews import Decision, review, rows_until_review, warm_up

__all__ = ["Decision", "retain", "review", "rows_until_review", "warm_up"]
