"""Counts whose errors are autocorrelated, and whose mean is the model's value.

Given the rows before it, a count is negative binomial with the mean μ = m·(1 + e), where m is the model's value and e
the error that is carried over. After a count y, that error becomes

    e' = φ·e + ρ·gain·(y − μ) / (m + 0.02).

Since y − μ has mean 0, so has e, and the mean of every count is m. The dispersion is the variance of the error. Each
period, it goes (1 − ρ²) / (1 + ρ²·sd²) of its way to sd², as for an AR(1) with noise in proportion to its level. It
starts at sd² / (1 + sd²), which is below 1: with more, a first count of 0 would suit any m, and at ρ near 1 so would
all the others. ``correlated_counts_density.py`` has the likelihood; this module draws from it.

Errors persist in two ways, which no setting tells apart, so a series follows either with an even prior chance:

- **The people stay**, as in beds. A count reveals the error: the gain is 1, and no variance is left. The next count
  can lie nearer to it than a Poisson count would.
- **A hidden level drifts**, as testing does, under fresh counting noise. The gain and the variance that is left are
  those of Kalman's filter, so a small count says little.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
from numpy.typing import NDArray

from estimation.observations.noise.correlated_counts_density import (
    FORMS,
    LEAST_GAIN,
    LEVEL_DRIFTS,
    LONGER_MEMORY,
    MEAN_OFFSET,
    MOST_PARTS,
    correlated_counts_density,
)
from estimation.observations.noise.family import (
    NOTHING_KNOWN,
    NoiseFamily,
    RowSampler,
    read_correlation,
    read_relative_sd,
)
from estimation.observations.noise.negative_binomial import NegativeBinomial
from estimation.observations.noise.normal import Normal
from simulators.language.sections import Section


class CorrelatedCounts(NoiseFamily):
    """What negative binomial noise becomes when it is autocorrelated."""

    keys = Normal.keys
    is_discrete = True
    takes_ranges = True
    takes_lower_bounds = True
    log_density = staticmethod(correlated_counts_density)

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls({"sd": read_relative_sd(section), "rho": read_correlation(section)})

    def __str__(self) -> str:
        return "autocorrelated negative binomial noise"

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = NOTHING_KNOWN,
    ) -> NDArray:
        return self.row_sampler(settings, rng)(mean, np.ones(mean.shape[1]) if gaps is None else gaps, known)

    def row_sampler(self, settings: Mapping[str, Any], rng: np.random.Generator) -> RowSampler:
        return _Sampler(settings, rng).draw

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        return NegativeBinomial().moments(mean, _of_first_row(settings))

    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return NegativeBinomial().cdf(values, mean, _of_first_row(settings))


def _of_first_row(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of the negative binomial that a series' first count has, under either form."""
    errors = _Errors(LEVEL_DRIFTS, *(np.atleast_1d(np.asarray(settings[key], dtype=float)) for key in ("sd", "rho")))
    return {"dispersion": errors.variance + errors.renewal * (errors.long_run_variance - errors.variance)}


@dataclass(frozen=True)
class _Prediction:
    """The count is X / parts, rounded up or down at random so that its mean is kept, where X is negative binomial.

    X has the mean parts·mean. With several parts, the variance can be as low as mean / parts. Each field is [draw].
    """

    mean: NDArray
    dispersion: NDArray
    parts: NDArray

    def sample(self, rng: np.random.Generator) -> NDArray:
        rate = self.parts * self.mean * rng.gamma(1 / self.dispersion, self.dispersion)
        return (rng.poisson(np.minimum(rate, 1e18)) + rng.integers(self.parts)) // self.parts

    def log_probability(self, least: float, most: float) -> NDArray:
        """Return the log-chance of a count from ``least`` to ``most``. All draws must have the same ``parts``."""
        parts = int(self.parts[0])
        if most == np.inf:
            firsts = parts * least - np.arange(parts)[:, np.newaxis]
            odds = parts * self.mean * self.dispersion
            tails = scipy.special.betainc(np.maximum(firsts, 1), 1 / self.dispersion, odds / (1 + odds))
            with np.errstate(divide="ignore"):
                return np.log(np.where(firsts > 0, tails, 1.0).mean(axis=0))
        x = np.arange(max(parts * (least - 1) + 1, 0), parts * (most + 1))
        weights = np.minimum(np.minimum(x - parts * (least - 1), parts * (most + 1) - x), parts) / parts
        size, mean = 1 / self.dispersion, parts * self.mean
        odds = mean / (size + mean)
        first = (
            scipy.special.gammaln(x[0] + size)
            - scipy.special.gammaln(size)
            - scipy.special.gammaln(x[0] + 1)
            + scipy.special.xlogy(x[0], odds)
            + size * np.log1p(-odds)
        )
        with np.errstate(divide="ignore"):
            steps = np.log((x[:-1, np.newaxis] + size) * odds / x[1:, np.newaxis])
        relative = np.vstack([np.zeros(len(mean)), np.cumsum(steps, axis=0)])
        top = relative.max(axis=0)
        return first + top + np.log(weights @ np.exp(relative - top))


class _Errors:
    """What one form carries from row to row, in each draw."""

    def __init__(self, form: int, sd: NDArray, rho: NDArray) -> None:
        self.form, self.rho, self.long_run_variance = form, rho, sd**2
        self.phi = rho + LONGER_MEMORY[form] * (1 - rho)
        self.renewal = (1 - rho**2) / (1 + rho**2 * sd**2)
        self.error, self.variance = np.zeros(len(rho)), sd**2 / (1 + sd**2)
        self.explained = np.zeros(len(rho))  # the share of the counting noise that the last count accounts for
        self.parts = np.ones(len(rho), dtype=int)

    def predict(self, model_mean: NDArray, periods: int) -> _Prediction:
        """Move on to a row so many ``periods`` after the last."""
        self.error = self.error * self.phi ** (periods - 1)
        with np.errstate(divide="ignore"):
            renewed = -np.expm1(periods * np.log1p(-self.renewal))
        self.variance = self.variance + renewed * (self.long_run_variance - self.variance)
        self.explained = self.explained * self.rho ** (2 * periods)
        mean = model_mean * (1 + self.error)
        dispersion = self.variance + (1 - 1 / self.parts) * (1 - self.explained) / np.maximum(mean, 1e-9)
        return _Prediction(mean, np.maximum(dispersion, 1e-9), self.parts)

    def update(self, model_mean: NDArray, count: NDArray) -> None:
        surprise = (count - model_mean * (1 + self.error)) / (model_mean + MEAN_OFFSET)
        unknown = 1 / (1 + self.variance * model_mean) if self.form == LEVEL_DRIFTS else np.zeros(len(count))
        self.error = self.phi * self.error + self.rho * (1 - (1 - LEAST_GAIN) * unknown) * surprise
        self.variance, self.explained = unknown * self.variance, np.ones(len(count))
        self.parts = np.clip(count // 2, 1, MOST_PARTS[self.form]).astype(int)

    def skip(self) -> None:
        """Pass over a row whose count is missing, suppressed or a lower bound."""
        self.error = self.phi * self.error


class _Sampler:
    """Carries both forms' errors, and the odds between the forms, from one row to the next."""

    def __init__(self, settings: Mapping[str, Any], rng: np.random.Generator) -> None:
        self._settings, self._rng, self._forms = settings, rng, list[_Errors]()

    def draw(self, means: NDArray, gaps: NDArray, known: tuple[NDArray, NDArray]) -> NDArray:
        """Draw [draw, row], each row given those before it: their ``known`` ranges as far as they go, then the draws.

        ``gaps`` are the periods from the row before, and a known range of NaN is missing.
        """
        if not self._forms:
            self._begin(len(means))
        (least, most), samples, rng = known, np.empty(means.shape), self._rng
        for row, (model_mean, gap) in enumerate(zip(np.maximum(means, 0.0).T, gaps, strict=True)):
            first, second = (form.predict(model_mean, max(round(gap), 1)) for form in self._forms)
            takes_first = self._choice < scipy.special.expit(self._log_odds)
            samples[:, row] = np.where(takes_first, first.sample(rng), second.sample(rng))
            is_known = row < len(least)
            if is_known and not np.isnan(least[row]):
                with np.errstate(invalid="ignore"):
                    seen = (least[row], most[row])
                    evidence = first.log_probability(*seen) - second.log_probability(*seen)
                self._log_odds += np.nan_to_num(evidence, posinf=1e3, neginf=-1e3)
            for form in self._forms:
                if not is_known:
                    form.update(model_mean, samples[:, row])
                elif least[row] == most[row]:
                    form.update(model_mean, np.full(len(means), least[row]))
                else:
                    form.skip()
        return samples

    def _begin(self, count: int) -> None:
        sd, rho = (np.broadcast_to(np.ravel(self._settings[key]), count) for key in ("sd", "rho"))
        self._forms = [_Errors(form, sd, rho) for form in FORMS]
        self._log_odds = np.zeros(count)  # of the first form, given the rows so far
        self._choice = self._rng.uniform(size=count)
