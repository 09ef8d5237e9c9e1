"""Each person's state, seen now and then."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.observations.multistate.chain import PersonChain
from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.histories import Histories
from estimation.observations.multistate.intervals import Intervals
from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.reading.times import Clock
from simulators.language.expressions import names_in
from simulators.language.model import Model

NO_STATE = -1
ALIVE = -2  # the study ends between two visits, so all that is known is that no final state had been reached


@dataclass(frozen=True)
class Visits(Histories):
    """Pairs of one person's successive visits. Where ``exact``, the second state was entered just then.

    Attributes
    ----------
    shown
        What a visit can show: the name of a state, or several names for "one of these".
    first, second
        For each pair, indices among those; or NO_STATE, or ALIVE.
    intervals
        The same pairs for the forward algorithm, cut wherever an age enters another band.
    """

    kind = "visits"

    name: str
    file: str
    model: Model
    chain: PersonChain
    intervals: Intervals
    effects: tuple[Effect, ...]
    shown: tuple[tuple[str, ...], ...]
    first: NDArray
    second: NDArray
    gaps: NDArray
    exact: NDArray
    people: int
    rows_read: int
    person_of_row: NDArray
    warnings: list[str] = field(default_factory=list)
    report_times: tuple[float, ...] = ()

    def persons_of(self, intervals: Intervals) -> tuple[NDArray, NDArray]:
        return self.person_of_row[intervals.rows], intervals.starts

    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        obstacle = "visits cannot be simulated again, as their times may depend on the patients' states."
        return self._forward_term(context, obstacle)

    def fitted_data(self, clock: Clock) -> dict[str, ArrayLike]:
        return {"pairs": [self.first, self.second, self.gaps, self.exact], **self._fitted_covariates()}

    def inputs_used(self, model: Model) -> set[str]:
        return names_in(*self.chain.hazards) & model.parameters.keys()

    def measured_names(self, model: Model) -> list[Collection[str]]:
        return [[state] for state in model.states]

    def facts(self) -> dict[str, Any]:
        labels = {code: " or ".join(names) for code, names in enumerate(self.shown)}
        labels |= {NO_STATE: "no state", ALIVE: "the end of the study"}
        pairs, counts = np.unique(np.column_stack([self.first, self.second]), axis=0, return_counts=True)
        facts = {
            "rows": self.rows_read,
            "people": self.people,
            "follow_up": math.fsum(self.gaps),
            "pairs": {f"{labels[a]} to {labels[b]}": int(count) for (a, b), count in zip(pairs, counts, strict=True)},
        }
        return facts | self._covariate_facts()
