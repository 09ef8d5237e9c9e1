"""Independent counts: negative binomial, and Poisson as its limit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from estimation.observations.noise.count_densities import can_give, count_in_range, count_term, stirling_remainder
from estimation.observations.noise.family import NOTHING_KNOWN, NoiseFamily
from estimation.parameters.priors import Prior, read_setting
from simulators.language.sections import Section

_DISPERSION = Prior("Exponential", {"lam": 1.0})


def negative_binomial_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """The variance is mean + dispersion·mean². At dispersion 0 this is Poisson."""
    dispersion = settings[0]
    size = 1.0 / dispersion
    remainder, size_bar = stirling_remainder(size), 0.0
    for i in range(count):
        if not can_give(least[i], mean[i]):
            terms[i] = -math.inf
        elif most[i] > least[i]:
            terms[i], mean_bar[i], by_dispersion = count_in_range(least[i], most[i], max(mean[i], 0.0), dispersion, 1)
            settings_bar[0] += by_dispersion
        else:
            term, mean_bar[i], by_size = count_term(least[i], max(mean[i], 0.0), dispersion, remainder)
            terms[i] = term + constants[i]
            size_bar += by_size
    if dispersion >= 1e-100:
        settings_bar[0] -= size_bar * size * size


class NegativeBinomial(NoiseFamily):
    name = "negative_binomial"
    keys: ClassVar = {"dispersion": "extra scatter"}
    is_discrete = True
    log_density = staticmethod(negative_binomial_density)

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls({"dispersion": read_setting(section, "dispersion", _DISPERSION)})

    def __str__(self) -> str:
        return "negative binomial noise"

    def density_data(self, least: NDArray, most: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        return least, most, -gammaln(least + 1)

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
            dispersion = np.maximum(settings["dispersion"], 1e-12)
            rates = rates * rng.gamma(1 / dispersion, dispersion, mean.shape)
        return rng.poisson(np.minimum(rates, 1e18)).astype(float)


class Poisson(NegativeBinomial):
    name = "poisson"

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls()

    def __str__(self) -> str:
        return "Poisson noise"

    def density_settings(self) -> dict[str, float | Prior]:
        return {"dispersion": 0.0}
