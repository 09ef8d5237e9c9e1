"""Joining a study's terms, its process and its unknowns into compiled functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood import kernel
from estimation.inference.likelihood.counting import GradientCount, current_cell
from estimation.inference.processes.choice import process_of
from estimation.inference.processes.ode import OdeProcess
from estimation.inference.unknowns import Unknowns
from estimation.observations.terms import LikelihoodTerm, PathTerm, Placement
from estimation.parameters.priors import Prior
from simulators.kernels.runtime.tables import BoundFunction, Call, records
from simulators.kernels.runtime.vector_functions import VectorFunction
from simulators.ode import Solver


class Assembly:
    """Gives each term its place. Each of its functions returns what :func:`kernel.log_likelihood` does.

    The ``terms`` are those of the study's observations, in order.
    """

    def __init__(self, unknowns: Unknowns, solver: Solver, terms: Sequence[LikelihoodTerm]) -> None:
        self._unknowns, self._defaults = unknowns, list(solver.layout.defaults)
        self._entries = _model_entries(unknowns, solver)
        for name, value, _ in (setting for rate in unknowns.filtered_rates for setting in rate.settings):
            if isinstance(value, Prior):
                self._entries.append(kernel.Entry(unknowns.names.index(name), len(self._defaults), 0))
            self._defaults.append(np.nan if isinstance(value, Prior) else value)
        value_count = len(self._defaults) + sum(len(term.settings) for term in terms)
        self._placed: list[tuple[LikelihoodTerm, Placement]] = []
        self.row_count, first_output = 0, solver.ivp.n_states
        for observation, term in zip(unknowns.study.observations, terms, strict=True):
            placement = Placement(
                solver.ivp, value_count, first_output, len(self._defaults), self.row_count, columns=solver.columns
            )
            self._placed.append((term, placement))
            for key, setting in term.settings.items():
                if isinstance(setting, Prior):
                    unknown = unknowns.setting_places[observation.name, key]
                    self._entries.append(kernel.Entry(unknown, len(self._defaults), 0))
                self._defaults.append(np.nan if isinstance(setting, Prior) else setting)
            first_output += len(term.outputs)
            self.row_count += term.row_count
        self.process = process_of(unknowns, self._path_terms())

    @property
    def rows(self) -> list[slice]:
        """Each term's observed rows, among those of all."""
        return [slice(placement.first_row, placement.first_row + term.row_count) for term, placement in self._placed]

    def values(self, thetas: NDArray) -> NDArray:
        """Return the vector of values that the terms and the process take, for each row of the unknowns."""
        values = np.tile(self._defaults, (len(thetas), 1))
        for unknown, place, is_logged in self._entries:
            values[:, place] = np.log(thetas[:, unknown]) if is_logged else thetas[:, unknown]
        return values

    def whole(self, with_gradient: bool = True) -> VectorFunction:
        """Return the log-likelihood of all the data."""
        terms = self._pathless_terms()
        if self.process.terms:
            terms.append(self.process.path_likelihood(with_gradient))
        return self._function(terms, self.row_count, counted_in=current_cell() if with_gradient else None)

    def without_path(self) -> VectorFunction:
        """Return the log-likelihood of the data that need no path of the model."""
        return self._function(self._pathless_terms(), 0)

    def weighted_means(self, with_gradient: bool) -> VectorFunction:
        """Return Σ weight·(the ODE's expected value) over the rows. It takes the unknowns, and then the weights."""
        first_weight, terms = len(self._defaults), []
        for term, placement in self._path_terms():
            weighted = replace(
                placement, value_count=first_weight + self.row_count, first_weight=first_weight + placement.first_row
            )
            terms.append((term, weighted))
        weighted_sum = OdeProcess(self._unknowns, terms).path_likelihood(with_gradient)
        return self._function([weighted_sum], self.row_count, self.row_count, current_cell() if with_gradient else None)

    def _pathless_terms(self) -> list[BoundFunction]:
        return [term.compile(placement) for term, placement in self._placed if not isinstance(term, PathTerm)]

    def _path_terms(self) -> list[tuple[PathTerm, Placement]]:
        return [(term, placement) for term, placement in self._placed if isinstance(term, PathTerm)]

    def _function(
        self, terms: list[BoundFunction], row_count: int, weight_count: int = 0, counted_in: NDArray | None = None
    ) -> VectorFunction:
        weights = [kernel.Entry(len(self._unknowns) + i, len(self._defaults) + i, 0) for i in range(weight_count)]
        size = len(self._unknowns) + weight_count
        table = kernel.LikelihoodTable(
            defaults=np.append(self._defaults, np.zeros(weight_count)),
            entries=records(kernel.Entry, self._entries + weights),
            unknown_count=size,
            terms=records(Call, [term.call for term in terms]),
            row_count=row_count,
            evaluations=GradientCount().cell if counted_in is None else counted_in,
        )
        return VectorFunction(kernel.log_likelihood, table, size, 1 + size + 2 * row_count, terms)


def _model_entries(unknowns: Unknowns, solver: Solver) -> list[kernel.Entry]:
    """Return where the solver takes each unknown that is an input of the model."""
    all_places, entries = np.arange(len(solver.layout.defaults)), []
    for block, indices in unknowns.estimated_blocks:
        if block.name in solver.layout.positions:
            is_logged = block.name in solver.curves and solver.curves[block.name].log
            places = np.atleast_1d(all_places[solver.layout.positions[block.name]])
            for index, place in zip(range(indices.start, indices.stop), places, strict=True):
                entries.append(kernel.Entry(index, place, is_logged))
    return entries
