"""Maps from the whole line, where optimisers and the sampler work, to the unknowns' natural scale.

Each is θ = offset + unit·f(x), but for the last:

    LINEAR      f(x) = x, in units of the prior's spread
    LOG         f(x) = exp(x)
    LOGIT       f(x) = expit(x)
    SHARE       f(x) = expit(k·x)^(1/k)
    LOG_RATIO   θ = exp(x) times the unknown before

Under SHARE, x is the logarithm until the share nears 1. Data often fix only a product, such as the share reported
times the number infected: in logarithms that ridge is straight, and with a logit it would be bent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from estimation.parameters.unknown import LINEAR, LOG, LOG_RATIO, LOGIT, SHARE, Unknown
from simulators.compiler.marks import helper
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.tables import records

_SHARPNESS = 5.0  # k
_LARGEST_EXPONENT = 700.0


class TransformRow(NamedTuple):
    kind: int
    offset: float
    unit: float
    after: int = 0  # unless it is 0, x is measured from that of the unknown so many places before


class Transform:
    """The map for a vector of unknowns. Its methods take vectors along the last axis."""

    def __init__(self, unknowns: Sequence[Unknown], for_sampling: bool = False) -> None:
        self.rows = records(TransformRow, [_row(unknown, for_sampling) for unknown in unknowns])

    def __len__(self) -> int:
        return len(self.rows)

    def constrain(self, x: NDArray) -> NDArray:
        return self._with_slopes(x)[0]

    def slopes(self, x: NDArray) -> NDArray:
        """Return the derivative of each unknown for its own x."""
        return self._with_slopes(x)[1]

    def unconstrain(self, theta: NDArray) -> NDArray:
        kinds, scaled = self.rows["kind"], (theta - self.rows["offset"]) / self.rows["unit"]
        with np.errstate(all="ignore"):
            logs = np.log(scaled)
            inverses = {
                LINEAR: scaled,
                LOG: logs,
                LOGIT: logit(scaled),
                SHARE: logs - np.log(-np.expm1(_SHARPNESS * logs)) / _SHARPNESS,
                LOG_RATIO: np.log(theta / np.roll(theta, 1, axis=-1)),
            }
        x = np.choose(kinds, [inverses[kind] for kind in sorted(inverses)])
        relative = np.flatnonzero(self.rows["after"])
        x[..., relative] -= x[..., relative - self.rows["after"][relative]]
        return x

    def _with_slopes(self, x: NDArray) -> tuple[NDArray, NDArray]:
        points = np.array(x, dtype=float, order="C").reshape(math.prod(np.shape(x)[:-1]), len(self))
        theta, slopes = np.empty_like(points), np.empty_like(points)
        _constrain_each(self.rows, points, theta, slopes)
        return theta.reshape(np.shape(x)), slopes.reshape(np.shape(x))


def _row(unknown: Unknown, for_sampling: bool) -> TransformRow:
    kind, (lower, upper) = unknown.transform, unknown.support
    if kind == LINEAR:
        prior = unknown.prior or unknown.typical_prior
        assert prior is not None
        offset, unit = prior.median, prior.spread
    elif kind == LOGIT:
        offset, unit = lower, upper - lower
    elif math.isfinite(lower):
        offset, unit = lower, 1.0
    else:
        offset, unit = upper, -1.0
    if for_sampling and unknown.sampling_transform is not None:
        kind = unknown.sampling_transform
    return TransformRow(kind, offset, unit, unknown.after_typical if for_sampling else 0)


@helper
def _log_expit(x: float) -> float:
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@helper
def constrain(rows: NDArray, x: NDArray, theta: NDArray, slopes: NDArray) -> None:
    """Fill ``theta``, and ``slopes`` with each one's derivative for its own x."""
    for i in range(len(rows)):
        kind = rows[i].kind
        if kind == LOG_RATIO:
            theta[i] = slopes[i] = theta[i - 1] * math.exp(x[i])
            continue
        unconstrained = x[i] + x[i - rows[i].after] if rows[i].after else x[i]
        if kind == LINEAR:
            value, slope = unconstrained, 1.0
        elif kind == LOG:
            value = slope = math.exp(min(unconstrained, _LARGEST_EXPONENT))
        elif kind == LOGIT:
            value = 1.0 / (1.0 + math.exp(-unconstrained))
            slope = value / (1.0 + math.exp(unconstrained))
        else:
            value = math.exp(_log_expit(_SHARPNESS * unconstrained) / _SHARPNESS)
            slope = value / (1.0 + math.exp(_SHARPNESS * unconstrained))
        theta[i], slopes[i] = rows[i].offset + rows[i].unit * value, rows[i].unit * slope


@helper
def pull_back(rows: NDArray, theta: NDArray, slopes: NDArray, theta_bar: NDArray, x_bar: NDArray) -> None:
    """Carry the gradient ``theta_bar`` back through :func:`constrain`, adding it to ``x_bar``. It is overwritten."""
    for i in range(len(rows) - 1, -1, -1):
        x_bar[i] += theta_bar[i] * slopes[i]
        if rows[i].after:
            x_bar[i - rows[i].after] += theta_bar[i] * slopes[i]
        if rows[i].kind == LOG_RATIO:
            theta_bar[i - 1] += theta_bar[i] * theta[i] / theta[i - 1]


@helper
def log_slope(kind: int, x: float) -> tuple[float, float]:
    """Return log f′(x), which with log|unit| is the log Jacobian; and its derivative."""
    if kind == LINEAR:
        return 0.0, 0.0
    if kind == LOG:
        return x, 1.0
    sharpness = 1.0 if kind == LOGIT else _SHARPNESS
    log_share = _log_expit(sharpness * x)
    return log_share / sharpness + log_share - sharpness * x, 1.0 - (1.0 + sharpness) * math.exp(log_share)


@entry_point
def _constrain_each(rows: NDArray, points: NDArray, theta: NDArray, slopes: NDArray) -> None:
    for i in range(len(points)):
        constrain(rows, points[i], theta[i], slopes[i])
