"""Compiled priors under which differences are normal: a walk's steps, and regions' deviations from a typical value.

For a difference d, log Normal(d; 0, sd) = −½·(d / sd)² − log(sd) − ½·log(2π).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray

from estimation.parameters.prior_terms import PRIOR_TERM
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, reader, records

FIXED = -1  # in the place of an unknown's place, where a number is given

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class _Walk(NamedTuple):
    first: int
    knots: int
    sd_place: int
    sd: float


class Deviation(NamedTuple):
    """(x[place] − mean) / factor is normal about zero. The mean is on the unbounded scale, and the sd is natural."""

    place: int
    mean_place: int
    mean: float
    sd_place: int
    sd: float
    factor: float


class _Deviations(NamedTuple):
    rows: Annotated[NDArray, Deviation]


_read_walk, _read_deviations = reader(_Walk), reader(_Deviations)


def log_steps(first: int, knots: int, sd_place: int | None, sd: float) -> BoundFunction:
    """Return the density of the later knots' logarithms, given the first: log(θ[k] / θ[k − 1]) ~ Normal(0, sd)."""
    walk = _Walk(first, knots, FIXED if sd_place is None else sd_place, sd)
    return BoundFunction(c_function(_log_steps, PRIOR_TERM), walk)


def deviations(rows: Sequence[Deviation]) -> BoundFunction:
    """Return the density of each row's unknown on its unbounded scale."""
    return BoundFunction(c_function(_deviations, PRIOR_TERM), _Deviations(records(Deviation, rows)))


def _log_steps(address: int, x: Any, theta: Any, x_bar: Any, theta_bar: Any) -> float:
    walk = _read_walk(address)
    sd = walk.sd if walk.sd_place == FIXED else theta[walk.sd_place]
    squares, steps = 0.0, walk.knots - 1
    for k in range(walk.first + 1, walk.first + walk.knots):
        score = math.log(theta[k] / theta[k - 1]) / sd
        squares += score * score
        theta_bar[k] -= score / (sd * theta[k])
        theta_bar[k - 1] += score / (sd * theta[k - 1])
    if walk.sd_place != FIXED:
        theta_bar[walk.sd_place] += (squares - steps) / sd
    return -0.5 * squares - steps * (math.log(sd) + _HALF_LOG_2PI)


def _deviations(address: int, x: Any, theta: Any, x_bar: Any, theta_bar: Any) -> float:
    rows, total = _read_deviations(address).rows, 0.0
    for i in range(len(rows)):
        row = rows[i]
        mean = row.mean if row.mean_place == FIXED else x[row.mean_place]
        sd = row.sd if row.sd_place == FIXED else theta[row.sd_place]
        score = (x[row.place] - mean) / (sd * row.factor)
        total -= 0.5 * score * score + math.log(sd * row.factor) + _HALF_LOG_2PI
        x_bar[row.place] -= score / (sd * row.factor)
        if row.mean_place != FIXED:
            x_bar[row.mean_place] += score / (sd * row.factor)
        if row.sd_place != FIXED:
            theta_bar[row.sd_place] += (score * score - 1.0) / sd
    return total
