"""The priors of a ``pymc.Model``, for one study or for all of a study's regions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.libraries import quietly, variable_name
from estimation.inference.pymc_model.distributions import (
    AboutTypical,
    FromTypical,
    Named,
    Unbounded,
    log_autoregression,
    log_random_walk,
)
from estimation.inference.pymc_model.names import parameter_names
from estimation.inference.unknowns import Unknowns, pooled_blocks
from estimation.parameters.block import ParameterBlock
from estimation.parameters.priors import Prior
from estimation.parameters.unknown import Unknown

with quietly():
    import pymc as pm
    import pytensor.tensor as pt


class Priors:
    """Adds the variables of each block to the ``model``. ``regions`` names each of the ``studies``, if there are any.

    A parameter that is alike in all regions is one variable, with a dimension for them. Any other, such as a walk
    that is longer in some, has a variable ``NAME in REGION`` for each. A pooled fit's draws are named by the same
    rule, and must be: PyMC draws from its prior any variable that it does not find among them.

    Attributes
    ----------
    thetas
        Each study's vector of unknowns.
    sources
        The names of the unknowns that each free variable holds.
    """

    def __init__(self, model: Any, studies: Sequence[Unknowns], regions: Sequence[str] | None) -> None:
        self.model, self.regions = model, regions
        self.sources: dict[str, list[str]] = {}
        self._reserved = {name for study in studies for name in parameter_names(study)}
        self._priors = [{item.name: item.prior for item in (*study.items, *study.hyperparameters)} for study in studies]
        self._pooled, self._hierarchies = {}, dict[str, tuple[Any, Any]]()
        if regions is not None:
            self.region_dim = self.add_dim("region", regions)
            self._pooled = {block.regional.name: block for block in pooled_blocks(studies, [0] * len(studies))}
        blocks = [{block.name: block for block, _ in study.estimated_blocks} for study in studies]
        values: list[dict[str, Any]] = [{} for _ in studies]
        for name in dict.fromkeys(name for in_study in blocks for name in in_study):
            members = {index: in_study[name] for index, in_study in enumerate(blocks) if name in in_study}
            for index, value in self._add_block(members, len(studies)).items():
                values[index][name] = value
        self.thetas = [
            pt.concatenate([np.empty(0), *(in_study[name] for name in names)])
            for in_study, names in zip(values, blocks, strict=True)
        ]

    @property
    def taken_names(self) -> set[str]:
        """Those of the parameters, and of the variables and dimensions so far."""
        return {*self._reserved, *self.model.named_vars, *self.model.coords}

    def unused_name(self, wanted: str) -> str:
        while wanted in self.taken_names:
            wanted += "_"
        return wanted

    def add_dim(self, wanted: str, coordinates: Sequence | NDArray) -> str:
        name = self.unused_name(wanted)
        self.model.add_coord(name, list(coordinates))
        return name

    def prior_in(self, index: int, unknown: Unknown) -> Prior:
        prior = self._priors[index][unknown.name]
        assert prior is not None
        return prior

    def hierarchy_above(self, unknown: Unknown) -> tuple[Any, Any] | None:
        """Return the typical value and the spread of an unknown that is pooled."""
        if unknown.name in self._pooled and unknown.name not in self._hierarchies:
            self._hierarchies[unknown.name] = self._pooled[unknown.name].in_pymc(_Variables(self, members=[]))
        return self._hierarchies.get(unknown.name)

    def is_alike_in_all(self, unknown: Unknown) -> bool:
        return len({_prior_form(priors.get(unknown.name)) for priors in self._priors}) == 1

    def in_all_regions(self, unknown: Unknown) -> Any:
        """Return the one variable of an unknown that is alike in all regions. The first call adds it."""
        if unknown.name not in self.sources:
            _Variables(self, list(range(len(self._priors))), together=True).with_prior(unknown)
        return self.model[unknown.name]

    def _add_block(self, members: Mapping[int, ParameterBlock], study_count: int) -> dict[int, Any]:
        """Return a parameter's unknowns in each of the studies that have it, by their indices."""
        first = next(iter(members.values()))
        if self.regions is None:
            return {0: first.in_pymc(_Variables(self, members=[]))}
        if len(members) == study_count and len({_form(block) for block in members.values()}) == 1:
            together = first.in_pymc(_Variables(self, list(members), together=True))
            return {index: together[index] for index in members}
        return {index: block.in_pymc(_Variables(self, [index])) for index, block in members.items()}


def _form(block: ParameterBlock) -> tuple:
    return type(block), *(_prior_form(unknown.prior) for unknown in (*block.unknowns, *block.hyperparameters))


def _prior_form(prior: Prior | None) -> tuple[str, ...] | None:
    """Priors of one form differ in their arguments' values alone."""
    return None if prior is None else (prior.name, *prior.arguments)


class _Variables:
    """One block's ``PymcVariables``: for all regions ``together``, for the one in ``members``, or for no region."""

    def __init__(self, priors: Priors, members: list[int], together: bool = False) -> None:
        self._all, self._members = priors, members
        self._dims = (priors.region_dim,) if together else ()
        self._shape = (len(members),) if together else ()
        self._ending = ""
        if members and not together and priors.regions is not None:
            self._ending = f" in {variable_name(priors.regions[members[0]])}"

    def with_prior(self, unknown: Unknown) -> Any:
        if self._ending and self._all.is_alike_in_all(unknown):  # such as the step sd of walks of different lengths
            return self._all.in_all_regions(unknown)[self._members[0]]
        name, (distribution, arguments) = unknown.name + self._ending, self._distribution(unknown)
        if name in self._all.sources:  # a typical value, which each of its levels asks for
            return self._all.model[name]
        self._all.sources[name] = [unknown.name]
        if isinstance(distribution, AboutTypical):
            return distribution.variable(name, *arguments, shape=self._shape, dims=self._dims)
        by_key = dict(zip(distribution.keys, arguments, strict=True))
        if distribution.name == "LogitNormal":  # PyMC gives it no transform, so a sampler would run into its bounds
            by_key["default_transform"] = distribution.transform
        return getattr(pm, distribution.name)(name, **by_key, shape=self._shape, dims=self._dims)

    def about_typical(self, unknown: Unknown, typical: Any, spread: Any) -> Any:
        name, scale = unknown.name + self._ending, Unbounded(*unknown.support)
        self._all.sources[name] = [unknown.name]
        unit = unknown.typical_prior.spread if unknown.typical_prior and not scale.has_bound else 1.0
        options = {"shape": self._shape, "dims": self._dims, "default_transform": FromTypical(scale, unit)}
        return AboutTypical(scale).variable(name, self._for_each(typical), self._for_each(spread), **options)

    def log_random_walk(self, name: str, knots: Sequence[Unknown], times: NDArray, sd: Any) -> Any:
        name, options = self._add_curve(name, knots, times)
        median = np.reshape([prior.median for prior in self._priors_of(knots[0])], self._shape)
        first, arguments = self._distribution(knots[0])
        return log_random_walk(name, first, arguments, median, self._for_each(sd), len(times), **options)

    def log_autoregression(
        self, name: str, knots: Sequence[Unknown], times: NDArray, level: Any, sd: Any, half_life: Any
    ) -> Any:
        name, options = self._add_curve(name, knots, times)
        return log_autoregression(name, times, *map(self._for_each, (level, sd, half_life)), **options)

    def _add_curve(self, name: str, knots: Sequence[Unknown], times: NDArray) -> tuple[str, dict[str, Any]]:
        """Return the name of its variable, and that one's shape and dimensions."""
        name += self._ending
        self._all.sources[name] = [knot.name for knot in knots]
        self._all.model.add_coord(f"{name} time", list(times))
        return name, {"shape": (*self._shape, len(times)), "dims": (*self._dims, f"{name} time")}

    def _distribution(self, unknown: Unknown) -> tuple[Named | AboutTypical, list[Any]]:
        """Return an unknown's distribution and its arguments."""
        transform = Unbounded(*unknown.support)
        if self._members and (hierarchy := self._all.hierarchy_above(unknown)) is not None:
            return AboutTypical(transform), [self._for_each(value) for value in hierarchy]
        priors = self._priors_of(unknown)
        keys = tuple(priors[0].arguments)
        arguments = [np.reshape([float(prior.arguments[key]) for prior in priors], self._shape) for key in keys]
        return Named(priors[0].name, keys, transform), arguments

    def _priors_of(self, unknown: Unknown) -> list[Prior]:
        assert unknown.prior is not None
        return [self._all.prior_in(index, unknown) for index in self._members] or [unknown.prior]

    def _for_each(self, value: Any) -> Any:
        """Return a number or a tensor with one value for each of the regions."""
        tensor = pt.as_tensor(value, dtype="float64")
        return tensor + np.zeros(self._shape) if self._shape else tensor
