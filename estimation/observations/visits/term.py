"""Visits as a term of the likelihood."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from estimation.observations.term_signatures import TERM
from estimation.observations.terms import LikelihoodTerm, Placement
from estimation.observations.visits import panel
from estimation.observations.visits.moves import ALIVE, GONE, Move
from simulators.inputs import Draws
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, records_from_columns


class VisitsTerm(LikelihoodTerm):
    """Pairs of successive visits, with equal pairs counted together. States that nobody can be in are left out."""

    def __init__(
        self,
        moves: Sequence[Move],
        first: NDArray,
        second: NDArray,
        exact: NDArray,
        gaps: NDArray,
        final: Collection[int],
    ) -> None:
        self.outputs = [move.hazard for move in moves]
        distinct, counts = np.unique(np.column_stack([first, second, exact, gaps]), axis=0, return_counts=True)
        first, second, exact, gaps = distinct.T
        sources, targets = np.array([(move.source, move.target) for move in moves]).reshape(-1, 2).T
        states = np.setdiff1d(np.concatenate([sources, targets, first, second]), [GONE, ALIVE])
        self._moves = records_from_columns(
            panel.MoveRow,
            source=np.searchsorted(states, sources),
            target=np.where(targets == GONE, GONE, np.searchsorted(states, targets)),
        )
        columns = np.where(second == ALIVE, 2 * len(states), np.searchsorted(states, second) + len(states) * exact)
        self._pairs = records_from_columns(
            panel.Pair, first=np.searchsorted(states, first), column=columns, gap=gaps, people=counts
        )
        self._alive = np.isin(states, list(final), invert=True)

    def compile(self, placement: Placement) -> BoundFunction:
        table = panel.PanelTable(placement.ivp, placement.first_output, self._moves, self._pairs, self._alive)
        return BoundFunction(c_function(panel.visits_term, TERM), table)

    def why_not_simulated(self) -> str:
        return "visits cannot be simulated again, as their times may depend on the patients' states."

    def simulated(self, inputs: Draws, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> Self:
        raise NotImplementedError(self.why_not_simulated())
