"""People's histories as a term of the likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate import forward
from estimation.observations.multistate.batches import laid_out
from estimation.observations.multistate.chain import PersonChain
from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.intervals import Intervals
from estimation.observations.multistate.periods import in_periods
from estimation.observations.term_signatures import TERM
from estimation.observations.terms import LikelihoodTerm, Placement, TermContext
from simulators.inputs import Draws
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, records_from_columns


class ForwardTerm(LikelihoodTerm):
    """Its ``outputs`` are the chain's hazards, and its ``settings`` the hazard ratios."""

    def __init__(
        self,
        chain: PersonChain,
        intervals: Intervals,
        effects: Sequence[Effect],
        context: TermContext,
        why_not_simulated: str,
    ) -> None:
        self.outputs, self.settings = chain.hazards, {effect.key: effect.prior for effect in effects}
        self._why_not_simulated = why_not_simulated
        intervals, times = in_periods(intervals, chain.hazards, context)
        times, time_indices = np.unique(times, return_inverse=True)
        used, rate_sets = np.unique(time_indices * len(chain.strata) + intervals.strata, return_inverse=True)
        self._times, self._strata = times[used // len(chain.strata)], used % len(chain.strata)
        self._runs, moves = laid_out(intervals, chain, rate_sets, [chain.moves_named(effect.on) for effect in effects])
        places = {hazard: i for i, hazard in enumerate(self.outputs)}
        by_move = [[places[hazard] for hazard in chain.moves[move].hazards] for move in moves]
        self._output_places = np.reshape(by_move, (len(moves), len(chain.strata))).T

    def compile(self, placement: Placement) -> BoundFunction:
        pieces = np.maximum(np.searchsorted(placement.ivp.grid, self._times, side="right") - 1, 0)
        table = forward.ForwardTable(
            ivp=placement.ivp,
            value_count=placement.value_count,
            first_ratio=placement.first_setting,
            effect_count=len(self.settings),
            outputs=placement.first_output + self._output_places,
            rate_sets=records_from_columns(forward.RateSet, stratum=self._strata, piece=pieces, time=self._times),
            runs=self._runs,
        )
        return BoundFunction(c_function(forward.forward_term, TERM), table)

    def why_not_simulated(self) -> str:
        return self._why_not_simulated

    def simulated(self, inputs: Draws, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> Self:
        raise NotImplementedError(self.why_not_simulated())
