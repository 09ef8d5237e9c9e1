"""Kalman filters for the logarithm of an evenly spaced series, and paths drawn from them by their likelihood.

The logarithm grows at a rate that wanders, and that falls back to a resting rate. Recent values lower the resting rate,
as immunity and caution would. A season and the growth of a leading series move it, by coefficients that are states of
the filter, so the season's phase comes from the data.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_FILTERS = 512
_LEVEL, _GROWTH, _COEFFICIENTS = 0, 1, slice(2, None)  # the rows of the state

# Ranges of the settings. Those of a size are in units of the series' own typical change in one step.
_PERSISTENCE = (0.45, 0.8)
_GROWTH_SD = (0.1, 0.9)
_LEVEL_SD = (0.03, 0.5)
_NOISE_SD = (0.1, 1.0)
_IMMUNITY = (0.0, 4.8)
_MEMORY = (0.5, 0.9)
_SEASON_SD = (0.0, 1.2)
_PULL = (0.0, 0.3)
_RESTING_SD = 0.7

_LEADER_MEAN, _LEADER_SD = 0.6, 0.35
_IMMUNITY_IF_LED = 0.3  # the leader's growth already shows most of it
_YEARS_FOR_DETAIL = 2.5  # before this, a second harmonic or a usual level would be that of one wave
_FORGETTING = 0.97  # of a row's weight in the choice of settings, at each step
_DEGREES_OF_FREEDOM = 6
_OUTLIER_SDS = 3.0
_VOLATILITY_SD = 0.4  # on the log scale: the coming steps may be calmer or wilder than the past ones
_MOST_LOG_RISE = 7.0  # over the highest value so far
_MOST_OVERSHOOT = 2.0  # of a filter, which could run away in a long gap
_LEAST_MEAN, _LEAST_REACH = 0.3, 0.1


def sobol_points() -> NDArray:
    """Return a row of shares for each filter. They are kept in a file, as scipy.stats is slow to import."""
    return np.load(Path(__file__).with_name("sobol_points.npy"))


@dataclass(frozen=True)
class _Settings:
    """Each has a value for each filter, or for each path.

    Attributes
    ----------
    persistence
        The share of the growth's distance from its resting rate that is left after a step.
    immunity
        By how much the resting rate is lower when recent values stand at the series' highest.
    memory
        The share of the mean of recent values that is kept at each step.
    pull
        By how much the resting rate is lower for each unit by which the logarithm is above its mean.
    """

    persistence: NDArray
    growth_sd: NDArray
    level_sd: NDArray
    noise_sd: NDArray
    immunity: NDArray
    memory: NDArray
    season_sd: NDArray
    pull: NDArray

    @classmethod
    def spread(cls, typical_change: float, is_led: bool, has_usual_level: bool) -> _Settings:
        shares = iter(sobol_points().T)

        def evenly(least: float, most: float) -> NDArray:
            return least + (most - least) * next(shares)

        def sizes(least: float, most: float) -> NDArray:
            return typical_change * least * (most / least) ** next(shares)

        return cls(
            persistence=evenly(*_PERSISTENCE),
            growth_sd=sizes(*_GROWTH_SD),
            noise_sd=sizes(*_NOISE_SD),
            level_sd=sizes(*_LEVEL_SD),
            immunity=typical_change * evenly(*_IMMUNITY) * (_IMMUNITY_IF_LED if is_led else 1.0),
            memory=evenly(*_MEMORY),
            season_sd=typical_change * evenly(*_SEASON_SD),
            pull=evenly(*_PULL) * has_usual_level,
        )

    def take(self, chosen: NDArray) -> _Settings:
        return _Settings(**{field.name: getattr(self, field.name)[chosen] for field in fields(self)})


class GrowthFilters:
    """Filters with many settings, run side by side over ``values``, which are 0 or more, or NaN where missing.

    Parameters
    ----------
    are_counts
        Whether Poisson's noise comes on top of the rest.
    steps_a_year
        A season is looked for once the values span a year, if a year has at least four steps.
    leading_growth
        For each value, the growth that another series showed shortly before.
    """

    def __init__(
        self, values: NDArray, are_counts: bool, steps_a_year: float, leading_growth: NDArray | None = None
    ) -> None:
        self.are_counts, self.steps_a_year, self.steps = are_counts, steps_a_year, len(values)
        self.unit = 1.0 if are_counts else 0.01 * float(np.nanmean(values))
        logs = np.log1p(values / self.unit)
        seen = np.flatnonzero(~np.isnan(logs))
        self.lowest, self.highest, self.usual = logs[seen].min(), logs[seen].max(), logs[seen].mean()
        typical_change = _typical_change(logs)
        years = len(values) / steps_a_year
        self.harmonics = 0
        if years >= 1 and steps_a_year > 3.5:
            self.harmonics = 2 if years >= _YEARS_FOR_DETAIL and steps_a_year > 6 else 1
        is_led = leading_growth is not None
        self.settings = _Settings.spread(typical_change, is_led, self.harmonics == 2)

        sds = [1.0, typical_change, _RESTING_SD * typical_change]
        for harmonic in range(1, self.harmonics + 1):
            sds += [self.settings.season_sd / harmonic] * 2
        sds += [_LEADER_SD] * is_led
        self.mean, self.covariance = np.zeros((len(sds), _FILTERS)), np.zeros((len(sds), len(sds), _FILTERS))
        self.mean[_LEVEL] = logs[seen[0]]
        if is_led:
            self.mean[-1] = _LEADER_MEAN
        for row, sd in enumerate(sds):
            self.covariance[row, row] = sd**2
        self.recent = 0.5 * self._height(self.mean[_LEVEL])
        self.log_likelihood = np.zeros(_FILTERS)
        for step, observed in enumerate(logs):
            self._predict(self._regressors(step, None if leading_growth is None else leading_growth[step]))
            if not np.isnan(observed):
                self._update(observed)
            self.recent = self._remembered(self.recent, self.mean[_LEVEL], self.settings)

    def paths(self, steps: int, count: int, rng: np.random.Generator, leading_growth: NDArray | None = None) -> NDArray:
        """Return the coming values as [path, step], with their noise. ``leading_growth`` has that shape too."""
        weights = np.exp(self.log_likelihood - self.log_likelihood.max())
        chosen = rng.choice(_FILTERS, count, p=weights / weights.sum())
        settings, recent = self.settings.take(chosen), self.recent[chosen]
        volatility = np.exp(_VOLATILITY_SD * rng.standard_normal(count))
        variances, axes = np.linalg.eigh(self.covariance.transpose(2, 0, 1))
        along_axes = np.sqrt(np.maximum(variances, 0))[chosen] * rng.standard_normal((count, len(self.mean)))
        state = self.mean[:, chosen] + volatility * np.einsum("pij,pj->ip", axes[chosen], along_axes)
        filtered = self.mean[_LEVEL, chosen]
        state[_LEVEL] = filtered + _reach(filtered) * (state[_LEVEL] - filtered)
        ceiling, values = self.highest + _MOST_LOG_RISE, np.empty((count, steps))
        for step in range(steps):
            growth_shock, level_shock, noise = volatility * rng.standard_normal((3, count))
            regressors = self._regressors(
                self.steps + step, None if leading_growth is None else leading_growth[:, step]
            )
            change = self._restraint(state[_LEVEL], recent, settings) + settings.growth_sd * growth_shock
            before = state[_LEVEL].copy()
            _advance(state, regressors, settings.persistence, change)
            rise = state[_GROWTH] + settings.level_sd * level_shock
            state[_LEVEL] = np.minimum(before + _reach(before) * rise, ceiling)
            recent = self._remembered(recent, state[_LEVEL], settings)
            logs = state[_LEVEL] + _reach(state[_LEVEL]) * settings.noise_sd * noise
            values[:, step] = np.expm1(np.clip(logs, 0, ceiling))
        if not self.are_counts:
            return values * self.unit
        # The mean of log(1 + count) is below log(1 + mean) by about half its variance.
        means = (1 + values) * np.exp(_count_variance(values) / 2) - 1
        return rng.poisson(np.minimum(means, 1e15)).astype(float)

    def _regressors(self, step: int, leading_growth: NDArray | float | None) -> list[NDArray | float]:
        regressors: list[NDArray | float] = [1.0]
        for harmonic in range(1, self.harmonics + 1):
            angle = 2 * np.pi * harmonic * step / self.steps_a_year
            regressors += [np.cos(angle), np.sin(angle)]
        return regressors if leading_growth is None else [*regressors, leading_growth]

    def _height(self, level: NDArray) -> NDArray:
        """Return how far a value stands above the series' lowest, as a share of its highest."""
        return np.maximum(np.exp(level - self.highest) - np.exp(self.lowest - self.highest), 0)

    def _remembered(self, recent: NDArray, level: NDArray, settings: _Settings) -> NDArray:
        return settings.memory * recent + (1 - settings.memory) * self._height(level)

    def _restraint(self, level: NDArray, recent: NDArray, settings: _Settings) -> NDArray:
        """Return what one step adds to the growth on account of the series' own height."""
        return -(1 - settings.persistence) * (settings.immunity * recent + settings.pull * (level - self.usual))

    def _predict(self, regressors: list[NDArray | float]) -> None:
        settings = self.settings
        restraint = self._restraint(self.mean[_LEVEL], self.recent, settings)
        _advance(self.mean, regressors, settings.persistence, restraint)
        self.mean[_LEVEL] = np.clip(self.mean[_LEVEL], -_MOST_OVERSHOOT, self.highest + _MOST_OVERSHOOT)
        for side in (self.covariance, self.covariance.transpose(1, 0, 2)):
            _advance(side, regressors, settings.persistence, 0.0)
        self.covariance[:2, :2] += settings.growth_sd**2  # a change in growth moves the level in the same step
        self.covariance[_LEVEL, _LEVEL] += settings.level_sd**2

    def _update(self, observed: float) -> None:
        variance = self.covariance[_LEVEL, _LEVEL] + self.settings.noise_sd**2
        if self.are_counts:
            variance = variance + _count_variance(np.maximum(np.expm1(self.mean[_LEVEL]), _LEAST_MEAN))
        miss = observed - self.mean[_LEVEL]
        # Student's density, so that one odd row does not choose the settings. Nor does it move the state in full.
        misfit = (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(miss**2 / variance / (_DEGREES_OF_FREEDOM - 1))
        self.log_likelihood = _FORGETTING * self.log_likelihood - np.log(variance) / 2 - misfit
        variance = variance * np.maximum(1, np.abs(miss) / np.sqrt(variance) / _OUTLIER_SDS)
        gain = self.covariance[_LEVEL] / variance
        self.mean += gain * miss
        self.covariance -= gain[:, np.newaxis] * self.covariance[_LEVEL]


def _typical_change(logs: NDArray) -> float:
    """Return the root mean square of the change in a step, with most weight on recent ones."""
    seen = np.flatnonzero(~np.isnan(logs))
    squares = np.diff(logs[seen]) ** 2 / np.diff(seen)
    return max(float(np.sqrt(np.average(squares, weights=_FORGETTING ** (seen[-1] - seen[1:])))), 1e-4)


def _advance(state: NDArray, regressors: list[NDArray | float], persistence: NDArray, change: NDArray | float) -> None:
    """Move the rows of a state on by one step, in place. ``change`` is added to the growth."""
    resting = sum(regressor * row for regressor, row in zip(regressors, state[_COEFFICIENTS], strict=True))
    state[_GROWTH] = persistence * state[_GROWTH] + (1 - persistence) * resting + change
    state[_LEVEL] += state[_GROWTH]


def _reach(level: NDArray) -> NDArray:
    """Return how much of a change in log(value) shows in log(1 + value). Little can grow out of nothing."""
    return np.maximum(-np.expm1(-np.maximum(level, 0)), _LEAST_REACH)


def _count_variance(mean: NDArray) -> NDArray:
    """Return the variance of log(1 + count) for a Poisson count, to first order."""
    return mean / (1 + mean) ** 2
