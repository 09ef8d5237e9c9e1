"""What the moment filter needs of a noise: a value's density and what it tells, when its mean is itself uncertain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

_LEAST_VARIANCE = 1e-100  # a signal that is surely zero has none


class SignalMoments(NamedTuple):
    """The ``mean`` and ``variance`` of a row's signal, given the rows before. The signal is the noise's own mean.

    The observed ``value`` is the middle of a suppressed one's range, whose spread is in ``value_variance``.
    """

    mean: sp.Expr
    variance: sp.Expr
    value: sp.Expr
    value_variance: sp.Expr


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
