"""The vector of everything that a likelihood depends on, and the names of its parts."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.observations.observation import Observation
from estimation.parameters.block import ParameterBlock
from estimation.parameters.filtered_rate import FilteredRate
from estimation.parameters.pooled import Pooled
from estimation.parameters.priors import Prior
from estimation.parameters.scalar import (
    EffectSetting,
    FilteredLevel,
    MeasuredSetting,
    ReturnSetting,
    Setting,
    StepSetting,
)
from estimation.parameters.unknown import Unknown
from estimation.study.study import Study
from simulators.inputs import Curve, Draws
from simulators.reproduction import NextGeneration


class PlacedBlock(NamedTuple):
    block: ParameterBlock
    entries: slice


class Unknowns:
    """The unknowns of each of the study's parameter blocks in turn, and then the settings of its observations.

    Attributes
    ----------
    items
        One for each entry of the vector.
    hyperparameters
        Those on which only the priors depend. The sampler's vector has them after the ``items``.
    setting_places
        The entry of each estimated setting, by its observation's name and its key.
    filtered_rates
        The rates, named in ``filtered``, whose knots a filter integrates out. Each has only its level and what sets
        its steps here; :attr:`complete` has the knots.
    """

    def __init__(self, study: Study, filtered: Collection[str] = ()) -> None:
        self.study = study
        self.items: list[Unknown] = []
        self.hyperparameters: list[Unknown] = []
        self.blocks: list[PlacedBlock] = []
        self.setting_places: dict[tuple[str, str], int] = {}
        self.filtered_rates: list[FilteredRate] = []
        self._taken = {*study.model.adjustable_names, *study.derived}
        end = study.end
        for declared in study.blocks:
            block = declared.in_study(end, self._new_name)
            if block.name in filtered and (rate := block.as_filtered_rate()) is not None:
                self._add_filtered(rate)
            else:
                self._add(block)
        self._add_settings(study.observations)

    def __len__(self) -> int:
        return len(self.items)

    @property
    def names(self) -> list[str]:
        return [item.name for item in self.items]

    @property
    def estimated_blocks(self) -> list[PlacedBlock]:
        """Those that have unknowns. Each is one variable of the posterior."""
        return [placed for placed in self.blocks if placed.entries.stop > placed.entries.start]

    @property
    def effect_places(self) -> list[int]:
        """The entries that are hazard ratios."""
        return [entries.start for block, entries in self.blocks if isinstance(block, EffectSetting)]

    @cached_property
    def complete(self) -> Unknowns:
        """The study's unknowns with every knot, which are all that is needed to run its model."""
        return Unknowns(self.study) if self.filtered_rates else self

    def with_knots(self, thetas: NDArray, knots: Mapping[str, NDArray]) -> NDArray:
        """Return rows of the :attr:`complete` unknowns, given the filtered rates' knots as [draw, knot]."""
        columns = {block.name: thetas[:, entries] for block, entries in self.estimated_blocks} | dict(knots)
        return np.hstack([thetas[:, :0], *(columns[block.name] for block, _ in self.complete.estimated_blocks)])

    def without_knots(self, thetas: NDArray, step_sds: Mapping[str, NDArray]) -> NDArray:
        """Return rows of these unknowns from those of the :attr:`complete` ones, and the :meth:`step_sds`."""
        columns = dict(zip(self.complete.names, thetas.T, strict=True)) | dict(step_sds)
        columns |= {rate.sd.name: step_sds[rate.name] for rate in self.filtered_rates}
        return np.reshape([columns[name] for name in self.names], (len(self), len(thetas))).T

    def at_quantiles(self, quantiles: NDArray) -> NDArray:
        """Return vectors (along the last axis) with each prior at its quantile, and each walk flat."""
        theta = np.empty_like(quantiles)
        for block, entries in self.estimated_blocks:
            theta[..., entries] = block.at_quantiles(quantiles[..., entries])
        return theta

    def medians(self) -> NDArray:
        return self.at_quantiles(np.full(len(self), 0.5))

    def with_median_hyperparameters(self, thetas: NDArray) -> NDArray:
        """Return the rows of ``thetas``, each followed by the hyperparameters at their medians."""
        medians = [item.prior.median for item in self.hyperparameters if item.prior]
        return np.hstack([thetas, np.tile(medians, (len(thetas), 1))])

    def from_priors(self, count: int, rng: np.random.Generator) -> NDArray:
        """Return rows drawn from the priors, the walks' steps included."""
        thetas = self.at_quantiles(rng.uniform(1e-9, 1 - 1e-9, (count, len(self))))
        for block, entries in self.estimated_blocks:
            places = slice(entries.start, entries.stop + block.followers)
            thetas[:, places] = block.with_dependence(thetas[:, places], rng)
        return thetas

    def variables(self, values: NDArray) -> dict[str, NDArray]:
        """Name the parts of [chain, draw, unknown or hyperparameter]. A curve keeps a third axis for its knots."""
        variables = {}
        for block, entries in self.estimated_blocks:
            places = entries.start if block.knot_times is None else entries
            variables[block.variable_name] = values[..., places].copy()
        for place, hyperparameter in enumerate(self.hyperparameters, start=len(self)):
            variables[hyperparameter.name] = values[..., place].copy()
        return variables

    def gather(self, variables: Mapping[str, NDArray]) -> NDArray:
        """Return a row of the unknowns for each draw, from a posterior's arrays of [chain, draw]."""
        return np.column_stack([np.concatenate(variables[block.variable_name]) for block, _ in self.estimated_blocks])

    def step_sds(self, variables: Mapping[str, NDArray], count: int) -> dict[str, NDArray]:
        """Return ``count`` draws of each block's ``step_settings``, whether or not they are among the ``variables``."""
        settings: dict[str, NDArray] = {}
        for block, _ in self.blocks:
            settings |= block.step_settings(variables, count)
        return settings

    def model_draws(self, thetas: NDArray) -> Draws:
        """Return the model's inputs for each row of ``thetas``."""
        values, curves = {}, {}
        for block, entries in self.blocks:
            model_input = block.model_input(thetas[:, entries])
            if isinstance(model_input, Curve):
                curves[block.name] = model_input
            elif model_input is not None:
                values[block.name] = model_input
        return Draws(values, curves, len(thetas))

    def fit_warnings(self, thetas: NDArray) -> list[str]:
        """Return what each block says of these draws."""
        return [warning for block, entries in self.blocks for warning in block.fit_warnings(thetas[:, entries])]

    def basic_reproduction(self, thetas: NDArray) -> NDArray | None:
        """Return R0 for each row; or None where no unknown moves it, since it would only repeat what was assumed."""
        next_generation = NextGeneration(self.study.model)
        if not (next_generation.exists and len(self)):
            return None
        nudged = thetas[0] * (1 + 1e-4 * np.sqrt(np.arange(2, len(self) + 2)))
        inputs = self.model_draws(np.vstack([nudged, thetas])).at(np.zeros(1))
        basic = next_generation.basic(inputs, seeded_only=True).ravel()
        return basic[1:] if np.isfinite(basic[1:]).all() and np.ptp(basic) > 1e-9 * basic.max() else None

    def settings_of(self, observation: Observation, thetas: NDArray) -> dict[str, Any]:
        """Return an observation's settings, each a number or a column of draws."""
        return {
            key: thetas[:, [self.setting_places[observation.name, key]]] if isinstance(setting, Prior) else setting
            for key, setting in observation.settings.items()
        }

    def _add(self, block: ParameterBlock) -> None:
        first = len(self.items)
        self.items += block.unknowns
        self.hyperparameters += block.hyperparameters
        self.blocks.append(PlacedBlock(block, slice(first, len(self.items))))

    def _add_settings(self, observations: Sequence[Observation]) -> None:
        places: dict[tuple[str, str], int] = {}
        for observation in observations:
            for key, setting in observation.settings.items():
                if not isinstance(setting, Prior):
                    continue
                owner = observation.setting_owner(key)
                if (owner, key) not in places:
                    places[owner, key] = len(self.items)
                    stem, bracket, index = key.partition("[")
                    name = self._new_name(f"{owner}_{stem}", f"{bracket}{index}")
                    self._add(_setting_kind(observation, key)(name, setting, observation.describe_setting(key)))
                self.setting_places[observation.name, key] = places[owner, key]

    def _add_filtered(self, rate: FilteredRate) -> None:
        self.filtered_rates.append(rate)
        if isinstance(rate.level.value, Prior):
            self._add(FilteredLevel(rate.name, rate.level.value, rate.level.description, rate.level.name))
        for setting in rate.settings:
            if isinstance(setting.value, Prior):
                kind = StepSetting if rate.half_life is None else ReturnSetting
                self._add(kind(setting.name, setting.value, setting.description))

    def _new_name(self, wanted: str, index: str = "") -> str:
        """Levels go last: the step sd of ``R_t[80+]`` is ``R_t_step_sd[80+]``."""
        if self.study.model.strata.dimensions and (element := re.fullmatch(r"([^[]*)(\[.*\])(.*)", wanted)):
            wanted, index = element[1] + element[3], element[2] + index
        name = re.sub(r"\W+", "_", wanted).lstrip("_")
        while name + index in self._taken:
            name += "2"
        self._taken.add(name + index)
        return name + index


def _setting_kind(observation: Observation, key: str) -> type[Setting]:
    if key in observation.hazard_ratios:
        return EffectSetting
    return MeasuredSetting if key in observation.measured_settings else Setting


def pooled_blocks(regions: Sequence[Unknowns], firsts: Sequence[int]) -> list[Pooled]:
    """Return a block for each pooled parameter. ``firsts`` are the places at which the regions' unknowns begin.

    Of a parameter with several unknowns, such as a walk, the first is pooled.
    """
    blocks = []
    for name, spread in regions[0].study.spreads.items():
        places = [
            next(entries.start for block, entries in region.estimated_blocks if block.name == name)
            for region in regions
        ]
        members = tuple(first + place for first, place in zip(firsts, places, strict=True))
        blocks.append(Pooled(name, regions[0].items[places[0]], spread, members))
    return blocks
