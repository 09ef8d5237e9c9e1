"""A parameter that differs between regions, about a typical value that they share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.block import ParameterBlock, PymcVariables
from estimation.parameters.priors import Prior
from estimation.parameters.unknown import LINEAR, LOGIT, Unknown
from simulators.language.strata.names import element_name, split_name

if TYPE_CHECKING:
    from simulators.kernels.runtime.tables import BoundFunction


@dataclass(frozen=True)
class Pooled(ParameterBlock):
    """A region's value is normal about the typical one, with the sd ``spread``.

    That is on the scale that the prior's support gives: of the logarithm, the logit, or the value itself. The
    ``regional`` unknown's prior becomes the typical value's. ``members`` are its places among all regions' unknowns.
    """

    name: str
    regional: Unknown
    spread: float | Prior
    members: tuple[int, ...]

    @property
    def unknowns(self) -> list[Unknown]:
        description = f"{self.regional.description or self.name}, in a typical region"
        return [Unknown(self._name_of("typical"), self.regional.prior, description)]

    @property
    def hyperparameters(self) -> list[Unknown]:
        if not isinstance(self.spread, Prior):
            return []
        description = f"standard deviation between regions of {scale_of(self.name, self.regional)}"
        return [Unknown(self._name_of("spread"), self.spread, description)]

    def _name_of(self, part: str) -> str:
        array, levels = split_name(self.name)
        return element_name(f"{array}_{part}", levels)

    @property
    def median_spread(self) -> float:
        return self.spread.median if isinstance(self.spread, Prior) else self.spread

    @property
    def factor(self) -> float:
        """A deviation of 1, on the unbounded scale. Without bounds, that scale's unit is the prior's own spread."""
        assert self.regional.prior is not None
        return 1 / self.regional.prior.spread if self.regional.transform == LINEAR else 1.0

    def dependence(self, first: int, first_hyperparameter: int | None) -> BoundFunction:
        from estimation.parameters.normal_differences import (  # the kernels are slow to import
            FIXED,
            Deviation,
            deviations,
        )

        sd_place = FIXED if first_hyperparameter is None or not self.hyperparameters else first_hyperparameter
        return deviations(
            [Deviation(member, first, 0.0, sd_place, self.median_spread, self.factor) for member in self.members]
        )

    def effects(self, first: int) -> NDArray:
        return np.array(self.members)

    def in_pymc(self, variables: PymcVariables) -> Any:
        """Return the typical value and the spread, which each region's own variable then rests on."""
        typical = variables.with_prior(self.unknowns[0])
        return typical, variables.with_prior(self.hyperparameters[0]) if self.hyperparameters else self.median_spread


def scale_of(name: str, unknown: Unknown) -> str:
    """Say on which scale a parameter with this ``unknown``'s support is pooled."""
    if unknown.transform == LINEAR:
        return name
    if unknown.transform == LOGIT:
        return f"the logit of {name}"
    bound = min(unknown.support, key=abs)  # the other is infinite
    if bound:
        return f"the logarithm of ({name}'s distance from {bound:g})"
    return f"the logarithm of {name}"
