"""From observations to a model: filter, choose terms, learn the prior, prune, report."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from polysteer.basis import Degrees, to_unit
from polysteer.model.columns import to_rows
from polysteer.model.document import Prior
from polysteer.model.domain import domain_of, usable_rows, wrapped
from polysteer.model.errors import FitError
from polysteer.model.evidence import K_RANGE
from polysteer.model.filters import RowFilter, choose_filter
from polysteer.model.output_model import OutputModel, span_of
from polysteer.model.quality import with_left_out, with_report
from polysteer.model.repeats import find_repeats
from polysteer.model.selection import WarmStart, choose_terms, starting_points, with_terms
from polysteer.model.summary import Source
from polysteer.model.surrogate import Model
from polysteer.model.term_sets import space_of, terms_up_to
from polysteer.model.uncertainty import uncertainty_of
from polysteer.model.validation import validate
from polysteer.plant import ModelSettings, Plant, Rows
from polysteer.plant.errors import quote

MIN_ROWS = 3
_PILOT_ROWS = 20_000


def fit(
    plant: Plant, input: Any, output: Any, *, disturbance: Any = None, time: Any = None
) -> Model:
    """Return the model of `plant` that the observations give. There is nothing to tune.

    Args:
        plant: its variables, and its `model` settings.
        input, output, disturbance: each an array with a row for each observation, a mapping
            from names to columns, or a data frame. NaN marks an output that was not measured.
        time: epoch seconds, ISO 8601 or datetimes, for a log of a running plant, whose lag and
            drift are then learned too. Without it, rows are independent, settled experiments.

    Raises:
        FitError: if an output has too few rows, or nothing varied.
    """
    return fit_rows(plant, to_rows(plant, input, output, disturbance, time))


def fit_rows(
    plant: Plant,
    rows: Rows,
    *,
    previous: Model | None = None,
    filters: Sequence[RowFilter] | None = None,
) -> Model:
    """Return the model of every output. The same arguments always give the same model.

    Args:
        previous: an earlier model, which only tells the searches where to start.
        filters: one for each output, if they were already chosen on `usable_rows(plant, rows)`.
    """
    usable = usable_rows(plant, rows)
    if previous is not None and len(previous.variables) != len(plant.variables):
        previous = None
    outputs = {}
    for j, name in enumerate(plant.output_names):
        earlier = previous.outputs.get(name) if previous else None
        measured = int(np.count_nonzero(~np.isnan(rows.y[:, j])))
        believed = int(np.count_nonzero(~np.isnan(usable.y[:, j])))
        _require_rows(name, believed, measured)
        if not np.ptp(usable.x[~np.isnan(usable.y[:, j])], axis=0).any():
            raise FitError(
                f"the inputs never varied in the {believed} rows that measure {quote(name)}, so "
                "their effect is unknown; add rows at other inputs"
            )
        # NumPy and SciPy each bring a pool of BLAS threads, and on matrices this small the two
        # mostly wait for each other. One thread also makes the rounding repeatable.
        with _thread_pools().limit(limits=1, user_api="blas"):
            chosen = filters[j] if filters else filter_for(plant, usable, j, previous=earlier)
            _require_rows(name, len(chosen.used), measured)
            left_out = measured - believed + len(chosen.wild)
            outputs[name] = fit_output(plant, name, chosen, previous=earlier, left_out=left_out)
    return Model(domain_of(plant, usable.x), outputs, disturbances=len(plant.disturbances))


def filter_for(
    plant: Plant,
    rows: Rows,
    output: int,
    *,
    previous: OutputModel | None = None,
    onsets: tuple[int, ...] = (),
) -> RowFilter:
    """Return `choose_filter`'s choice, where lag and drift must do better than a map alone."""
    # A low degree that someone asked for would leave a misfit, for lag and drift to explain.
    free = plant.model_copy(update={"model": ModelSettings()})

    def fit_static(settled: RowFilter) -> OutputModel:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return _fit_independent(free, plant.output_names[output], settled, None, None)[0]

    return choose_filter(
        plant, rows, output, previous=previous, onsets=onsets, fit_static=fit_static
    )


def fit_output(
    plant: Plant,
    name: str,
    rows: RowFilter,
    *,
    previous: OutputModel | None = None,
    left_out: int = 0,
    terms: Degrees | None = None,
) -> OutputModel:
    """Return the model of one output, over `domain_of(plant, rows.x)`.

    `terms`, ordered as `cheapest_terms` gives them, replace those of the plant's settings.
    """
    repeats = find_repeats(domain_of(plant, rows.x), rows)
    if repeats is not None:
        pooled, freedom = _fit_independent(plant, name, repeats.means, previous, terms)
        if repeats.share_errors(pooled, freedom):
            return with_left_out(repeats.for_single_rows(pooled), left_out)
    return with_left_out(_fit_independent(plant, name, rows, previous, terms)[0], left_out)


def _fit_independent(
    plant: Plant, name: str, rows: RowFilter, previous: OutputModel | None, terms: Degrees | None
) -> tuple[OutputModel, float]:
    """Return the model of rows whose errors are independent, and its degrees of freedom."""
    variables, settings = domain_of(plant, rows.x), plant.model
    x, y = wrapped(variables, rows.x[rows.used]), rows.y[rows.used]
    u = to_unit(variables, x)
    space = space_of(plant, u)
    if not any(space.highest):
        raise FitError(
            f"the inputs never varied in the rows of {quote(name)} that remain once wild, repeated "
            "and idle ones are left out, so their effect is unknown; add rows at other inputs"
        )
    span = span_of(y)
    varies = span == (y.min(), y.max())
    source = Source(
        variables, rows, float(y.mean()), float(y.std() if varies else np.ptp(span) / 2)
    )

    warm = _warm_start(plant, name, source, previous, terms)
    if terms is None and settings.degree != "auto":
        terms = terms_up_to(space, settings.degree)
    if terms is None:
        candidate = choose_terms(space, source, warm)
    else:
        candidate = with_terms(
            space, source.summarise(terms), starting_points(len(variables), warm)
        )
    validated = validate(candidate, garrote=settings.garrote)

    degrees, coefficients = candidate.summary.degrees, validated.coefficients * source.scale
    coefficients[0] += source.centre * source.unit_constant
    kept = np.flatnonzero((coefficients != 0) | ~degrees.any(axis=1) | (not settings.garrote))
    kept = kept[np.lexsort((*degrees[kept].T, degrees[kept].sum(axis=1)))]
    tuned = candidate.tuned
    model = OutputModel(
        degrees=degrees[kept],
        coefficients=coefficients[kept],
        span=span,
        rmspe=validated.rmspe * source.scale,
        noise=float(np.sqrt(tuned.posterior.noise_variance)) * source.scale,
        time_constant=rows.time_constant,
        dead_time=rows.dead_time,
        drift_gain=rows.drift_gain,
        seen=np.column_stack([x.min(axis=0), x.max(axis=0)]),
        uncertainty=uncertainty_of(space, candidate, validated.coefficients, u, source.scale),
        prior=Prior(tau=tuned.tau * source.scale, k=tuple(tuned.k.tolist())),
    )
    return with_report(model, source, u, validated, plant.variables), validated.freedom


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _require_rows(name: str, usable: int, measured: int) -> None:
    if usable < MIN_ROWS:
        lost = f" of {measured} (the rest are wild or far outside the bounds)" * (measured > usable)
        raise FitError(
            f"output {quote(name)} has {usable} usable observations{lost}, but a fit needs at "
            f"least {MIN_ROWS}; add more"
        )


def _warm_start(
    plant: Plant, name: str, source: Source, previous: OutputModel | None, terms: Degrees | None
) -> WarmStart | None:
    """Return where to start: at `previous`, or for very many rows at a fit to a sample of them."""
    rows = source.rows
    known = previous.quality.rows if previous and previous.quality else 0
    if known.bit_length() < len(rows.used).bit_length():
        previous = None  # search afresh each time the rows double: they may call for more terms
    if previous is None and rows.recursion is None and len(rows.used) > 2 * _PILOT_ROWS:
        # The search passes over the rows many times. A sample settles it just as well.
        sample = np.sort(np.random.default_rng(0).choice(rows.used, _PILOT_ROWS, replace=False))
        with suppress(FitError):
            previous, _ = _fit_independent(plant, name, replace(rows, used=sample), None, terms)
    if not (previous and previous.prior and previous.quality and previous.noise):
        return None
    ratio = np.clip(previous.prior.tau / previous.noise, 1e-2, 1e6) ** 2
    theta = np.log([ratio, *np.clip(previous.prior.k, *K_RANGE)])
    return WarmStart(theta, previous.quality.candidate_terms, previous.noise / source.scale)
