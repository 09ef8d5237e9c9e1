"""Whether a series' last periods are too low to be believed, as they are while reports are still coming in."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_MOST_DAYS, _MOST_LONGER_PERIODS = 10, 4
_HISTORY, _LEAST_HISTORY = 56, 8
_LARGEST_SHARE = 0.65  # of what is expected: a smaller shortfall is within the reach of a holiday or a turn
_BEYOND_CHANCE = 0.002
_DISPERSIONS = (0.002, 0.01, 0.04, 0.15, 0.5)
# The sd of the change in the growth rate from one period to the next. The least allows for a turn that is yet to show.
_DAILY_TURNS, _LONGER_TURNS = (0.012, 0.03, 0.08), (0.12, 0.25, 0.5)


@dataclass(frozen=True)
class Shortfall:
    """The last periods from the index ``first`` on, and what the periods before them lead one to expect in the last."""

    first: int
    expected: float


def incomplete_end(values: NDArray, daily: bool) -> Shortfall | None:
    """Return the longest end that falls far short of a forecast made from the periods before it.

    The forecast follows a decline, but not a rise, which may end at any time. It allows for the days of the week if
    the values are ``daily``, and for as much scatter and as sharp turns as the series has shown.
    """
    seen = np.flatnonzero(values >= 0)
    recent = values[seen[-_MOST_DAYS - 4 :]]
    if len(seen) <= _LEAST_HISTORY or recent[-1] >= _LARGEST_SHARE * recent.max():
        return None
    are_counts = not np.any(values[seen] % 1)
    unit = 1.0 if are_counts else recent.max() / 1000  # rates have no scatter of a known size
    longest = min(_MOST_DAYS if daily else _MOST_LONGER_PERIODS, len(seen) - _LEAST_HISTORY)
    shortfall = None
    for length in range(1, longest + 1):
        rows = seen[-length - _HISTORY :]
        counts = values[rows] / unit
        expected, covariance = _forecast(rows, counts[:-length], daily)
        if _falls_short(counts[-length:], expected, covariance):
            shortfall = Shortfall(int(rows[-length]), float(expected[-1] * unit))
    return shortfall


def _falls_short(counts: NDArray, expected: NDArray, covariance: NDArray) -> bool:
    """Late reports leave every period of the end short, and the last most of all."""
    shares = counts / expected
    if shares[-1] > _LARGEST_SHARE or shares[0] > 0.85 or shares.max() > 1:
        return False
    weights = expected / expected.sum()
    chance_of_all = _chance_of_so_few(counts.sum(), expected.sum(), weights @ covariance @ weights)
    return chance_of_all < _BEYOND_CHANCE and _chance_of_so_few(counts[0], expected[0], covariance[0, 0]) < 0.1


def _chance_of_so_few(count: float, mean: float, dispersion: float) -> float:
    """The negative binomial's distribution function."""
    from scipy.special import betainc

    return float(betainc(1 / dispersion, count + 1, 1 / (1 + dispersion * mean)))


def _forecast(rows: NDArray, history: NDArray, daily: bool) -> tuple[NDArray, NDArray]:
    """Return the counts expected in the ``rows`` after the ``history``, and the covariance of their logarithms.

    The log of the mean is a trend whose slope is a random walk, plus an effect of the weekday: a Gaussian process,
    with the settings that make the history most likely.
    """
    from scipy.linalg import cho_factor, cho_solve

    known = len(history)
    times = (rows - rows[0]).astype(float)
    earlier, later = np.minimum.outer(times, times), np.maximum.outer(times, times)
    line, bends = 25 + 0.25 * earlier * later, earlier**2 * (3 * later - earlier) / 6
    same_weekday = ((later - earlier) % 7 == 0) * 0.995 ** (later - earlier)
    logs = np.log(history + 0.5)
    centre = logs.mean()
    nearby = pd.Series(history).rolling(3, center=True, min_periods=1).mean().to_numpy()
    counting_noise = 1 / ((history + nearby) / 2 + 0.5)
    fits = []
    turns, weekday_variances = (_DAILY_TURNS, (0.003, 0.1, 2.0)) if daily else (_LONGER_TURNS, (0.0,))
    for turn, weekday_variance, dispersion in itertools.product(turns, weekday_variances, _DISPERSIONS):
        trend = line + turn**2 * bends
        weekdays = weekday_variance * same_weekday
        covariance = (trend + weekdays)[:known, :known] + np.diag(counting_noise + dispersion)
        factor = cho_factor(covariance, check_finite=False)
        weights = cho_solve(factor, logs - centre, check_finite=False)
        deviance = (logs - centre) @ weights + 2 * np.log(np.diag(factor[0])).sum()
        fits.append((deviance, dispersion, trend, weekdays, factor, weights))
    _, dispersion, trend, weekdays, factor, weights = min(fits, key=lambda fit: fit[0])
    levels = centre + trend[known - 1 :, :known] @ weights
    log_means = np.minimum(levels[1:], levels[0]) + weekdays[known:, :known] @ weights
    prior = trend + weekdays
    covariance = prior[known:, known:] - prior[known:, :known] @ cho_solve(factor, prior[:known, known:])
    expected = np.maximum(np.exp(log_means) - 0.5, 1e-6)
    return expected, covariance + dispersion * np.eye(len(expected))
