"""How observations scatter about the model. A family is a subclass of ``NoiseFamily``, in any file of this folder."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimation.discovery import subclasses_by
from estimation.observations.noise.beta_binomial import BetaBinomial, BinomialOutOf
from estimation.observations.noise.correlated_counts import CorrelatedCounts
from estimation.observations.noise.family import NoiseFamily
from estimation.observations.noise.lognormal import Lognormal, LognormalAboutMean
from estimation.observations.noise.negative_binomial import NegativeBinomial
from estimation.observations.noise.normal import Normal
from simulators.language.sections import Section

__all__ = ["FAMILIES", "NOISE_KEYS", "NoiseFamily", "independent_equivalent", "named_family", "read_noise"]


FAMILIES: dict[str, type[NoiseFamily]] = subclasses_by("name", NoiseFamily, __name__)
_FAMILIES_OUT_OF: dict[str, type[NoiseFamily]] = {"beta_binomial": BetaBinomial, "binomial": BinomialOutOf}
_SETTING_KEYS = tuple(dict.fromkeys(key for family in FAMILIES.values() for key in family.keys))
NOISE_KEYS = ("noise", "autocorrelated", *_SETTING_KEYS)


def named_family(section: Section) -> type[NoiseFamily] | None:
    """Return the family that a series names, if it names one. One with ``out_of`` always has its own kind."""
    if "out_of" in section:
        name = section.choice("noise", _FAMILIES_OUT_OF, "a kind of noise for counts with 'out_of'")
        return _FAMILIES_OUT_OF[name or "beta_binomial"]
    if section.data.get("noise") == "beta_binomial":
        section.complain("noise", "beta-binomial noise needs a denominator.", 'Name its column: out_of = "specimens".')
        return None
    name = section.choice("noise", FAMILIES, "a kind of noise")
    return None if name is None else FAMILIES[name]


def read_noise(section: Section, values: NDArray, drifting_level: bool) -> NoiseFamily:
    """Choose the noise for observed ``values``. A level in a study with a varying rate is a ``drifting_level``."""
    named, autocorrelated = named_family(section), section.flag("autocorrelated")
    if autocorrelated is None:
        autocorrelated = drifting_level and named is None and "dispersion" not in section
    seen, family = values[~np.isnan(values)], named or NegativeBinomial
    if autocorrelated and family is NegativeBinomial:
        family = CorrelatedCounts if named or np.all(seen == np.round(seen)) else LognormalAboutMean
    noise = family.read(section, seen, autocorrelated)
    if autocorrelated and not noise.is_autocorrelated:
        remedy = "Remove this key." if "out_of" in section else "Remove 'noise', or this key."
        section.complain("autocorrelated", f"{noise} cannot be autocorrelated.", remedy)
    for key in _SETTING_KEYS:
        if key in section and key not in noise.settings:
            remedy = "Remove it, or set 'noise' or 'autocorrelated'."
            section.complain(key, f"{key!r} has no meaning with {noise}.", remedy)
    return noise


def independent_equivalent(noise: NoiseFamily, settings: Mapping[str, float], rows: int) -> NoiseFamily:
    """Return independent noise under which a mean of so many rows is as uncertain as under autocorrelated ``noise``."""
    rho = settings["rho"]
    sd = settings["sd"] * math.sqrt(min((1 + rho) / max(1 - rho, 1e-9), rows))
    if noise.is_discrete:
        return NegativeBinomial({"dispersion": sd**2})
    if noise.allows_negative:
        return Normal({"sd": sd})
    return Lognormal({"sd": sd}, shift=getattr(noise, "shift", 0.0))
