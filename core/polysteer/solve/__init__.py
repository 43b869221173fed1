"""One polynomial problem in; a point, its cost and a proven bound out."""

from polysteer.solve.problem import Problem, Solution, certifies
from polysteer.solve.solver import Solver, warm_up

__all__ = ["Problem", "Solution", "Solver", "certifies", "warm_up"]
