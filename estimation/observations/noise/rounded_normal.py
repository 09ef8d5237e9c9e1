"""Counts that may scatter less than Poisson's do, such as a census of beds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise.family import NOTHING_KNOWN, read_absolute_sd
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments
from estimation.observations.noise.normal import Normal
from simulators.language.sections import Section

_FAR = 1e100
_ROUNDING_VARIANCE = 1 / 12
_WIDEST_SUMMED, _SUMMED_COUNTS = 3.0, 20  # an sd, and the counts on either side of the mean that then hold all chance


class RoundedNormal(Normal):
    """A normal value is rounded to the nearest whole number, and one below zero counts as zero."""

    name = "rounded_normal"
    keys: ClassVar = {"sd": "scatter"}
    is_discrete = True
    allows_negative = False

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        return cls({"sd": read_absolute_sd(section, values)})

    def __str__(self) -> str:
        return "normal noise, rounded to a count"

    def density_data(self, least: NDArray, most: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """To the normal density, each count is a range."""
        return np.where(least == 0, -_FAR, least - 0.5), most + 0.5, np.zeros(len(least))

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate | None:
        return super().kalman_update(
            signal._replace(value_variance=signal.value_variance + _ROUNDING_VARIANCE), settings
        )

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = NOTHING_KNOWN,
    ) -> NDArray:
        return np.maximum(np.round(super().sample(mean, settings, rng)), 0.0) + 0.0  # with no −0

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        """Those of a wide noise leave out what zero cuts off."""
        nearest, first, second = np.round(mean), np.zeros(mean.shape), np.zeros(mean.shape)
        for step in range(-_SUMMED_COUNTS, _SUMMED_COUNTS + 1):
            chance = self.cdf(nearest + step, mean, settings) - self.cdf(nearest + step - 1, mean, settings)
            first, second = first + chance * step, second + chance * step**2
        is_summed, wide_variance = settings["sd"] <= _WIDEST_SUMMED, settings["sd"] ** 2 + _ROUNDING_VARIANCE
        return np.where(is_summed, nearest + first, mean), np.where(is_summed, second - first**2, wide_variance)

    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return np.where(values < 0, 0.0, super().cdf(np.floor(values) + 0.5, mean, settings))
