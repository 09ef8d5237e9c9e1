"""A parameter that is one number, with a prior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from estimation.parameters.block import ParameterBlock, PymcVariables
from estimation.parameters.priors import Prior
from estimation.parameters.unknown import Unknown


@dataclass(frozen=True)
class Scalar(ParameterBlock):
    name: str
    prior: Prior
    description: str

    def describe(self) -> str:
        return str(self.prior)

    @property
    def unknowns(self) -> list[Unknown]:
        return [Unknown.of_model(self.name, self.prior, self.description)]

    def in_pymc(self, variables: PymcVariables) -> Any:
        return variables.with_prior(self.unknowns[0])[..., None]

    def model_input(self, values: NDArray) -> NDArray | None:
        return values[:, 0]


class Setting(Scalar):
    """A number that describes how some data were observed, such as a dispersion. The model does not see it."""

    role = "observation"

    @property
    def unknowns(self) -> list[Unknown]:
        return [Unknown(self.name, self.prior, self.description)]

    def model_input(self, values: NDArray) -> None:
        return None


class EffectSetting(Setting):
    """A hazard ratio in individual records."""

    role = "effect"


class MeasuredSetting(Setting):
    """A setting whose prior is no belief, but what other data showed of it."""

    @property
    def unknowns(self) -> list[Unknown]:
        return [Unknown(self.name, self.prior, self.description, is_measured=True)]


@dataclass(frozen=True)
class FilteredLevel(Scalar):
    """Where a rate starts, or what it returns to, when its knots are left to a filter. ``label`` names the number."""

    role = "walk"

    label: str

    @property
    def variable_name(self) -> str:
        return self.label

    @property
    def unknowns(self) -> list[Unknown]:
        return [Unknown.of_model(self.variable_name, self.prior, self.description)]


class StepSetting(Setting):
    """The size of such a walk's steps, on which the filter's likelihood depends."""

    role = "walk"


class ReturnSetting(MeasuredSetting):
    """The sd or half-life of such a rate that returns to its level. Maximum likelihood heeds its prior too.

    Alone, the data seldom rule out a rate that strays far and never returns, and its level could then be anything.
    """

    role = "walk"
