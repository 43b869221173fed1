"""A plant's map: a Gaussian process on a basis, pruned by the nonnegative garrote."""

from polysteer.model.document import ModelDocument
from polysteer.model.errors import FitError
from polysteer.model.experiments import suggest_experiments
from polysteer.model.fitting import fit, fit_rows
from polysteer.model.output_model import OutputModel
from polysteer.model.surrogate import Model, Prediction

__all__ = [
    "FitError",
    "Model",
    "ModelDocument",
    "OutputModel",
    "Prediction",
    "fit",
    "fit_rows",
    "suggest_experiments",
]
