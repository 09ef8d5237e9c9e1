"""What stays and visits both are to a fit: people who follow a chain, at rates that their covariates may change."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.observations.multistate.chain import GONE, PersonChain
from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.intervals import Intervals
from estimation.observations.observation import Observation
from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.parameters.priors import Prior
from simulators.errors import InputError, suggest
from simulators.language.expressions import TIME, evaluate


class Histories(Observation):
    """A study's ``histories`` are these. :meth:`intensity_matrix` gives a person's rates, for Python to work with."""

    chain: PersonChain
    intervals: Intervals
    effects: tuple[Effect, ...]
    report_times: tuple[float, ...]

    @abstractmethod
    def persons_of(self, intervals: Intervals) -> tuple[NDArray, NDArray]:
        """Return a number for each interval's person; and a time, which in their first interval is their start."""

    @property
    def needs_forward_algorithm(self) -> bool:
        """Whether some moves or states are hidden, so that the data do not come down to events and time at risk."""
        return True

    @property
    def affected_transitions(self) -> tuple[str, ...]:
        """The model's single transitions on which some effect acts."""
        return self.transitions_of(*self.effects)

    @property
    def affected_moves(self) -> NDArray:
        """As [effect, move], 1 where the effect acts and otherwise 0."""
        acts = [self.chain.moves_named(effect.on) for effect in self.effects]
        return np.reshape(acts, (len(self.effects), len(self.chain.moves))).astype(float)

    def transitions_of(self, *effects: Effect) -> tuple[str, ...]:
        names = [name for effect in effects for name in effect.on]
        return self.chain.with_moves(self.chain.moves_named(names)).transitions

    @property
    def settings(self) -> dict[str, float | Prior]:
        return {effect.key: effect.prior for effect in self.effects}

    @property
    def hazard_ratios(self) -> set[str]:
        return set(self.settings)

    def describe_setting(self, key: str) -> str:
        return next(effect.description for effect in self.effects if effect.key == key)

    def intensity_matrix(
        self,
        values: Mapping[str, Any] | None = None,
        ratios: Mapping[str, Any] | None = None,
        covariates: Mapping[str, float | str] | None = None,
        levels: Mapping[str, str] | None = None,
        time: float = 0.0,
    ) -> NDArray:
        """Return Q, with a row and a column for each of ``chain.states``, and a last for those who have left them.

        ``chain.states_named`` finds a state's stages there. Given draws, the result is [draw, from, to].

        Parameters
        ----------
        values
            Numbers or draws of the model's inputs, in the place of the model's own.
        ratios
            The hazard ratios as they are fitted, by each effect's ``key``. ``Unknowns.settings_of`` gives them.
        covariates
            A number or a level for some columns. The others are at their means.
        levels
            The person's level in each of the source's strata.
        """
        rates = self.move_rates(values, ratios, covariates, levels, time)
        size = len(self.chain.states) + 1
        matrix = np.zeros((*rates.shape[:-1], size, size))
        for i, move in enumerate(self.chain.moves):
            matrix[..., move.source, size - 1 if move.target == GONE else move.target] += rates[..., i]
            matrix[..., move.source, move.source] -= rates[..., i]
        return matrix

    def move_rates(
        self,
        values: Mapping[str, Any] | None = None,
        ratios: Mapping[str, Any] | None = None,
        covariates: Mapping[str, float | str] | None = None,
        levels: Mapping[str, str] | None = None,
        time: float = 0.0,
    ) -> NDArray:
        """Like :meth:`intensity_matrix`, with the rate of each of ``chain.moves`` on the last axis."""
        chain, covariates = self.chain, covariates or {}
        if dict(levels or {}) not in chain.strata:
            raise InputError.at("levels", f"{levels} is not a stratum.", f"Give one such as {chain.strata[0]}.")
        stratum = chain.strata.index(dict(levels or {}))
        inputs = {**chain.model.inputs, **(values or {}), TIME.name: time}
        rates = [np.squeeze(evaluate(move.hazards[stratum], inputs)) for move in chain.moves]
        self._check_covariates(covariates)
        for effect in self.effects:
            if effect.of in covariates:
                given = covariates[effect.of]
                power = effect.scaled(given if effect.level is None else float(given == effect.level))
                for i in np.flatnonzero(chain.moves_named(effect.on)):
                    rates[i] = rates[i] * np.squeeze((ratios or {})[effect.key]) ** power
        return np.stack(np.broadcast_arrays(*rates), axis=-1)

    def _check_covariates(self, covariates: Mapping[str, float | str]) -> None:
        for column, given in covariates.items():
            effects = [effect for effect in self.effects if effect.of == column]
            if not effects:
                known = {effect.of for effect in self.effects}
                raise InputError.at("covariates", f"{column!r} has no effect here.", suggest(column, known))
            levels = [level for effect in effects for level in (effect.reference, effect.level) if level is not None]
            if levels and given not in levels:
                raise InputError.at("covariates", f"{given!r} is not a level of {column}.", suggest(str(given), levels))

    def _forward_term(self, context: TermContext, why_not_simulated: str) -> LikelihoodTerm:
        from estimation.observations.multistate.term import ForwardTerm  # the kernels are slow to import

        chain = self.chain.with_hazards(context.model)  # `rates` may have put a number in the place of an expression
        return ForwardTerm(chain, self.intervals, self.effects, context, why_not_simulated)

    def _fitted_covariates(self) -> dict[str, ArrayLike]:
        data: dict[str, ArrayLike] = {}
        if len(self.chain.strata) > 1:
            data["strata"] = [self.intervals.strata, self.intervals.ends - self.intervals.starts]
        for effect, column in zip(self.effects, self.intervals.covariates.T, strict=True):
            data[f"{effect.key} {effect.description}"] = column
        return data

    def _covariate_facts(self) -> dict[str, Any]:
        """The means are those at which the model's rates hold."""
        means = {
            effect.of if effect.level is None else f"{effect.of} = {effect.level}": float(f"{effect.mean:.6g}")
            for effect in self.effects
        }
        facts = {"mean_covariates": means} if means else {}
        if len(self.chain.strata) > 1:
            intervals, labels = self.intervals, [",".join(stratum.values()) for stratum in self.chain.strata]
            times = np.bincount(intervals.strata, intervals.weights * (intervals.ends - intervals.starts), len(labels))
            facts["time_in_strata"] = {label: float(f"{time:.6g}") for label, time in zip(labels, times, strict=True)}
        return facts
