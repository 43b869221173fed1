"""Orthonormal functions on [−1, 1], and sets of their products, called terms."""

from polysteer.basis.families import FAMILIES, Family, values
from polysteer.basis.terms import Degrees, cheapest_terms, design, to_unit

__all__ = ["FAMILIES", "Degrees", "Family", "cheapest_terms", "design", "to_unit", "values"]
