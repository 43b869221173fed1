"""One output's rows beside what the active model makes of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from polysteer.basis import to_unit
from polysteer.model.filters.lag import Lag
from polysteer.model.filters.timeline import Timeline, arrange
from polysteer.model.output_model import OutputModel
from polysteer.model.surrogate import Model
from polysteer.plant import Array, Basis, Rows


@dataclass(frozen=True, eq=False)
class Witness:
    """Arrays run over the positions of `timeline`.

    Attributes:
        u: (n, variables), on the model's [−1, 1].
        y: (n,), NaN where the output was not measured.
        settled: (n,), where the model says that it would settle.
    """

    known: OutputModel
    bases: Sequence[Basis]
    timeline: Timeline
    u: Array
    y: Array
    settled: Array

    @property
    def lag(self) -> Lag:
        return Lag(self.known.time_constant or 0.0, self.known.dead_time or 0.0)


def witnesses(model: Model, rows: Rows, names: Sequence[str]) -> Iterator[Witness]:
    """Yield one for each column of `rows.y`, which `model` calls `names`."""
    timeline = arrange(rows)
    u = to_unit(model.variables, rows.x[timeline.order])
    for name, y in zip(names, rows.y[timeline.order].T, strict=True):
        known = model.outputs[name]
        yield Witness(known, model.bases, timeline, u, y, known.mean(model.bases, u))
