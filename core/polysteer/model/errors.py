"""The error of a fit."""

from polysteer.plant import PolysteerError


class FitError(PolysteerError):
    """The observations cannot give a model. The message says which output lacks what."""
