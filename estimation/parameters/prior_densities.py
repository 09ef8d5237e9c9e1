"""The log-densities of independent priors, as compiled code."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.prior_terms import PRIOR_TERM
from estimation.parameters.priors import Prior
from simulators.compiler.marks import helper
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, reader, records

(NORMAL, LOG_NORMAL, FLAT, BETA, GAMMA, INVERSE_GAMMA, WEIBULL, STUDENT, LAPLACE, LOGISTIC, LOGIT_NORMAL, TRIANGULAR,
 GUMBEL, SKEW_NORMAL, WALD) = range(15)  # fmt: skip

# scipy's name gives the form and its two shapes. A bound is in the scale on which the unknown is sampled.
_FORMS: dict[str, Callable[..., tuple]] = {
    **dict.fromkeys(("norm", "truncnorm", "halfnorm"), lambda *_: (NORMAL, 0, 0)),
    **dict.fromkeys(("cauchy", "halfcauchy"), lambda: (STUDENT, 1, 0)),
    "lognorm": lambda s: (LOG_NORMAL, s, 0),
    "uniform": lambda: (FLAT, 0, 0),
    "beta": lambda a, b: (BETA, a, b),
    "gamma": lambda a: (GAMMA, a, 1),
    "expon": lambda: (GAMMA, 1, 1),
    "chi2": lambda df: (GAMMA, df / 2, 0.5),
    "pareto": lambda b: (GAMMA, -b, 0),
    "invgamma": lambda a: (INVERSE_GAMMA, a, 0),
    "weibull_min": lambda c: (WEIBULL, c, 0),
    "t": lambda df: (STUDENT, df, 0),
    "laplace": lambda: (LAPLACE, 0, 0),
    "logistic": lambda: (LOGISTIC, 0, 0),
    "johnsonsb": lambda a, b: (LOGIT_NORMAL, a, b),
    "triang": lambda c: (TRIANGULAR, c, 0),
    "gumbel_r": lambda: (GUMBEL, 0, 0),
    "skewnorm": lambda a: (SKEW_NORMAL, a, 0),
    "invgauss": lambda mu: (WALD, mu, 0),
}


class _Row(NamedTuple):
    """The unknown at ``place`` is location + scale·z, where z has the ``form`` with the shapes a and b."""

    place: int
    form: int
    a: float
    b: float
    location: float
    scale: float
    constant: float


class _Table(NamedTuple):
    rows: Annotated[NDArray, _Row]


_read_table = reader(_Table)


def independent_priors(priors: Sequence[Prior | None]) -> BoundFunction:
    """Return the ``PRIOR_TERM`` of a vector of unknowns with these priors, which passes over those with none."""
    rows = [
        _row(prior.name, tuple(prior.arguments.items()))._replace(place=place)
        for place, prior in enumerate(priors)
        if prior is not None
    ]
    return BoundFunction(c_function(_log_priors, PRIOR_TERM), _Table(records(_Row, rows)))


@functools.lru_cache(maxsize=4096)
def _row(name: str, arguments: tuple[tuple[str, float], ...]) -> _Row:
    prior = Prior(name, dict(arguments))
    whole = getattr(prior.distribution, "whole", prior.distribution)
    (form, a, b), location, scale = _FORMS[whole.family](*whole.shapes), whole.loc, whole.scale
    # The normalising constant is what the formula lacks of scipy's density, at any one point.
    with np.errstate(all="ignore"):
        z = (np.float64(prior.median) - location) / scale
        try:
            constant = prior.distribution.logpdf(prior.median) - _standard(form, a, b, z)[0]
        except ArithmeticError, ValueError:  # the median rounds to a bound
            constant = 0.0
    return _Row(0, form, a, b, location, scale, constant if np.isfinite(constant) else 0.0)


@helper
def _standard(form: int, a: float, b: float, z: float) -> tuple[float, float]:
    """Return the log-density of z up to its constant, and its derivative."""
    if form == NORMAL:
        return -0.5 * z * z, -z
    if form == LOG_NORMAL:
        return -math.log(z) - 0.5 * (math.log(z) / a) ** 2, -(1.0 + math.log(z) / a**2) / z
    if form == BETA:
        return (a - 1) * math.log(z) + (b - 1) * math.log1p(-z), (a - 1) / z - (b - 1) / (1 - z)
    if form == GAMMA:
        return (a - 1) * math.log(z) - b * z, (a - 1) / z - b
    if form == INVERSE_GAMMA:
        return -(a + 1) * math.log(z) - 1 / z, -(a + 1) / z + 1 / z**2
    if form == WEIBULL:
        return (a - 1) * math.log(z) - z**a, (a - 1) / z - a * z ** (a - 1)
    if form == STUDENT:
        return -0.5 * (a + 1) * math.log1p(z * z / a), -(a + 1) * z / (a + z * z)
    if form == LAPLACE:
        return -abs(z), -math.copysign(1.0, z)
    if form == LOGISTIC:
        return -abs(z) - 2 * math.log1p(math.exp(-abs(z))), -math.tanh(z / 2)
    if form == LOGIT_NORMAL:
        score = a + b * math.log(z / (1 - z))
        return -math.log(z * (1 - z)) - 0.5 * score * score, (2 * z - 1 - score * b) / (z * (1 - z))
    if form == TRIANGULAR:
        return (math.log(z / a), 1 / z) if z < a else (math.log((1 - z) / (1 - a)), -1 / (1 - z))
    if form == GUMBEL:
        return -z - math.exp(-z), math.exp(-z) - 1
    if form == SKEW_NORMAL:
        tail = math.erfc(-a * z / math.sqrt(2.0))
        return -0.5 * z * z + math.log(tail), -z + a * math.sqrt(2 / math.pi) * math.exp(-0.5 * (a * z) ** 2) / tail
    if form == WALD:
        return -1.5 * math.log(z) - (z - a) ** 2 / (2 * z * a * a), -1.5 / z - 0.5 / a**2 + 0.5 / z**2
    return 0.0, 0.0


def _log_priors(address: int, x: Any, theta: Any, x_bar: Any, theta_bar: Any) -> float:
    rows, total = _read_table(address).rows, 0.0
    for i in range(len(rows)):
        row = rows[i]
        density, slope = _standard(row.form, row.a, row.b, (theta[row.place] - row.location) / row.scale)
        total += density + row.constant
        theta_bar[row.place] += slope / row.scale
    return total
