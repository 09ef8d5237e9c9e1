"""Normal errors, independent or AR(1). Lognormal noise is the same on another scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.noise.family import (
    NOTHING_KNOWN,
    NoiseFamily,
    RowSampler,
    read_absolute_sd,
    read_correlation,
)
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments, linear_update
from estimation.parameters.priors import Prior
from simulators.compiler.marks import helper
from simulators.language.sections import Section

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_ROUNDING = 1e-9
_FAR = 1e100


@helper
def normal_range(low: float, high: float) -> tuple[float, float, float]:
    """Return the log-chance that a standard normal lies in a range, and its derivatives for the two ends."""
    near, far = (low, high) if low + high > 0.0 else (-high, -low)  # mirrored into the upper tail
    if near > 30.0:
        u = 1.0 / (near * near)
        hazard = near / (1.0 - u * (1.0 - u * (3.0 - u * (15.0 - u * 105.0))))
        term, by_near, by_far = -0.5 * near * near - math.log(hazard) - _HALF_LOG_2PI, -hazard, 0.0
    else:
        term = math.log(0.5 * (math.erfc(near / math.sqrt(2.0)) - math.erfc(far / math.sqrt(2.0))))
        by_near = -math.exp(-0.5 * near * near - _HALF_LOG_2PI - term)
        by_far = math.exp(-0.5 * far * far - _HALF_LOG_2PI - term)
    return (term, by_near, by_far) if low + high > 0.0 else (term, -by_far, -by_near)


def normal_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """Standardised errors follow an AR(1): given the one before, z is Normal(φ·z_before, 1 − φ²), with φ = rho^gap.

    On the log scale, the values are log(value + shift), and their centre is log(mean + shift) − about_mean·sd²/2. A
    suppressed value is taken alone, as a gap in the AR(1). A lower bound is taken given the last exact value.
    """
    sd, rho, on_log_scale, shift, about_mean = settings[0], settings[1], settings[2], settings[3], settings[4]
    sd_bar, rho_bar = 0.0, 0.0
    before, gap, z_before, by_mean_before, by_sd_before = -1, 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        centre, centre_slope = mean[i], 1.0
        if on_log_scale:
            if not (mean[i] + shift > 0.0 and mean[i] > -_ROUNDING):
                terms[i] = -math.inf
                continue
            centre, centre_slope = math.log(mean[i] + shift) - about_mean * sd * sd / 2.0, 1.0 / (mean[i] + shift)
        z = (least[i] - centre) / sd
        by_mean, by_sd = -centre_slope / sd, about_mean - z / sd
        gap += gaps[i]
        if least[i] < most[i] < math.inf:
            high = (most[i] - centre) / sd
            terms[i], by_low, by_high = normal_range(z, high)
            mean_bar[i] = (by_low + by_high) * by_mean
            sd_bar += by_low * by_sd + by_high * (about_mean - high / sd)
            continue
        phi = 0.0
        if before >= 0 and rho > 0.0:
            phi = rho if gap == 1.0 else rho**gap
        variance, innovation = 1.0 - phi * phi, z - phi * z_before
        if most[i] == math.inf:
            terms[i], by_low, _ = normal_range(innovation / math.sqrt(variance), _FAR)
            pull, is_density = -by_low / math.sqrt(variance), 0.0
        else:
            pull, is_density = innovation / variance, 1.0
            terms[i] = constants[i] - _HALF_LOG_2PI - 0.5 * math.log(sd * sd * variance) - 0.5 * innovation * pull
        mean_bar[i] = -pull * by_mean
        sd_bar -= pull * (by_sd - phi * by_sd_before) + is_density / sd
        if phi > 0.0:
            mean_bar[before] += pull * phi * by_mean_before
            rho_bar += (phi * (is_density - pull * innovation) / variance + pull * z_before) * gap * phi / rho
        if is_density:
            before, gap, z_before, by_mean_before, by_sd_before = i, 0.0, z, by_mean, by_sd
    settings_bar[0] += sd_bar
    settings_bar[1] += rho_bar


class Normal(NoiseFamily):
    name = "normal"
    keys: ClassVar = {"sd": "scatter", "rho": "correlation of successive errors"}
    allows_negative = True
    takes_ranges = True
    takes_lower_bounds = True
    log_density = staticmethod(normal_density)

    @classmethod
    def read(cls, section: Section, values: NDArray, autocorrelated: bool) -> Self:
        settings = {"sd": read_absolute_sd(section, values)}
        if autocorrelated:
            settings["rho"] = read_correlation(section)
        return cls(settings)

    def __str__(self) -> str:
        return "AR(1) errors" if self.is_autocorrelated else "normal noise"

    def density_settings(self) -> dict[str, float | Prior]:
        return {"sd": 0.0, "rho": 0.0, "on_log_scale": 0.0, "shift": 0.0, "about_mean": 0.0, **self.settings}

    def density_data(self, least: NDArray, most: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Whole ends of a range stand for all that rounds to them, and 0 for all below."""
        suppressed = most > least
        half = np.where(suppressed & np.all(least % 1 == 0) & np.all(most[most < np.inf] % 1 == 0), 0.5, 0.0)
        lower = np.where(suppressed & (least == 0), -_FAR, self._scaled(least - half))
        return lower, self._scaled(most + half), np.zeros(len(least))

    def kalman_update(self, signal: SignalMoments, settings: Mapping[str, sp.Expr]) -> KalmanUpdate | None:
        if self.is_autocorrelated:
            return None
        widened = {**settings, "sd": sp.sqrt(settings["sd"] ** 2 + signal.variance)}
        return linear_update(signal, settings["sd"] ** 2, signal.mean, list(widened.values()))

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
        before, since = np.zeros(1), np.inf  # the last error, and how many periods ago it was

        def draw(mean: NDArray, gaps: NDArray, known: tuple[NDArray, NDArray]) -> NDArray:
            nonlocal before, since
            errors = rng.standard_normal(mean.shape)
            if self.is_autocorrelated:
                least, most = known
                seen = self._standardised(np.where(least == most, least, np.nan), mean[:, : len(least)], settings)
                for row, gap in enumerate(gaps):
                    since += gap
                    correlation = np.ravel(settings["rho"]) ** since
                    errors[:, row] = correlation * before + np.sqrt(1 - correlation**2) * errors[:, row]
                    if row >= len(least):
                        before, since = errors[:, row], 0.0
                    elif least[row] == most[row]:
                        before, since = seen[:, row], 0.0
            return self._unscaled(self._centre(mean, settings) + errors * settings["sd"])

        return draw

    def moments(self, mean: NDArray, settings: Mapping[str, Any]) -> tuple[NDArray, NDArray]:
        return mean, np.ones_like(mean) * settings["sd"] ** 2

    def cdf(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return scipy.special.ndtr(self._standardised(values, mean, settings))

    def rounded_log_probability(
        self, least: NDArray, most: NDArray, gaps: NDArray, mean: NDArray, settings: Mapping[str, Any]
    ) -> NDArray:
        centre, sd = np.zeros(mean.shape), np.ones(mean.shape)
        if self.is_autocorrelated:
            exact, times = least == most, np.cumsum(gaps)
            before = np.append(-1, np.maximum.accumulate(np.where(exact, np.arange(len(least)), -1))[:-1])
            correlation = settings["rho"] ** np.where((before >= 0) & exact, times - times[before], np.inf)
            centre, sd = correlation * self._standardised(least, mean, settings)[:, before], np.sqrt(1 - correlation**2)
        low, high = ((self._standardised(end, mean, settings) - centre) / sd for end in (least - 0.5, most + 0.5))
        # Mirrored into the lower tail, where the logarithm of the distribution function is precise.
        near, far = np.where(low + high > 0, -low, high), np.where(low + high > 0, -high, low)
        with np.errstate(all="ignore"):
            return scipy.special.log_ndtr(near) + np.log(
                -np.expm1(scipy.special.log_ndtr(far) - scipy.special.log_ndtr(near))
            )

    def _scaled(self, values: NDArray) -> NDArray:
        """Return values on the scale on which the errors are normal."""
        return values

    def _unscaled(self, scaled: NDArray) -> NDArray:
        return scaled

    def _centre(self, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return self._scaled(mean)

    def _standardised(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return (self._scaled(values) - self._centre(mean, settings)) / settings["sd"]
