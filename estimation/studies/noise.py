"""How observations scatter about the model: the choice of family, and random draws from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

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

    For ``lognormal``, log(y + shift) is normal about log(mean + shift). With ``counts`` its variance is
    sd² + 1/(mean + 1), so that small counts are allowed the scatter that chance alone gives them.
    """

    family: str
    settings: dict[str, float | Prior] = field(default_factory=dict)
    shift: float = 0.0
    counts: bool = False

    def __str__(self) -> str:
        if "rho" in self.settings:
            return "AR(1) errors" + (" on the log scale" if self.family == "lognormal" else "")
        return f"{self.family.replace('_', ' ').replace('poisson', 'Poisson')} noise"

    @property
    def is_discrete(self) -> bool:
        return self.family in ("poisson", "negative_binomial")

    def scaled(self, values: NDArray) -> NDArray:
        """Return values on the scale on which normal or lognormal errors are normal."""
        return np.log(np.maximum(values + self.shift, 1e-300)) if self.family == "lognormal" else values

    def scaled_range(self, lower: NDArray, upper: NDArray) -> tuple[NDArray, NDArray]:
        """Scale the ends of suppressed values. Whole numbers stand for all that rounds to them, and 0 for all below."""
        censored = upper > lower
        half = 0.5 * censored * bool(np.all(lower % 1 == 0) and np.all(upper % 1 == 0))
        return np.where(censored & (lower == 0), -_FAR_BELOW, self.scaled(lower - half)), self.scaled(upper + half)

    def spread(self, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Return the sd of normal or lognormal errors, on their scale."""
        return np.sqrt(settings["sd"] ** 2 + self.counts / (np.maximum(mean, 0.0) + 1))

    def standardised(self, values: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        return (self.scaled(values) - self.scaled(mean)) / self.spread(mean, settings)

    def from_standard(self, errors: NDArray, mean: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Undo :meth:`standardised`."""
        scaled = self.scaled(mean) + errors * self.spread(mean, settings)
        return np.maximum(np.exp(np.minimum(scaled, 700)) - self.shift, 0.0) if self.family == "lognormal" else scaled

    def sample(
        self,
        mean: NDArray,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        gaps: NDArray | None = None,
        last_error: NDArray | None = None,
    ) -> NDArray:
        """Draw [draw, observation]. Autocorrelated errors follow each other if the ``gaps``, in periods, are given.

        They then go on from ``last_error``, the standardised error one gap before the first.
        """
        if self.is_discrete:
            mean = np.maximum(mean, 0.0)
            if self.family == "negative_binomial":
                dispersion = np.maximum(settings["dispersion"], 1e-12)
                mean = mean * rng.gamma(1 / dispersion, dispersion, mean.shape)
            return rng.poisson(np.minimum(mean, 1e18)).astype(float)
        errors = rng.standard_normal(mean.shape)
        if gaps is not None and "rho" in settings:
            before = rng.standard_normal(len(mean)) if last_error is None else last_error
            for i, gap in enumerate(gaps):
                kept = np.ravel(settings["rho"]) ** gap
                before = errors[:, i] = kept * before + np.sqrt(1 - kept**2) * errors[:, i]
        return self.from_standard(errors, mean, settings)


def read_noise(section: Section, values: NDArray, drifting_level: bool) -> Noise:
    """Choose the noise for observed ``values``. A level in a study with a varying rate is a ``drifting_level``."""
    family, autocorrelated = section.choice("noise", FAMILIES, "a kind of noise"), section.flag("autocorrelated")
    if autocorrelated is None:
        autocorrelated = drifting_level and family is None and "dispersion" not in section
    shifted = autocorrelated and family is None
    family = family or ("lognormal" if autocorrelated else "negative_binomial")
    seen = values[~np.isnan(values)]
    if autocorrelated and family in ("poisson", "negative_binomial"):
        section.complain("autocorrelated", f"{family} noise cannot be autocorrelated.", "Remove 'noise', or this key.")
    settings: dict[str, float | Prior] = {}
    if family == "negative_binomial":
        settings["dispersion"] = read_setting(section, "dispersion", _DEFAULT_DISPERSION)
    elif family != "poisson":
        size = float(np.abs(seen).max(initial=0.0)) or 1.0
        default = _DEFAULT_LOG_SD if family == "lognormal" else Prior("HalfNormal", {"sigma": size / 2})
        settings["sd"] = read_setting(section, "sd", default)
    if autocorrelated:
        settings["rho"] = read_setting(section, "rho", _DEFAULT_RHO, upper=1.0)
    counts = shifted and bool(np.all(seen == np.round(seen)))
    shift = 1.0 if counts else float(seen[seen > 0].min() / 2) if shifted and (seen == 0).any() else 0.0
    noise = Noise(family, settings, shift, counts)
    for key in {"dispersion", "sd", "rho"} & section.data.keys() - settings.keys():
        section.complain(key, f"{key!r} has no meaning with {noise}.", "Remove it, or set 'noise' or 'autocorrelated'.")
    return noise


def check_values(noise: Noise, values: NDArray, refuse: Callable[[NDArray, str, str], None]) -> None:
    if noise.family != "normal":
        remedy = 'Correct it, empty the cell to leave it out, or set noise = "normal".'
        refuse(values < 0, f"{{}} is below zero, which {noise} cannot give.", remedy)
    if noise.family in ("poisson", "negative_binomial"):
        remedy = 'If these are not counts, set noise = "normal" or "lognormal".'
        refuse(np.abs(values - np.round(values)) > 0, f"{{}} is not a whole number, as {noise} needs.", remedy)
    elif noise.family == "lognormal" and not noise.shift:
        refuse(values == 0, "lognormal noise cannot give zero.", "Use another kind of noise, or empty the cell.")
