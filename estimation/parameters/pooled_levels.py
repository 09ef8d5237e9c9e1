"""A parameter that differs between levels, such as ages, about a typical value that they share.

On the scale that the prior's support gives (the logarithm, the logit or the value itself), each level's value is normal
about the typical one. The typical value's block comes first, and is followed by one for each level.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.block import ParameterBlock, PymcVariables
from estimation.parameters.pooled import scale_of
from estimation.parameters.priors import Prior
from estimation.parameters.scalar import Scalar
from estimation.parameters.unknown import LINEAR, Unknown

if TYPE_CHECKING:
    from simulators.kernels.runtime.tables import BoundFunction


@dataclass(frozen=True)
class TypicalLevel(Scalar):
    """``members`` are the elements of the ``array`` that lie about it, with the sd ``spread``."""

    array: str
    members: tuple[str, ...]
    spread_name: str
    spread: float | Prior

    @property
    def unknowns(self) -> list[Unknown]:
        return [Unknown(self.name, self.prior, self.description, typical_prior=self.prior)]

    @property
    def hyperparameters(self) -> list[Unknown]:
        if not isinstance(self.spread, Prior):
            return []
        description = f"standard deviation between levels of {scale_of(self.array, self.unknowns[0])}"
        return [Unknown(self.spread_name, self.spread, description)]

    @property
    def followers(self) -> int:
        return len(self.members)

    @property
    def median_spread(self) -> float:
        return self.spread.median if isinstance(self.spread, Prior) else self.spread

    @property
    def held_spreads(self) -> dict[str, float]:
        return {self.spread_name: self.median_spread}

    def dependence(self, first: int, first_hyperparameter: int | None) -> BoundFunction:
        from estimation.parameters.normal_differences import about_typical  # the kernels are slow to import

        sd_place = first_hyperparameter if self.hyperparameters else None
        return about_typical(
            first, len(self.members), self.prior.support, sd_place, self.median_spread, self.effect_size
        )

    def effects(self, first: int) -> NDArray:
        return first + 1 + np.arange(len(self.members))

    @property
    def effect_size(self) -> float:
        """Without bounds, the unit of the unbounded scale is the prior's own spread."""
        return 1 / self.prior.spread if self.unknowns[0].transform == LINEAR else 1.0

    def with_dependence(self, values: NDArray, rng: np.random.Generator) -> NDArray:
        from estimation.parameters.transforms import Transform  # the kernels are slow to import

        spreads = self.spread
        if isinstance(spreads, Prior):
            spreads = spreads.distribution.ppf(rng.uniform(size=(len(values), 1)))
        transform = Transform(self.unknowns)
        deviations = spreads * self.effect_size * rng.standard_normal((len(values), len(self.members)))
        members = transform.constrain((transform.unconstrain(values[:, :1]) + deviations)[..., np.newaxis])
        return np.hstack([values[:, :1], members[..., 0]])


@dataclass(frozen=True)
class PooledLevel(ParameterBlock):
    dependence_name = "about the typical level"

    name: str
    description: str
    typical: TypicalLevel

    def describe(self) -> str:
        return f"about {self.typical.name}"

    @property
    def unknowns(self) -> list[Unknown]:
        after = 1 + self.typical.members.index(self.name)
        return [Unknown(self.name, None, self.description, typical_prior=self.typical.prior, after_typical=after)]

    def effects(self, first: int) -> NDArray:
        return np.empty(0, dtype=int)

    def at_quantiles(self, quantiles: NDArray) -> NDArray:
        return self.typical.at_quantiles(quantiles)

    def in_pymc(self, variables: PymcVariables) -> Any:
        typical = self.typical
        spread = variables.with_prior(typical.hyperparameters[0]) if typical.hyperparameters else typical.median_spread
        return variables.about_typical(self.unknowns[0], variables.with_prior(typical.unknowns[0]), spread)[..., None]

    def model_input(self, values: NDArray) -> NDArray:
        return values[:, 0]
