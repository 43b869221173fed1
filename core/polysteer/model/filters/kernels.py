"""The filters' recursions over rows, compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from polysteer.plant import Array

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # No folder is writable, as in a read-only container.
        return cast(Function, numba.njit(nogil=True)(function))


@_compiled
def follow(
    values: Array, decay: Array, source: NDArray[np.intp], left: Array, state: Array, out: Array
) -> None:
    """Advance `state` by s_j = v_j + decay_j · (s_{j−1} − v_j) over the rows v_j of `values`.

    Writes the state within interval j = source_k, v_j + left_k · (s_{j−1} − v_j), to out_k.
    `source` ascends.
    """
    k = 0
    for j in range(len(values)):
        while k < len(source) and source[k] == j:
            for t in range(len(state)):
                out[k, t] = values[j, t] + left[k] * (state[t] - values[j, t])
            k += 1
        for t in range(len(state)):
            state[t] = values[j, t] + decay[j] * (state[t] - values[j, t])


@_compiled
def riccati(wander: Array, fade: Array, upset: Array, felt: Array, out: Array) -> None:
    """Run the covariance of a Kalman filter for r_i = level_i + felt_i · transient_i + noise.

    Before row i the level gains the variance `wander`, and the transient is multiplied by
    `fade` and gains the variance `upset`. Variances are in units of the noise's. Writes, per
    row: fade, felt, the level's gain, the transient's gain, the innovation's deviation.
    """
    level = cross = transient = 0.0
    for i in range(len(wander)):
        # A spent transient is set to zero, or it would decay into slow subnormal numbers.
        kept = fade[i] if transient > 1e-18 else 0.0
        level += wander[i]
        cross *= kept
        transient = transient * kept * kept + upset[i]
        with_level = level + felt[i] * cross
        with_transient = cross + felt[i] * transient
        variance = with_level + felt[i] * with_transient + 1.0
        level -= with_level * with_level / variance
        cross -= with_level * with_transient / variance
        transient -= with_transient * with_transient / variance
        out[i, 0] = kept
        out[i, 1] = felt[i]
        out[i, 2] = with_level / variance
        out[i, 3] = with_transient / variance
        out[i, 4] = np.sqrt(variance)


@_compiled
def innovate(values: Array, gains: Array, level: Array, transient: Array, out: Array) -> None:
    """Write the standardised innovation of each column of `values`, given `riccati`'s gains."""
    for i in range(len(values)):
        fade, felt, weight = gains[i, 0], gains[i, 1], 1.0 / gains[i, 4]
        to_level, to_transient = gains[i, 2], gains[i, 3]
        for t in range(len(level)):
            faded = transient[t] * fade
            surprise = values[i, t] - level[t] - felt * faded
            level[t] += to_level * surprise
            transient[t] = faded + to_transient * surprise
            out[i, t] = surprise * weight
