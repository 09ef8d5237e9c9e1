"""Observed jumps of the Markov chain, and the time at risk between them. Stays and event logs both give these."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.observations.hazards import Hazard, Tally
from estimation.observations.observation import Observation
from estimation.observations.stretches import Stretch
from estimation.observations.terms import LikelihoodTerm, TermContext
from simulators.errors import listed
from simulators.language.model import Model


class Records(Observation):
    """Every event of ``transitions`` is seen, up to the time ``end``. ``groups`` labels the runs or strata."""

    transitions: tuple[str, ...]
    end: float
    groups: list[dict[str, str]]
    warnings: list[str]

    @abstractmethod
    def stretches(self) -> Iterator[Stretch]: ...

    @abstractmethod
    def facts(self) -> dict[str, object]:
        """What was read, for the summary."""

    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        from estimation.observations.hazard_term import HazardTerm  # numba is slow to import

        model = context.model
        hazards = [Hazard.split(name, model.rates[name], context.estimated) for name in self.transitions]
        tallies = self.tally(model, hazards, context.knots)
        constant = sum(tally.log_known for tally in tallies)
        return HazardTerm(model, [hazard.unknown for hazard in hazards], [tally.points for tally in tallies], constant)

    def tally(self, model: Model, hazards: Sequence[Hazard], knots: Mapping[str, NDArray]) -> list[Tally]:
        """Return what these records say of each of the ``hazards``. ``knots`` are those of rates that vary."""
        tallies = [Tally(hazard, model, knots, self.file, self.end, len(self.groups)) for hazard in hazards]
        if tallies:
            for stretch in self.stretches():
                for tally in tallies:
                    tally.add(stretch)
        return tallies


def rows_text(numbers: ArrayLike) -> str:
    """Name rows of a file. A message about people gives their rows, and never their ids."""
    rows = np.asarray(numbers).tolist()
    return f"row {rows[0]}" if len(rows) == 1 else f"rows {listed(rows)}"
