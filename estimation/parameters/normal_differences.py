"""Compiled priors under which differences are normal: a rate's steps, and deviations from a typical value.

For a difference d, log Normal(d; 0, sd) = −½·(d / sd)² − log(sd) − ½·log(2π).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.prior_terms import PRIOR_TERM
from simulators.compiler.marks import helper
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, Integers, Reals, reader, records

FIXED = -1  # in the place of an unknown's place, where a number is given

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class _Walk(NamedTuple):
    first: int
    knots: int
    sd_place: int
    sd: float


class _Autoregression(NamedTuple):
    first: int
    times: Reals
    places: Integers  # of the sd, the half-life and the level
    fixed: Reals  # each one's value, if it has no place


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


class _Levels(NamedTuple):
    typical: int  # its place. The levels follow it
    levels: int
    lower: float
    upper: float
    sd_place: int
    sd: float
    factor: float


_read_levels = reader(_Levels)
_read_walk, _read_autoregression, _read_deviations = reader(_Walk), reader(_Autoregression), reader(_Deviations)


def log_steps(first: int, knots: int, sd_place: int | None, sd: float) -> BoundFunction:
    """Return the density of the later knots' logarithms, given the first: log(θ[k] / θ[k − 1]) ~ Normal(0, sd)."""
    walk = _Walk(first, knots, FIXED if sd_place is None else sd_place, sd)
    return BoundFunction(c_function(_log_steps, PRIOR_TERM), walk)


def log_autoregression(
    first: int, times: NDArray, places: Sequence[int | None], fixed: Sequence[float]
) -> BoundFunction:
    """Return the density of all the knots' logarithms. The sd, half-life and level have ``places``, or are fixed."""
    at = np.array([FIXED if place is None else place for place in places])
    return BoundFunction(
        c_function(_log_autoregression, PRIOR_TERM), _Autoregression(first, times, at, np.array(fixed))
    )


def deviations(rows: Sequence[Deviation]) -> BoundFunction:
    """Return the density of each row's unknown on its unbounded scale."""
    return BoundFunction(c_function(_deviations, PRIOR_TERM), _Deviations(records(Deviation, rows)))


def about_typical(
    typical: int, count: int, support: tuple[float, float], sd_place: int | None, sd: float, factor: float
) -> BoundFunction:
    """Return the density of the ``count`` unknowns after the ``typical`` one, on the unbounded scale of their support.

    An sd of 1 is ``factor`` of that scale's units.
    """
    table = _Levels(typical, count, *support, FIXED if sd_place is None else sd_place, sd, factor)
    return BoundFunction(c_function(_about_typical, PRIOR_TERM), table)


@helper
def _unbounded(value: float, lower: float, upper: float) -> tuple[float, float]:
    """Return the logit, the logarithm of the distance from a bound, or the value itself; and the derivative."""
    if lower == -math.inf and upper == math.inf:
        return value, 1.0
    result, slope = 0.0, 0.0
    if lower > -math.inf:
        result, slope = math.log(value - lower), 1.0 / (value - lower)
    if upper < math.inf:
        result, slope = result - math.log(upper - value), slope + 1.0 / (upper - value)
    return result, slope


def _about_typical(address: int, x: Any, theta: Any, x_bar: Any, theta_bar: Any) -> float:
    table = _read_levels(address)
    sd = table.sd if table.sd_place == FIXED else theta[table.sd_place]
    centre, centre_slope = _unbounded(theta[table.typical], table.lower, table.upper)
    squares = 0.0
    for place in range(table.typical + 1, table.typical + 1 + table.levels):
        value, slope = _unbounded(theta[place], table.lower, table.upper)
        score = (value - centre) / sd
        squares += score * score
        theta_bar[place] -= score * slope / sd
        theta_bar[table.typical] += score * centre_slope / sd
    if table.sd_place != FIXED:
        theta_bar[table.sd_place] += (squares - table.levels) / sd
    return -0.5 * squares - table.levels * (math.log(sd * table.factor) + _HALF_LOG_2PI)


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


def _log_autoregression(address: int, x: Any, theta: Any, x_bar: Any, theta_bar: Any) -> float:
    table = _read_autoregression(address)
    sd_place, half_life_place, level_place = table.places[0], table.places[1], table.places[2]
    sd = table.fixed[0] if sd_place == FIXED else theta[sd_place]
    half_life = table.fixed[1] if half_life_place == FIXED else theta[half_life_place]
    level = table.fixed[2] if level_place == FIXED else theta[level_place]
    total, before = 0.0, 0.0
    for k in range(len(table.times)):
        knot = table.first + k
        decay = math.log(2.0) * (table.times[k] - table.times[k - 1]) / half_life if k else 0.0
        kept, renewed = (math.exp(-decay), -math.expm1(-2.0 * decay)) if k else (0.0, 1.0)  # ρ and 1 − ρ²
        departure, step_sd = math.log(theta[knot] / level), sd * math.sqrt(renewed)
        score = (departure - kept * before) / step_sd
        total -= 0.5 * score * score + math.log(step_sd) + _HALF_LOG_2PI
        theta_bar[knot] -= score / (step_sd * theta[knot])
        if k:
            theta_bar[knot - 1] += kept * score / (step_sd * theta[knot - 1])
        if sd_place != FIXED:
            theta_bar[sd_place] += (score * score - 1.0) / sd
        if half_life_place != FIXED:
            kept_bar = score * before / step_sd - (score * score - 1.0) * kept / renewed
            theta_bar[half_life_place] += kept_bar * kept * decay / half_life
        if level_place != FIXED:
            theta_bar[level_place] += (1.0 - kept) * score / (step_sd * level)
        before = departure
    return total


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
