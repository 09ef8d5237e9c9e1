"""Counts of the Markov chain's own individuals: each is seen with some chance, or all are."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise.count_densities import count_in_range
from estimation.observations.noise.count_tails import count_at_least
from estimation.observations.noise.family import NOTHING_KNOWN, SHARE, NoiseFamily
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments, linear_update
from estimation.observations.noise.normal import normal_range
from estimation.parameters.priors import Prior
from simulators.compiler.marks import helper
from simulators.language.sections import Section

_LEAST_MEAN = 1e-9
_LEAST_VARIANCE = 1e-4  # of a count that is already known, so that seeing it again divides by no zero
_FAR = 1e100


@helper
def _log_binomial(seen: float, count: float, share: float) -> float:
    term = math.lgamma(count + 1.0) - math.lgamma(seen + 1.0) - math.lgamma(count - seen + 1.0)
    if seen > 0.0:
        term += seen * math.log(share)
    if count > seen:
        term += (count - seen) * math.log1p(-share)
    return term


@helper
def _log_at_least(least: float, count: float, share: float) -> float:
    """So many successes come within ``count`` trials if they come before the failure that would leave too few."""
    if least > count:
        return -math.inf
    if share == 1.0:
        return 0.0
    failures = count - least + 1.0
    return count_at_least(least, failures * share / (1.0 - share), 1.0 / failures, 1)[0]


def binomial_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """Of mean / share individuals, each is seen with the chance ``share``. That number is whole, so has no gradient."""
    share = settings[0]
    for i in range(count):
        terms[i] = -math.inf
        if not 0.0 <= share <= 1.0:
            continue
        individuals = math.floor(mean[i] / share + 0.5) if share > 0.0 else 0.0
        if most[i] == math.inf:
            terms[i] = _log_at_least(least[i], float(individuals), share)
            continue
        for seen in range(int(least[i]), int(min(most[i], individuals)) + 1):
            term = _log_binomial(float(seen), float(individuals), share)
            if term > -math.inf:
                terms[i] = max(terms[i], term) + math.log1p(math.exp(-abs(terms[i] - term)))


def count_by_moments_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """weight·log(negative binomial) + (1 − weight)·log(rounded normal), for a count with any mean and variance."""
    dispersion, sd, weight = settings[0], settings[1], settings[2]
    for i in range(count):
        low = (least[i] - 0.5 - mean[i]) / sd if least[i] > 0.0 else -_FAR
        high = min((most[i] + 0.5 - mean[i]) / sd, _FAR)
        rounded, by_low, by_high = normal_range(low, high)
        if most[i] == math.inf:
            skewed, by_mean, by_dispersion = count_at_least(least[i], mean[i], dispersion, 1)
        else:
            skewed, by_mean, by_dispersion = count_in_range(least[i], most[i], mean[i], dispersion, 1)
        terms[i] = weight * skewed + (1.0 - weight) * rounded
        mean_bar[i] = weight * by_mean - (1.0 - weight) * (by_low + by_high) / sd
        settings_bar[0] += weight * by_dispersion
        settings_bar[1] -= (1.0 - weight) * (by_low * low + by_high * high) / sd
        settings_bar[2] += skewed - rounded


class Binomial(NoiseFamily):
    name = "binomial"
    is_discrete = True
    takes_ranges = True
    takes_lower_bounds = True
    needs_whole_counts = True
    log_density = staticmethod(binomial_density)

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls()

    def __str__(self) -> str:
        return "binomial noise"

    def density_settings(self) -> dict[str, float | Prior]:
        return {SHARE: 1.0}

    def why_not_share(self, share: float, is_known: bool) -> str | None:
        if 0 <= share <= 1:
            return None
        return f"its share is {share:.6g}, which is no chance from 0 to 1."

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate:
        """A negative binomial has no variance below its mean, so a rounded normal takes over smoothly there.

        With large counts it has done so by 90% of the mean. With small ones the normal fits badly, so the negative
        binomial, which is then nearly Poisson, serves down to 40%.
        """
        mean = sp.Max(signal.mean, 0) + _LEAST_MEAN
        noise = mean * sp.Max(1 - settings[SHARE], 0)
        variance = signal.variance + noise
        excess = variance / mean - 1
        dispersion = (excess + sp.sqrt(excess**2 + 0.02**2)) / (2 * mean)
        sd = sp.sqrt(variance**2 / (variance + sp.Rational(1, 12)) + 0.01)  # rounding adds 1/12 to a large variance
        ramp = sp.Min(1, sp.Max(0, 1 + excess / (0.1 + 3 / (6 + mean))))
        update = linear_update(signal, noise + _LEAST_VARIANCE, mean, [dispersion, sd, ramp**2 * (3 - 2 * ramp)])
        return update._replace(density=count_by_moments_density)

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = NOTHING_KNOWN,
    ) -> NDArray:
        individuals, share = _individuals(mean, settings)
        return rng.binomial(individuals, share).astype(float)

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        return mean, mean * (1 - settings.get(SHARE, 1.0))

    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return scipy.stats.binom.cdf(values, *_individuals(mean, settings))


class Exact(Binomial):
    name = "exact"

    def __str__(self) -> str:
        return "no noise"

    def why_not_share(self, share: float, is_known: bool) -> str | None:
        if is_known and share == 1:
            return None
        return 'it is a share of a count, which needs noise = "binomial".'


def _individuals(mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
    """Return how many there are to be seen, and the chance of each."""
    share = np.clip(settings.get(SHARE, 1.0), 1e-300, 1.0)
    return np.clip(np.round(mean / share), 0, 2**62).astype(np.int64), share
