"""Priors, under PyMC's names. Each has a scipy twin, so that checking a study and MLE need no PyMC."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from estimation.parameters.distributions import Distribution
from simulators.bands import Z95
from simulators.language.sections import Section


def _truncated_normal(
    mu: float = 0, sigma: float = 1, lower: float = -math.inf, upper: float = math.inf
) -> Distribution:
    return Distribution("truncnorm", ((lower - mu) / sigma, (upper - mu) / sigma), mu, sigma)


def _beta(mu: float, nu: float) -> Distribution:
    return Distribution("beta", (mu * nu, (1 - mu) * nu))


def _triangular(lower: float = 0, upper: float = 1, c: float = 0.5) -> Distribution:
    return Distribution("triang", ((c - lower) / (upper - lower),), lower, upper - lower)


# Each form takes PyMC's arguments.
_FORMS: dict[str, list[Any]] = {
    "Normal": [
        lambda mu=0, sigma=1: Distribution("norm", loc=mu, scale=sigma),
        lambda tau, mu=0: Distribution("norm", loc=mu, scale=tau**-0.5),
    ],
    "TruncatedNormal": [_truncated_normal],
    "HalfNormal": [
        lambda sigma=1: Distribution("halfnorm", scale=sigma),
        lambda tau: Distribution("halfnorm", scale=tau**-0.5),
    ],
    "LogNormal": [
        lambda mu=0, sigma=1: Distribution("lognorm", (sigma,), scale=np.exp(mu)),
        lambda tau, mu=0: Distribution("lognorm", (tau**-0.5,), scale=np.exp(mu)),
    ],
    "Uniform": [lambda lower=0, upper=1: Distribution("uniform", loc=lower, scale=upper - lower)],
    "Beta": [
        lambda alpha, beta: Distribution("beta", (alpha, beta)),
        lambda mu, sigma: _beta(mu, mu * (1 - mu) / sigma**2 - 1),
        _beta,
    ],
    "Gamma": [
        lambda alpha, beta: Distribution("gamma", (alpha,), scale=1 / beta),
        lambda mu, sigma: Distribution("gamma", ((mu / sigma) ** 2,), scale=sigma**2 / mu),
    ],
    "InverseGamma": [
        lambda alpha, beta: Distribution("invgamma", (alpha,), scale=beta),
        lambda mu, sigma: Distribution("invgamma", (2 + (mu / sigma) ** 2,), scale=mu * (1 + (mu / sigma) ** 2)),
    ],
    "Exponential": [lambda lam: Distribution("expon", scale=1 / lam), lambda scale: Distribution("expon", scale=scale)],
    "Weibull": [lambda alpha, beta: Distribution("weibull_min", (alpha,), scale=beta)],
    "StudentT": [lambda nu, mu=0, sigma=1: Distribution("t", (nu,), mu, sigma)],
    "HalfStudentT": [lambda nu, sigma=1: _Folded(Distribution("t", (nu,), scale=sigma))],
    "Cauchy": [lambda alpha, beta: Distribution("cauchy", loc=alpha, scale=beta)],
    "HalfCauchy": [lambda beta: Distribution("halfcauchy", scale=beta)],
    "Laplace": [lambda mu, b: Distribution("laplace", loc=mu, scale=b)],
    "Logistic": [lambda mu=0, s=1: Distribution("logistic", loc=mu, scale=s)],
    "LogitNormal": [lambda mu=0, sigma=1: Distribution("johnsonsb", (-mu / sigma, 1 / sigma))],
    "Triangular": [_triangular],
    "ChiSquared": [lambda nu: Distribution("chi2", (nu,))],
    "Gumbel": [lambda mu, beta: Distribution("gumbel_r", loc=mu, scale=beta)],
    "Pareto": [lambda alpha, m: Distribution("pareto", (alpha,), scale=m)],
    "SkewNormal": [lambda alpha=1, mu=0, sigma=1: Distribution("skewnorm", (alpha,), mu, sigma)],
    "Wald": [lambda mu, lam: Distribution("invgauss", (mu / lam,), scale=lam)],
}


def _cut_normal(mu: float = 0, sigma: float = 1, lower: float = -math.inf, upper: float = math.inf) -> tuple:
    below, above = map(NormalDist(mu, sigma).cdf, (lower, upper))
    return lower, NormalDist(mu, sigma).inv_cdf((below + above) / 2) if above - below > 1e-3 else math.nan, upper


# The usual priors' lower end, median and upper end, in their first forms: scipy.special is slow to import.
_OUTLINES: dict[str, Callable[..., tuple]] = {
    "Normal": _cut_normal,
    "TruncatedNormal": _cut_normal,
    "HalfNormal": lambda sigma=1: _cut_normal(0, sigma, 0.0),
    "LogNormal": lambda mu=0, sigma=1: (0.0, math.exp(mu), math.inf),
    "Uniform": lambda lower=0, upper=1: (lower, (lower + upper) / 2, upper),
    "Exponential": lambda lam: (0.0, math.log(2) / lam, math.inf),
}


@dataclass(frozen=True)
class _Folded:
    """The absolute value of a distribution that is symmetric about zero."""

    whole: Distribution

    def support(self) -> tuple[float, float]:
        return 0.0, self.whole.support()[1]

    def ppf(self, q: Any) -> Any:
        return self.whole.ppf((1 + np.asarray(q)) / 2)

    def logpdf(self, x: Any) -> Any:
        return self.whole.logpdf(x) + math.log(2)


def _arguments(form: Callable) -> dict[str, bool]:
    """Return whether each of a form's arguments is required."""
    return {p.name: p.default is p.empty for p in inspect.signature(form).parameters.values()}


def _matching_form(name: str, given: Mapping[str, float]) -> Callable | None:
    for form in _FORMS[name]:
        arguments = _arguments(form)
        if {key for key, required in arguments.items() if required} <= given.keys() <= arguments.keys():
            return form
    return None


@dataclass(frozen=True)
class Prior:
    """``pymc.<name>(**arguments)``."""

    name: str
    arguments: Mapping[str, float]
    wording: str = ""
    bounds: tuple[float, ...] = ()  # as given under ``between``

    @classmethod
    def between(cls, lower: float, upper: float) -> Prior:
        """The log-normal with this central 95% range."""
        mu, sigma = (math.log(lower) + math.log(upper)) / 2, (math.log(upper) - math.log(lower)) / (2 * Z95)
        return cls(
            "LogNormal", {"mu": mu, "sigma": sigma}, f"log-normal, 95% from {lower:g} to {upper:g}", (lower, upper)
        )

    @cached_property
    def distribution(self) -> Any:
        form = _matching_form(self.name, self.arguments)
        assert form is not None
        with np.errstate(all="ignore"):
            return form(**{key: np.float64(value) for key, value in self.arguments.items()})

    @cached_property
    def _outline(self) -> tuple[float, float, float]:
        if self.name in _OUTLINES and _matching_form(self.name, self.arguments) is _FORMS[self.name][0]:
            with suppress(ArithmeticError, ValueError):
                lower, median, upper = _OUTLINES[self.name](**self.arguments)
                if lower < median < upper:
                    return float(lower), float(median), float(upper)
        lower, upper = self.distribution.support()
        # Stated bounds are taken as written: scipy's come back through a division.
        lower, upper = self.arguments.get("lower", lower), self.arguments.get("upper", upper)
        return float(lower), float(self.distribution.ppf(0.5)), float(upper)

    @property
    def support(self) -> tuple[float, float]:
        return self._outline[0], self._outline[2]

    @property
    def median(self) -> float:
        return self._outline[1]

    @cached_property
    def spread(self) -> float:
        """Half the width of its central 68%, which for a normal is the sd."""
        return float(np.ptp(self.distribution.ppf([0.16, 0.84]))) / 2

    def __str__(self) -> str:
        return self.wording or f"{self.name}({', '.join(f'{k} = {v:.4g}' for k, v in self.arguments.items())})"


def read_prior(entry: Section, other_keys: Sequence[str] = ()) -> Prior | None:
    """Read ``between = [a, b]``, or ``prior = "Name"`` with its arguments."""
    if "prior" not in entry:
        entry.allow(("between", "prior", *other_keys))
        entry.require("between", "[0.1, 1.0]")
        bounds = entry.interval("between")
        if bounds and bounds[0] <= 0:
            remedy = f'Start it above zero, or write prior = "Uniform", lower = {bounds[0]:g}, upper = {bounds[1]:g}.'
            entry.complain("between", "this gives a log-normal prior, which cannot reach zero.", remedy)
            return None
        return Prior.between(*bounds) if bounds else None
    name = entry.choice("prior", _FORMS, "a distribution that can be a prior")
    if name is None:
        return None
    keys = list(dict.fromkeys(key for form in _FORMS[name] for key in _arguments(form)))
    entry.allow(("prior", *keys, *other_keys))
    numbers = {key: entry.number(key) for key in keys}
    given = {key: value for key, value in numbers.items() if value is not None}
    if len(given) < sum(key in entry for key in keys) or entry.data.keys() - {"prior", *keys, *other_keys}:
        return None
    prior = Prior(name, given)
    if _matching_form(name, given) is None:
        forms = "; or ".join(", ".join(_arguments(form)) for form in _FORMS[name])
        entry.complain(None, f"these arguments do not make a {name}.", f"Give {forms}.")
    elif given.get("sigma", 1) <= 0 or not math.isfinite(prior.median):
        entry.complain(None, f"{prior} is not a distribution.", "Scales must be positive, and lower below upper.")
    else:
        return prior
    return None


def read_setting(section: Section, key: str, default: Prior, upper: float = math.inf) -> float | Prior:
    """Read a positive setting, such as an sd, which a number fixes and a prior leaves to be estimated."""
    if key not in section:
        return default
    if section.is_table(key):
        prior = read_prior(section.table(key))
        if prior is None or (prior.support[0] >= 0 and prior.support[1] <= upper):
            return prior or default
        example = '"Beta", alpha = 2, beta = 2' if upper == 1 else '"HalfNormal", sigma = 1'
        section.complain(key, f"{prior} allows values that {key} cannot take.", f"Try prior = {example}.")
        return default
    value = section.number(key, positive=True)
    if value is not None and value >= upper:
        section.complain(key, f"{value:g} is not below {upper:g}.", f"Give a number between 0 and {upper:g}.")
    return default if value is None else value
