"""One polynomial problem in; a point, its cost and a proven bound out."""

from polysteer.solve.problem import Problem, Solution, certifies

__all__ = ["Problem", "Solution", "certifies"]
