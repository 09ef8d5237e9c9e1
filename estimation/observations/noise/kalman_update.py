"""What the moment filter needs of a noise: a value's density and what it tells, when its mean is itself uncertain."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

_LEAST_VARIANCE = 1e-100  # a signal that is surely zero has none
_LOWEST_SCORE, _HIGHEST_SCORE = -8.0, 5.0  # of a bound: below, it tells nothing; above, it is as good as the value


class SignalMoments(NamedTuple):
    """The ``mean`` and ``variance`` of a row's signal, given the rows before. The signal is the noise's own mean.

    The observed ``value`` is the middle of a suppressed one's range, whose spread is in ``value_variance``.
    ``constant`` is the row's, from the noise's ``density_data``.
    """

    mean: sp.Expr
    variance: sp.Expr
    value: sp.Expr
    value_variance: sp.Expr
    constant: sp.Expr = sp.S.One


class KalmanUpdate(NamedTuple):
    """With c the states' covariance with the signal, their mean gains c·``gain`` and their covariance loses
    c·cᵀ·``precision``. The value has the ``density`` at this ``mean`` and these ``settings``; None is the family's own.
    """

    gain: sp.Expr
    precision: sp.Expr
    mean: sp.Expr
    settings: Sequence[sp.Expr]
    density: Callable[..., None] | None = None


def linear_update(
    signal: SignalMoments, noise_variance: sp.Expr, mean: sp.Expr, settings: Sequence[sp.Expr]
) -> KalmanUpdate:
    """Kalman's own: the gain is (value − mean) / (the signal's variance + the noise's)."""
    precision = 1 / (signal.variance + noise_variance + signal.value_variance + _LEAST_VARIANCE)
    return KalmanUpdate((signal.value - signal.mean) * precision, precision, mean, settings)


def with_lower_bound(update: KalmanUpdate, is_bound: sp.Expr) -> KalmanUpdate:
    """Where ``is_bound`` is 1, the value is only known to be as large or larger, so its prediction is cut off there.

    A standard normal above z has the mean λ = φ(z) / (1 − Φ(z)), and has lost λ·(λ − z) of its variance.
    """
    root = sp.sqrt(update.precision)
    score = update.gain / root
    z = sp.Max(sp.Min(score, _HIGHEST_SCORE), _LOWEST_SCORE)
    hazard = math.sqrt(2 / math.pi) * sp.exp(-(z**2) / 2) / sp.erfc(z / math.sqrt(2))
    lost = hazard * (hazard - z)
    gain = (hazard + lost * sp.Max(score - _HIGHEST_SCORE, 0)) * root
    return update._replace(
        gain=is_bound * gain + (1 - is_bound) * update.gain,
        precision=(is_bound * lost + (1 - is_bound)) * update.precision,
    )
