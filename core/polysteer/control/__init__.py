"""Steer a plant by its model: offset, lag, sensors and strategy around one proven solve."""

from polysteer.control.controller import Controller
from polysteer.control.explain import cost_along
from polysteer.control.law import Law
from polysteer.control.reply import CODES, Observed, Outcome
from polysteer.control.request import Request, read_request
from polysteer.control.state import Alarm, State
from polysteer.control.traits import with_scales

__all__ = [
    "CODES",
    "Alarm",
    "Controller",
    "Law",
    "Observed",
    "Outcome",
    "Request",
    "State",
    "cost_along",
    "read_request",
    "with_scales",
]
