"""The base class and field types of everything that a user declares."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from polysteer.plant.errors import unknown_name
from polysteer.plant.values import LARGEST, to_number


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a whole number, not true or false")
    return value


def _usable(value: float) -> float:
    if value * LARGEST < 1:
        raise ValueError(f"is too small to divide by; use at least {1 / LARGEST:.0e}")
    return value


AS_NUMBER = BeforeValidator(to_number)
_FINITE = Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST)
Number = Annotated[float, _FINITE, AS_NUMBER]
NonNegative = Annotated[float, _FINITE, Field(ge=0), AS_NUMBER]
Positive = Annotated[float, _FINITE, Field(gt=0), AS_NUMBER, AfterValidator(_usable)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]


class Declared(BaseModel):
    """An immutable record that refuses unknown fields, suggesting the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for name in data:
                if name not in cls.model_fields:
                    raise ValueError(unknown_name("field", name, cls.model_fields))
        return data
