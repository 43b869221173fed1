"""How a plant's model is fitted."""

from typing import Annotated, Literal

from pydantic import Field

from polysteer.plant.fields import Declared, Whole

MAX_DEGREE = 32


class ModelSettings(Declared):
    """How a plant's model is fitted. The defaults need no tuning."""

    degree: Annotated[Whole, Field(ge=0, le=MAX_DEGREE)] | Literal["auto"] = "auto"
    """Use every term up to this total degree, or `auto` to choose terms from the data."""
    interaction_order: Annotated[Whole, Field(ge=1)] | Literal["auto"] = "auto"
    """The most variables in one term."""
    prior: Literal["integral", "simulation"] = "integral"
    """The prior by the paper's equation 12, or by its equation 15."""
    garrote: bool = True
    """Prune terms with the nonnegative garrote."""
    refit: Literal["auto", "manual"] = "auto"
    """Fit in the background as observations arrive, or only on request."""
    keep_rows: Annotated[Whole, Field(ge=1000, le=1_000_000)] = 50_000
    """The most observations that the service keeps; the least informative go first."""
