"""Observed jumps of the Markov chain, and the time at risk between them. Stays and event logs both give these."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation.observations.hazards import Hazard, Tally
from estimation.observations.observation import Observation
from estimation.observations.stretches import Stretch
from estimation.observations.terms import LikelihoodTerm, TermContext
from simulators.errors import listed
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.sections import Section


class Records(Observation):
    """Every event of ``transitions`` is seen, up to the time ``end``. ``groups`` labels the runs or strata."""

    transitions: tuple[str, ...]
    end: float
    groups: list[dict[str, str]]
    warnings: list[str]

    @abstractmethod
    def stretches(self) -> Iterator[Stretch]: ...

    @property
    def counted_transitions(self) -> tuple[str, ...]:
        """Those of the ``transitions`` whose events and time at risk are known, so that :meth:`tally` can be used."""
        return self.transitions

    @property
    def data_end(self) -> float:
        return self.end

    def check_driver(self, name: str, entry: Section, model: Model) -> None:
        if name in self._names_in_rates(model):
            cause = f"{name} follows a column of data, which a rate that stays or events record cannot."
            entry.complain(None, cause, "Give it a number, or fit that rate with a series.")

    def inputs_used(self, model: Model) -> set[str]:
        return self._names_in_rates(model) & model.parameters.keys()

    def measured_names(self, model: Model) -> list[Collection[str]]:
        return [[name] for name in self.transitions]

    def _names_in_rates(self, model: Model) -> set[str]:
        return names_in(*(model.rates[name] for name in self.transitions))

    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        from estimation.observations.hazard_term import HazardTerm  # the kernels are slow to import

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
