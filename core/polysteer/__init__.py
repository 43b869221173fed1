"""Learn a plant from observations, and steer it with proven globally optimal steps.

The names below and `polysteer.simulate` are the public interface. They load on first use, so
that a command or a client does not wait for the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polysteer.client import Client, ServiceError
    from polysteer.control import Controller
    from polysteer.model import FitError, Model, fit
    from polysteer.plant import Plant, PolysteerError

__all__ = [
    "Client",
    "Controller",
    "FitError",
    "Model",
    "Plant",
    "PolysteerError",
    "ServiceError",
    "fit",
]

_HOMES = {
    "Client": "client",
    "Controller": "control",
    "FitError": "model",
    "Model": "model",
    "Plant": "plant",
    "PolysteerError": "plant",
    "ServiceError": "client",
    "fit": "model",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'polysteer' has no attribute {name!r}")
    return getattr(import_module(f"polysteer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
