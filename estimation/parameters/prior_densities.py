"""The priors' log-densities as compiled code, up to their constants. A prior is a row of numbers."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.priors import Prior
from simulators.kernels.runtime.cache import entry_point, helper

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


def prior_row(prior: Prior | None) -> NDArray:
    """Return the form, its two shapes, the location and the scale. No prior is a flat one."""
    if prior is None:
        return np.array([FLAT, 0, 0, 0, 1], dtype=float)
    frozen = getattr(prior.distribution, "whole", prior.distribution)
    shapes, rest = frozen.args[: frozen.dist.numargs], frozen.args[frozen.dist.numargs :]
    placing = {"loc": 0.0, "scale": 1.0} | dict(zip(("loc", "scale"), rest, strict=False)) | frozen.kwds
    return np.array([*_FORMS[frozen.dist.name](*shapes), placing["loc"], placing["scale"]], dtype=float)


@helper
def _standard(form: int, a: float, b: float, z: float) -> tuple[float, float]:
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


@helper
def log_prior(row: NDArray, value: float) -> tuple[float, float]:
    """Return the log-density and its derivative."""
    density, slope = _standard(int(row[0]), row[1], row[2], (value - row[3]) / row[4])
    return density, slope / row[4]


@entry_point
def log_priors(rows: NDArray, values: NDArray, out: NDArray) -> None:
    """Fill ``out`` with the log-density of each of ``values``, which is [point, prior]."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = log_prior(rows[j], values[i, j])[0]
