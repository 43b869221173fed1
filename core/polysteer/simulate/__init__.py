"""Simulated plants, and a closed loop to try a controller on them."""

from polysteer.simulate.examples import EXAMPLES, example
from polysteer.simulate.loop import Trace, run
from polysteer.simulate.simulator import Simulator

__all__ = ["EXAMPLES", "Simulator", "Trace", "example", "run"]
