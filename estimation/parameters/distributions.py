"""scipy's distributions, with the usual priors' quantiles and densities at hand: scipy.stats is slow to import."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LEAST_MASS = 1e-3  # a normal that is cut further out needs scipy's care with its tail


class _Standard(NamedTuple):
    """A family at location 0 and scale 1. ``logpdf`` need only hold between the ends."""

    lower: float
    upper: float
    ppf: Callable[[Any], Any]
    logpdf: Callable[[Any], Any]


def _cut_normal(lower: float, upper: float) -> _Standard | None:
    ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
    mass = ndtr(upper) - ndtr(lower)
    if not mass > _LEAST_MASS:
        return None

    def ppf(share: Any) -> Any:
        below, above = ndtr(lower) + share * mass, ndtr(-upper) + (1 - share) * mass
        return np.where(below < 0.5, ndtri(below), -ndtri(above))

    return _Standard(lower, upper, ppf, lambda z: -z * z / 2 - _LOG_ROOT_TWO_PI - math.log(mass))


def _log_normal(sigma: float) -> _Standard | None:
    def logpdf(z: Any) -> Any:
        return np.where(z > 0, -((np.log(z) / sigma) ** 2) / 2 - np.log(sigma * z) - _LOG_ROOT_TWO_PI, -np.inf)

    if not sigma > 0:
        return None
    return _Standard(0.0, math.inf, lambda share: np.exp(sigma * scipy.special.ndtri(share)), logpdf)


def _logit_normal(a: float, b: float) -> _Standard | None:
    """a + b·logit(z) is a standard normal."""

    def logpdf(z: Any) -> Any:
        normal = a + b * scipy.special.logit(z)
        return np.where((z > 0) & (z < 1), -normal * normal / 2 - _LOG_ROOT_TWO_PI + np.log(b / (z * (1 - z))), -np.inf)

    if not b > 0:
        return None
    return _Standard(0.0, 1.0, lambda share: scipy.special.expit((scipy.special.ndtri(share) - a) / b), logpdf)


def _beta(a: float, b: float) -> _Standard | None:
    def logpdf(z: Any) -> Any:
        return scipy.special.xlogy(a - 1, z) + scipy.special.xlog1py(b - 1, -z) - scipy.special.betaln(a, b)

    if not (a > 0 and b > 0):
        return None
    return _Standard(0.0, 1.0, lambda share: scipy.special.betaincinv(a, b, share), logpdf)


def _gamma(shape: float) -> _Standard | None:
    def logpdf(z: Any) -> Any:
        return scipy.special.xlogy(shape - 1, z) - z - scipy.special.gammaln(shape)

    if not shape > 0:
        return None
    return _Standard(0.0, math.inf, lambda share: scipy.special.gammaincinv(shape, share), logpdf)


_AT_HAND: dict[str, Callable[..., _Standard | None]] = {
    "norm": lambda: _cut_normal(-math.inf, math.inf),
    "halfnorm": lambda: _cut_normal(0.0, math.inf),
    "truncnorm": _cut_normal,
    "lognorm": _log_normal,
    "johnsonsb": _logit_normal,
    "uniform": lambda: _Standard(0.0, 1.0, lambda share: share, np.zeros_like),
    "beta": _beta,
    "gamma": _gamma,
    "expon": lambda: _gamma(1.0),
}


@dataclass(frozen=True)
class Distribution:
    """``scipy.stats.<family>(*shapes, loc, scale)``, which is ``in_scipy``."""

    family: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    @cached_property
    def in_scipy(self) -> Any:
        with np.errstate(all="ignore"):
            return getattr(scipy.stats, self.family)(*self.shapes, loc=self.loc, scale=self.scale)

    def support(self) -> tuple[float, float]:
        standard = self._standard()
        if standard is None:
            return self.in_scipy.support()
        return self.loc + self.scale * standard.lower, self.loc + self.scale * standard.upper

    def ppf(self, shares: Any) -> Any:
        """Return the values below which these shares lie."""
        standard, shares = self._standard(), np.asarray(shares, dtype=float)
        if standard is None or not np.all((shares > 0) & (shares < 1)):
            return self.in_scipy.ppf(shares)
        with np.errstate(all="ignore"):
            return self.loc + self.scale * np.clip(standard.ppf(shares), standard.lower, standard.upper)

    def logpdf(self, values: Any) -> Any:
        standard = self._standard()
        if standard is None:
            return self.in_scipy.logpdf(values)
        z = (np.asarray(values, dtype=float) - self.loc) / self.scale
        with np.errstate(all="ignore"):
            is_outside = (z < standard.lower) | (z > standard.upper)
            return np.where(is_outside, -np.inf, standard.logpdf(z)) - np.log(self.scale)

    def _standard(self) -> _Standard | None:
        if self.family in _AT_HAND and 0 < self.scale < math.inf:
            return _AT_HAND[self.family](*self.shapes)
        return None
