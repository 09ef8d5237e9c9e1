"""Each person's state, seen now and then."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.observations.observation import Observation
from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.observations.visits.moves import ALIVE, Move
from estimation.reading.times import Clock
from simulators.language.expressions import names_in
from simulators.language.model import Model


@dataclass(frozen=True)
class Visits(Observation):
    """Pairs of one person's successive visits. Where ``exact``, the second state was entered just then.

    The second state is ALIVE where the study ends between two visits: all that is known is that the person had not
    reached one of the ``final`` states, whose times of entry are exact.
    """

    kind = "visits"

    name: str
    file: str
    model: Model
    moves: tuple[Move, ...]
    first: NDArray
    second: NDArray
    gaps: NDArray
    exact: NDArray
    final: frozenset[int]
    people: int
    rows_read: int
    warnings: list[str] = field(default_factory=list)

    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        from estimation.observations.visits.term import VisitsTerm  # the kernels are slow to import

        return VisitsTerm(self.moves, self.first, self.second, self.exact, self.gaps, self.final)

    def fitted_data(self, clock: Clock) -> dict[str, ArrayLike]:
        return {"pairs": [self.first, self.second, self.gaps, self.exact]}

    def inputs_used(self, model: Model) -> set[str]:
        return names_in(*(move.hazard for move in self.moves)) & model.parameters.keys()

    def measured_names(self, model: Model) -> list[Collection[str]]:
        return [[state] for state in model.states]

    def facts(self) -> dict[str, Any]:
        states = {**dict(enumerate(self.model.states)), ALIVE: "the end of the study"}
        pairs, counts = np.unique(np.column_stack([self.first, self.second]), axis=0, return_counts=True)
        return {
            "rows": self.rows_read,
            "people": self.people,
            "follow_up": math.fsum(self.gaps),
            "pairs": {f"{states[a]} to {states[b]}": int(count) for (a, b), count in zip(pairs, counts, strict=True)},
        }
