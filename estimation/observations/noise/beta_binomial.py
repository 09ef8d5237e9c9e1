"""Counts out of a known number, such as positives among specimens. The mean is that number times the model's share.

The share that a period's sample is drawn from scatters about the model's, p, as a beta distribution with

    α = 1 / (dispersion·(1 − p)),    β = 1 / (dispersion·p).

So the dispersion is about the variance of its log-odds, whatever p is. Where p is small, the count is negative binomial
with the same dispersion. At dispersion 0 it is binomial.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise.family import NOTHING_KNOWN, NoiseFamily, Refuse
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments, linear_update
from estimation.observations.noise.negative_binomial import NegativeBinomial
from estimation.observations.noise.stirling import stirling_remainder
from estimation.parameters.priors import Prior
from simulators.compiler.marks import helper
from simulators.language.sections import Section

RECENT_PERIODS = 7  # whose median denominator is taken for those to come

_ROUNDING = 1e-9
_LEAST_SHARE = 1e-12
_MOST_CORRELATION = 0.999


@helper
def _log_rising(step: float, count: float) -> tuple[float, float]:
    """Return Σ log(1 + j·step) over j below ``count``, and its derivative. It stays precise as the step nears zero."""
    reach = count * step
    if reach < 1e-5:
        pairs = count * (count - 1.0) / 2.0
        squares = pairs * (2.0 * count - 1.0) / 3.0
        return step * (pairs - step * squares / 2.0), pairs - step * squares
    size, log_reach = 1.0 / step, math.log1p(reach)
    (above, above_slope), (below, below_slope) = stirling_remainder(size + count), stirling_remainder(size)
    slope = size * size * (reach - log_reach - above_slope + below_slope) - 0.5 * count / (1.0 + reach)
    return (size + count - 0.5) * log_reach - count + above - below, slope


@helper
def _log_chance(hits: float, trials: float, share: float, dispersion: float) -> tuple[float, float, float]:
    """Return the log-chance of so many ``hits``, and its derivatives for the share and the dispersion."""
    misses, rest = trials - hits, 1.0 - share
    of_hits, hits_slope = _log_rising(dispersion * rest, hits)
    of_misses, misses_slope = _log_rising(dispersion * share, misses)
    of_trials, trials_slope = _log_rising(dispersion * share * rest, trials)
    term = math.lgamma(trials + 1.0) - math.lgamma(hits + 1.0) - math.lgamma(misses + 1.0)
    term += of_hits + of_misses - of_trials
    by_share = dispersion * (misses_slope - hits_slope - (rest - share) * trials_slope)
    if hits > 0.0:
        term, by_share = term + hits * math.log(share), by_share + hits / share
    if misses > 0.0:
        term, by_share = term + misses * math.log1p(-share), by_share - misses / rest
    return term, by_share, rest * hits_slope + share * misses_slope - share * rest * trials_slope


def beta_binomial_density(
    count: int, least: Any, most: Any, trials: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """Each row's constant is its denominator. A share outside 0 to 1 can give no count."""
    for i in range(count):
        share = mean[i] / trials[i]
        total, by_share, by_dispersion = -math.inf, 0.0, 0.0
        if -_ROUNDING < share < 1.0 + _ROUNDING:
            share = min(max(share, 0.0), 1.0)
            for hits in range(int(least[i]), int(most[i]) + 1):
                term, term_by_share, term_by_dispersion = _log_chance(float(hits), trials[i], share, settings[0])
                if term > -math.inf:
                    total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
                    weight = math.exp(term - total)
                    by_share += weight * (term_by_share - by_share)
                    by_dispersion += weight * (term_by_dispersion - by_dispersion)
        terms[i], mean_bar[i] = total, by_share / trials[i]
        settings_bar[0] += by_dispersion


@dataclass(frozen=True)
class BetaBinomial(NoiseFamily):
    """A study chooses it by ``out_of``, and not by its name alone. ``denominators`` has a number for every row."""

    keys = NegativeBinomial.keys
    is_discrete = True
    takes_ranges = True
    log_density = staticmethod(beta_binomial_density)

    denominators: NDArray = field(default_factory=lambda: np.ones(1), compare=False)

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls(NegativeBinomial.read(section, values, autocorrelated).settings)

    def __str__(self) -> str:
        return "beta-binomial noise"

    @property
    def out_of(self) -> NDArray:
        return self.denominators

    def take(self, kept: NDArray) -> Self:
        return replace(self, denominators=self.denominators[kept])

    def followed_by(self, count: int) -> Self:
        usual = np.round(np.median(self.denominators[-RECENT_PERIODS:]))
        return replace(self, denominators=np.append(self.denominators, np.full(count, usual)))

    def density_data(self, least: NDArray, most: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        return least, np.minimum(most, self.denominators), self.denominators

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate:
        """The count is beta-binomial again, with the share's variance in the correlation of its trials."""
        trials = signal.constant
        share = sp.Min(sp.Max(signal.mean / trials, _LEAST_SHARE), 1 - _LEAST_SHARE)
        spread = share * (1 - share)
        correlation = _correlation(settings["dispersion"], spread)
        uncertain = sp.Min(signal.variance / (trials**2 * spread), _MOST_CORRELATION)
        noise = trials * spread * (1 - uncertain) * (1 + (trials - 1) * correlation)
        dispersion = (settings["dispersion"] + uncertain / spread) / (1 - uncertain)
        return linear_update(signal, noise, trials * share, [dispersion])

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = NOTHING_KNOWN,
    ) -> NDArray:
        share = self._share(mean)
        if "dispersion" in settings:
            share = rng.beta(*_shapes(share, settings["dispersion"]))
        return rng.binomial(self.denominators.astype(np.int64), share).astype(float)

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        spread = self._share(mean) * (1 - self._share(mean))
        correlation = _correlation(settings.get("dispersion", 0.0), spread)
        return mean, self.denominators * spread * (1 + (self.denominators - 1) * correlation)

    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        trials, share = self.denominators.astype(np.int64), self._share(mean)
        if "dispersion" in settings:
            return scipy.stats.betabinom.cdf(values, trials, *_shapes(share, settings["dispersion"]))
        return scipy.stats.binom.cdf(values, trials, share)

    def check_values(self, least: NDArray, most: NDArray, refuse: Refuse) -> None:
        refuse(most < 0, "{} is below zero, which no count can be.", "Correct it, or empty the cell to leave it out.")
        remedy = "With 'out_of', 'value' is the column of counts, and not of percentages."
        refuse(most % 1 > 0, f"{{}} is not a whole number, as {self} needs.", remedy)

    def _share(self, mean: NDArray) -> NDArray:
        return np.clip(mean / self.denominators, 0.0, 1.0)


class BinomialOutOf(BetaBinomial):
    """With no scatter but that of sampling."""

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls()

    def __str__(self) -> str:
        return "binomial noise"

    def density_settings(self) -> dict[str, float | Prior]:
        return {"dispersion": 0.0}


def _correlation(dispersion: Any, spread: Any) -> Any:
    """Return 1 / (α + β + 1), that of two trials in one period. ``spread`` is p·(1 − p)."""
    return dispersion * spread / (1 + dispersion * spread)


def _shapes(share: NDArray, dispersion: Any) -> tuple[NDArray, NDArray]:
    share, dispersion = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE), np.maximum(dispersion, 1e-12)
    return 1 / (dispersion * (1 - share)), 1 / (dispersion * share)
