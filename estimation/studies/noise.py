"""How observations scatter about the model: the choice of family, and random draws from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.studies.correlated_counts import sample_counts
from estimation.studies.priors import Prior, read_setting
from simulators.language.sections import Section

FAMILIES = ("negative_binomial", "poisson", "normal", "lognormal")
NOISE_KEYS = ("noise", "dispersion", "sd", "autocorrelated", "rho")

_FAR_BELOW = 1e100
_DEFAULT_DISPERSION = Prior("Exponential", {"lam": 1.0})
_DEFAULT_LOG_SD = Prior("HalfNormal", {"sigma": 1.0})
_DEFAULT_RHO = Prior("Uniform", {"lower": 0.0, "upper": 1.0})


@dataclass(frozen=True)
class Noise:
    """A family and its settings: ``dispersion`` or ``sd``, and ``rho`` where errors are autocorrelated.

    For ``lognormal``, log(y + shift) is normal, and the model gives the median of y, or with ``about_mean`` its mean.
    Beside the ``FAMILIES`` that a study can name, autocorrelated whole numbers are ``correlated_counts``.
    """

    family: str
    settings: dict[str, float | Prior] = field(default_factory=dict)
    shift: float = 0.0
    about_mean: bool = False

    def __str__(self) -> str:
        if self.family == "correlated_counts":
            return "autocorrelated negative binomial noise"
        if "rho" in self.settings:
            return "AR(1) errors" + (" on the log scale" if self.family == "lognormal" else "")
        return f"{self.family.replace('_', ' ').replace('poisson', 'Poisson')} noise"

    @property
    def is_discrete(self) -> bool:
        return self.family in ("poisson", "negative_binomial", "correlated_counts")

    def scaled(self, values: NDArray) -> NDArray:
        """Return values on the scale on which normal or lognormal errors are normal."""
        return np.log(np.maximum(values + self.shift, 1e-300)) if self.family == "lognormal" else values

    def scaled_range(self, lower: NDArray, upper: NDArray) -> tuple[NDArray, NDArray]:
        """Scale the ends of suppressed values. Whole numbers stand for all that rounds to them, and 0 for all below."""
        censored = upper > lower
        half = 0.5 * censored * bool(np.all(lower % 1 == 0) and np.all(upper % 1 == 0))
        return np.where(censored & (lower == 0), -_FAR_BELOW, self.scaled(lower - half)), self.scaled(upper + half)

    def standardised(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return (self.scaled(values) - self._centre(mean, settings)) / settings["sd"]

    def from_standard(self, errors: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Undo :meth:`standardised`."""
        scaled = self._centre(mean, settings) + errors * settings["sd"]
        return np.maximum(np.exp(np.minimum(scaled, 700)) - self.shift, 0.0) if self.family == "lognormal" else scaled

    def _centre(self, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return self.scaled(mean) - settings["sd"] ** 2 / 2 if self.about_mean else self.scaled(mean)

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        known: tuple[NDArray, NDArray] = (np.empty(0), np.empty(0)),
    ) -> NDArray:
        """Draw [draw, row]. ``gaps`` are the periods from the row before, by default 1.

        Autocorrelated errors go on from the rows before: from the least and most that is ``known`` of the first rows,
        which are thus drawn one step ahead, and after those from the draws.
        """
        gaps = np.ones(mean.shape[1]) if gaps is None else gaps
        if self.family == "correlated_counts":
            sd, rho = (np.broadcast_to(np.ravel(settings[key]), len(mean)) for key in ("sd", "rho"))
            return sample_counts(mean, sd, rho, gaps, known, rng)
        if self.is_discrete:
            mean = np.maximum(mean, 0.0)
            if self.family == "negative_binomial":
                dispersion = np.maximum(settings["dispersion"], 1e-12)
                mean = mean * rng.gamma(1 / dispersion, dispersion, mean.shape)
            return rng.poisson(np.minimum(mean, 1e18)).astype(float)
        errors = rng.standard_normal(mean.shape)
        if "rho" in settings:
            least, most = known
            seen = self.standardised(np.where(least == most, least, np.nan), mean[:, : len(least)], settings)
            before, since = np.zeros(len(mean)), np.inf
            for row, gap in enumerate(gaps):
                since += gap
                correlation = np.ravel(settings["rho"]) ** since
                errors[:, row] = correlation * before + np.sqrt(1 - correlation**2) * errors[:, row]
                if row >= len(least):
                    before, since = errors[:, row], 0.0
                elif least[row] == most[row]:
                    before, since = seen[:, row], 0.0
        return self.from_standard(errors, mean, settings)


def read_noise(section: Section, values: NDArray, drifting_level: bool) -> Noise:
    """Choose the noise for observed ``values``. A level in a study with a varying rate is a ``drifting_level``."""
    named, autocorrelated = section.choice("noise", FAMILIES, "a kind of noise"), section.flag("autocorrelated")
    if autocorrelated is None:
        autocorrelated = drifting_level and named is None and "dispersion" not in section
    seen = values[~np.isnan(values)]
    family = named or "negative_binomial"
    if autocorrelated and family == "negative_binomial":
        family = "correlated_counts" if named or np.all(seen == np.round(seen)) else "lognormal"
    if autocorrelated and family == "poisson":
        section.complain("autocorrelated", "Poisson noise cannot be autocorrelated.", "Remove 'noise', or this key.")
    settings: dict[str, float | Prior] = {}
    if family == "negative_binomial":
        settings["dispersion"] = read_setting(section, "dispersion", _DEFAULT_DISPERSION)
    elif family != "poisson":
        size = float(np.abs(seen).max(initial=0.0)) or 1.0
        default = Prior("HalfNormal", {"sigma": size / 2}) if family == "normal" else _DEFAULT_LOG_SD
        settings["sd"] = read_setting(section, "sd", default)
    if autocorrelated:
        settings["rho"] = read_setting(section, "rho", _DEFAULT_RHO, upper=1.0)
    chosen_by_us = family == "lognormal" and named is None
    shift = float(seen[seen > 0].min() / 2) if chosen_by_us and (seen == 0).any() else 0.0
    noise = Noise(family, settings, shift, about_mean=chosen_by_us)
    for key in {"dispersion", "sd", "rho"} & section.data.keys() - settings.keys():
        section.complain(key, f"{key!r} has no meaning with {noise}.", "Remove it, or set 'noise' or 'autocorrelated'.")
    return noise


def check_values(noise: Noise, values: NDArray, refuse: Callable[[NDArray, str, str], None]) -> None:
    if noise.family != "normal":
        remedy = 'Correct it, empty the cell to leave it out, or set noise = "normal".'
        refuse(values < 0, f"{{}} is below zero, which {noise} cannot give.", remedy)
    if noise.is_discrete:
        remedy = 'If these are not counts, set noise = "normal" or "lognormal".'
        refuse(np.abs(values - np.round(values)) > 0, f"{{}} is not a whole number, as {noise} needs.", remedy)
    elif noise.family == "lognormal" and not noise.shift:
        refuse(values == 0, "lognormal noise cannot give zero.", "Use another kind of noise, or empty the cell.")
