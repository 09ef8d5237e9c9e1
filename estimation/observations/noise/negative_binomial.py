"""Independent counts: negative binomial, and Poisson as its limit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise import count_vectors
from estimation.observations.noise.count_densities import can_give, count_in_range, count_term
from estimation.observations.noise.count_tails import count_at_least
from estimation.observations.noise.count_vectors import LANES, rows_from
from estimation.observations.noise.family import NOTHING_KNOWN, NoiseFamily
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments, linear_update
from estimation.observations.noise.stirling import stirling_remainder
from estimation.parameters.priors import Prior, read_setting
from simulators.compiler.marks import helper
from simulators.kernels.runtime import elementary
from simulators.kernels.runtime.vectors import sum_of, where
from simulators.language.sections import Section

_DISPERSION = Prior("Exponential", {"lam": 1.0})
_LEAST_DISPERSION = 1e-12
_LEAST_SQUARE = 1e-60


def negative_binomial_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """The variance is mean + dispersion·mean². At dispersion 0 this is Poisson."""
    dispersion = settings[0]
    if count >= LANES and 0.0 <= dispersion < count_vectors.LARGEST:
        settings_bar[0] += _in_vectors(count, least, most, constants, dispersion, mean, terms, mean_bar)
    else:
        settings_bar[0] += _one_by_one(0, count, least, most, constants, dispersion, mean, terms, mean_bar)


@helper
def _one_by_one(
    start: int, end: int, least: Any, most: Any, constants: Any, dispersion: float, mean: Any, terms: Any, mean_bar: Any
) -> float:
    """Fill in these rows, and return their derivative for the dispersion."""
    size = 1.0 / dispersion
    remainder, size_bar, dispersion_bar = stirling_remainder(size), 0.0, 0.0
    for i in range(start, end):
        if not can_give(least[i], mean[i]):
            terms[i] = -math.inf
        elif most[i] == math.inf:
            terms[i], mean_bar[i], by_dispersion = count_at_least(least[i], mean[i], dispersion, 1)
            dispersion_bar += by_dispersion
        elif most[i] > least[i]:
            terms[i], mean_bar[i], by_dispersion = count_in_range(least[i], most[i], max(mean[i], 0.0), dispersion, 1)
            dispersion_bar += by_dispersion
        else:
            term, mean_bar[i], by_size = count_term(least[i], max(mean[i], 0.0), dispersion, remainder)
            terms[i] = term + constants[i]
            size_bar += by_size
    if dispersion < count_vectors.LEAST_DISPERSION:
        return dispersion_bar
    return dispersion_bar - size_bar * size * size


@helper
def _in_vectors(
    count: int, least: Any, most: Any, constants: Any, dispersion: float, mean: Any, terms: Any, mean_bar: Any
) -> float:
    """The same for all the rows. The last vector goes back over some rows, so that it is full."""
    size, is_poisson = 1.0 / dispersion, dispersion < count_vectors.LEAST_DISPERSION
    remainder, size_bar, dispersion_bar = stirling_remainder(size), 0.0, 0.0
    for first_new in range(0, count, LANES):
        row = min(first_new, count - LANES)
        y, mu = rows_from(least, row)[0], rows_from(mean, row)[0]
        if not count_vectors.are_ordinary(y, rows_from(most, row)[0], mu):
            end = row + LANES
            dispersion_bar += _one_by_one(first_new, end, least, most, constants, dispersion, mean, terms, mean_bar)
            continue
        if is_poisson:
            term, by_mean = y * elementary.log(mu) - mu, y / mu - 1.0
        else:
            term, by_mean, by_size = count_vectors.count_terms(y, mu, dispersion, remainder)
            size_bar += where(count_vectors.lane_numbers() >= first_new - row, by_size, 0.0)
        rows_from(terms, row)[0], rows_from(mean_bar, row)[0] = term + rows_from(constants, row)[0], by_mean
    if is_poisson:
        return dispersion_bar
    return dispersion_bar - sum_of(size_bar) * size * size


class NegativeBinomial(NoiseFamily):
    name = "negative_binomial"
    keys: ClassVar = {"dispersion": "extra scatter"}
    is_discrete = True
    takes_ranges = True
    takes_lower_bounds = True
    log_density = staticmethod(negative_binomial_density)

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls({"dispersion": read_setting(section, "dispersion", _DISPERSION)})

    def __str__(self) -> str:
        return "negative binomial noise"

    def density_data(self, least: NDArray, most: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        return least, most, -scipy.special.gammaln(least + 1)

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate:
        """The count is negative binomial again, with the signal's variance in its dispersion."""
        mean = sp.Max(signal.mean, 0)
        extra = settings["dispersion"] * (mean**2 + signal.variance)
        return linear_update(signal, mean + extra, mean, [(signal.variance + extra) / (mean**2 + _LEAST_SQUARE)])

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = NOTHING_KNOWN,
    ) -> NDArray:
        rates = np.maximum(mean, 0.0)
        if "dispersion" in settings:
            dispersion = np.maximum(settings["dispersion"], _LEAST_DISPERSION)
            rates = rates * rng.gamma(1 / dispersion, dispersion, mean.shape)
        return rng.poisson(np.minimum(rates, 1e18)).astype(float)

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        return mean, mean + settings.get("dispersion", 0.0) * mean**2

    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        counts, mean = np.maximum(np.floor(values), 0.0), np.maximum(mean, 0.0)
        if "dispersion" in settings:
            size = 1 / np.maximum(settings["dispersion"], _LEAST_DISPERSION)
            chance = scipy.special.betaincc(counts + 1, size, mean / (size + mean))
        else:
            chance = scipy.special.pdtr(counts, mean)
        return np.where(values < 0, 0.0, chance)


class Poisson(NegativeBinomial):
    name = "poisson"

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls()

    def __str__(self) -> str:
        return "Poisson noise"

    def density_settings(self) -> dict[str, float | Prior]:
        return {"dispersion": 0.0}
