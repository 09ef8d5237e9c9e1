"""Whether a series' last periods are too low to be believed, as they are while reports are still coming in."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
from numpy.typing import NDArray

_MOST_DAYS, _MOST_LONGER_PERIODS = 10, 4
_HISTORY, _LEAST_HISTORY = 56, 8
_LARGEST_SHARE = 0.65  # of what is expected: a smaller shortfall is within the reach of a holiday or a turn
_BEYOND_CHANCE = 0.003
_LEAST_USUAL = 3  # in one period before the end
_LEAST_EXPECTED = 12  # in the last three periods together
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
    longest = _MOST_DAYS if daily else _MOST_LONGER_PERIODS
    rows = seen[-longest - _HISTORY :]
    rows = rows[rows > rows[-1] - 4 * _HISTORY]  # those before a long gap say nothing of the end
    longest = min(longest, len(rows) - _LEAST_HISTORY)
    if longest < 1:
        return None
    counts = values[rows] / unit
    forecaster, longest_shortfall = None, None
    for length in range(longest, 0, -1):
        if np.median(counts[:-length][-7:]) < _LEAST_USUAL or (not daily and _falls_steadily(counts, length)):
            continue
        forecaster = forecaster or _Forecaster(rows, counts, daily)
        expected, covariance = forecaster.forecast(len(rows) - length)
        chance = _chance_of_shortfall(counts[-length:], expected, covariance)
        if chance < _BEYOND_CHANCE and longest_shortfall is None:
            longest_shortfall = Shortfall(int(rows[-length]), float(expected[-1] * unit))
        # A slow fall is more often real than a sudden one, so a long end needs stronger evidence.
        if chance < _BEYOND_CHANCE / 3 ** max(length - 3, 0):
            return longest_shortfall
    return None


def _chance_of_shortfall(counts: NDArray, expected: NDArray, covariance: NDArray) -> float:
    """Late reports leave every period of the end short, and the last far short. For any other shape, return 1."""
    shares = counts / expected
    if shares[-1] > _LARGEST_SHARE or shares[0] > 0.8 or shares.max() > 1 or expected[-3:].sum() < _LEAST_EXPECTED:
        return 1.0
    weights = expected / expected.sum()
    chance_of_all = _chance_of_so_few(counts.sum(), expected.sum(), weights @ covariance @ weights)
    chance_of_first, chance_of_last = (_chance_of_so_few(counts[i], expected[i], covariance[i, i]) for i in (0, -1))
    return min(chance_of_all, chance_of_last) if chance_of_first < 0.15 else 1.0


def _falls_steadily(counts: NDArray, length: int) -> bool:
    """Weeks on end that each lose a like share are a real decline. Late reports cut the last one far more."""
    third_last, second_last, last = np.diff(np.log(counts[-4:] + 0.5))
    has_lasted = second_last < -0.3 and (length >= 3 or third_last < -0.3)
    return bool(
        has_lasted and counts[-2] > 0 and last > 1.6 * min(third_last, second_last) - 2 / np.sqrt(counts[-1] + 1)
    )


def _chance_of_so_few(count: float, mean: float, dispersion: float) -> float:
    """The negative binomial's distribution function."""
    return float(scipy.special.betainc(1 / dispersion, count + 1, 1 / (1 + dispersion * mean)))


class _Forecaster:
    """Forecasts the last of some counts from those before them.

    The log of the mean is a trend whose slope is a random walk, plus an effect of the weekday. That is a Gaussian
    process, whose settings are chosen by their likelihood. One Cholesky factor of each serves for every length of
    history, as its leading rows are the factor of the earlier counts alone.
    """

    def __init__(self, rows: NDArray, counts: NDArray, daily: bool) -> None:
        self.times = times = (rows - rows[0]).astype(float)
        line, bends = 25 + 0.25 * np.outer(times, times), _integrated_walk_covariance(times)
        lags = np.abs(np.subtract.outer(times, times))
        same_weekday = np.where(lags % 7 == 0, 0.995**lags, 0.0)
        self.centre = np.log(counts[:_LEAST_HISTORY] + 0.5).mean()
        logs = np.log(counts + 0.5) - self.centre
        counting_noise = 1 / (0.75 * counts + 0.25 * np.append(counts[0], counts[:-1]) + 0.5)
        turns, weekday_variances = (_DAILY_TURNS, (0.003, 0.1, 2.0)) if daily else (_LONGER_TURNS, (0.0,))
        self.fits = []
        noises = np.array([np.diag(counting_noise + dispersion) for dispersion in _DISPERSIONS])
        for turn, weekday_variance in itertools.product(turns, weekday_variances):
            trend, weekdays = line + turn**2 * bends, weekday_variance * same_weekday
            for dispersion, factor in zip(_DISPERSIONS, np.linalg.cholesky(trend + weekdays + noises), strict=True):
                innovations = scipy.linalg.blas.dtrsv(factor.T, logs, trans=1)  # solve_triangular, without its checks
                deviances = np.cumsum(innovations**2 + 2 * np.log(factor.diagonal()))
                self.fits.append(_Fit(trend, weekdays, dispersion, factor, innovations, deviances))

    def forecast(self, known: int) -> tuple[NDArray, NDArray]:
        """Return the counts expected after the first ``known``, and the covariance of the logs of their means."""
        fit = min(self.fits, key=lambda candidate: candidate.deviances[known - 1])
        weights = scipy.linalg.solve_triangular(
            fit.factor[:known, :known].T, fit.innovations[:known], check_finite=False
        )
        levels = self.centre + fit.trend[:, :known] @ weights
        log_means = np.minimum(levels[known:], levels[known - 1]) + fit.weekdays[known:, :known] @ weights
        explained = fit.factor[known:, :known] @ fit.factor[known:, :known].T
        covariance = (fit.trend + fit.weekdays)[known:, known:] - explained + fit.dispersion * np.eye(len(log_means))
        # An outbreak that rose or fell fast can also turn fast.
        fastest = np.abs(np.diff(levels[:known]) / np.diff(self.times[:known]))[-21:].max()
        covariance += (fastest / 4) ** 2 * _integrated_walk_covariance(self.times[known:] - self.times[known - 1])
        return np.maximum(np.exp(log_means) - 0.5, 1e-6), covariance


def _integrated_walk_covariance(times: NDArray) -> NDArray:
    """Return the covariance of a curve from the origin whose slope is a standard random walk."""
    earlier, later = np.minimum.outer(times, times), np.maximum.outer(times, times)
    return earlier**2 * (3 * later - earlier) / 6


@dataclass(frozen=True)
class _Fit:
    """One choice of settings. ``deviances[i]`` is that of the counts up to the index i."""

    trend: NDArray
    weekdays: NDArray
    dispersion: float
    factor: NDArray
    innovations: NDArray
    deviances: NDArray
