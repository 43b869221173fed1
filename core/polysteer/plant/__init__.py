"""What a plant is: its variables, settings and observations, for library and service alike."""

from polysteer.plant.control_settings import ControlSettings
from polysteer.plant.definition import Mode, Plant
from polysteer.plant.errors import PolysteerError
from polysteer.plant.model_settings import ModelSettings
from polysteer.plant.rows import Array, Rows
from polysteer.plant.variables import Basis, Disturbance, Input, Output, Variable

__all__ = [
    "Array",
    "Basis",
    "ControlSettings",
    "Disturbance",
    "Input",
    "Mode",
    "ModelSettings",
    "Output",
    "Plant",
    "PolysteerError",
    "Rows",
    "Variable",
]
