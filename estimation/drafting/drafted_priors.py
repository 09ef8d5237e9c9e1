"""Priors as a draft writes them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import betaincinv, logit

Range = tuple[float, float]


def rounded(value: float, digits: int = 2) -> float:
    number = float(f"{value:.{digits}g}")
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def around(value: float, factor: float) -> Range:
    return value / factor, value * factor


def middle(bounds: Range) -> float:
    return math.sqrt(bounds[0] * bounds[1])


def between(bounds: Range) -> dict[str, Any]:
    return {"between": [rounded(bound) for bound in bounds]}


def share_between(bounds: Range) -> dict[str, Any]:
    """Return a prior with this 95% range that stays below 1. For a small share, a lognormal does."""
    lower, upper = bounds
    if upper**2 < lower:  # 1 is then over 5 sds out
        return between(bounds)
    return beta_between(bounds)


def beta_between(bounds: Range) -> dict[str, Any]:
    lower, upper = bounds

    def misses(logs: np.ndarray) -> np.ndarray:
        return logit(betaincinv(*np.exp(logs), [0.025, 0.975])) - logit([lower, min(upper, 0.9999)])

    alpha, beta = np.exp(least_squares(misses, np.log([2.0, 2.0])).x)
    return {"prior": "Beta", "alpha": rounded(alpha), "beta": rounded(beta)}


def range_of_share(entry: dict[str, Any]) -> Range:
    """Return the 95% range of a prior that :func:`share_between` or :func:`between` wrote."""
    lower, upper = entry.get("between") or betaincinv(entry["alpha"], entry["beta"], [0.025, 0.975])
    return float(lower), float(upper)


def in_percent(bounds: Range) -> str:
    return " to ".join(f"{rounded(100 * bound, 3):g}%" for bound in bounds)
