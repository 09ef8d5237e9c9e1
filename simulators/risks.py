"""Ways to sum up the costs of many draws in one number."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError
from simulators.language.sections import is_number


@dataclass(frozen=True)
class Risk:
    """The conditional value at risk: the mean cost of the draws beyond the quantile ``level``. At 0, of them all."""

    level: float = 0.0

    @classmethod
    def of(cls, text: str, place: str = "risk") -> Risk:
        kind, _, number = (part.strip() for part in str(text).lower().partition(":"))
        level = math.nan
        if kind == "mean" and not number:
            level = 0.0
        elif kind == "cvar":
            with suppress(ValueError):
                level = float(number)
        if not 0 <= level < 1:
            remedy = "Give mean, or cvar:0.9 for the mean of the worst 10% of the draws."
            raise InputError.at(place, f"{text!r} is not a measure of risk.", remedy)
        return cls(level)

    def __str__(self) -> str:
        return "mean" if self.is_mean else f"cvar:{self.level:g}"

    @property
    def is_mean(self) -> bool:
        return self.level == 0

    def weights(self, costs: NDArray) -> NDArray:
        shares = np.clip(np.arange(len(costs) + 1) / len(costs) - self.level, 0, None) / (1 - self.level)
        return by_rank(costs, np.diff(shares))

    def value(self, costs: NDArray) -> float:
        return float(self.weights(costs) @ costs)

    def terms(self, costs: NDArray) -> NDArray:
        """Return numbers whose mean is the value, and whose scatter gives its error (Rockafellar and Uryasev 2000)."""
        edge = np.quantile(costs, self.level, method="inverted_cdf")
        return edge + np.maximum(costs - edge, 0) / (1 - self.level)


def by_rank(values: NDArray, weights: NDArray) -> NDArray:
    """Give the first weight to the least value, and so on."""
    ranked_weights = np.empty(len(values))
    ranked_weights[np.argsort(values, kind="stable")] = weights
    return ranked_weights


def check_chance(chance: float, place: str = "chance") -> float:
    if not (is_number(chance) and 0 < chance < 1):
        raise InputError.at(place, f"{chance!r} is not above 0 and below 1.", "Give a share, such as 0.95.")
    return float(chance)
