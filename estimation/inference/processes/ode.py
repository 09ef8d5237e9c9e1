"""The deterministic process: the parameters fix the path, which solves the model's differential equations."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.ode_kernel import OdeTable, ode_likelihood
from estimation.inference.processes.process import Process
from estimation.observations.term_signatures import TERM
from estimation.observations.terms import LikelihoodTerm, Placement
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, Call, records
from simulators.ode import Solver

_MOST_STEPS = 50_000
_PATH_TOLERANCE = 1e-8


class OdeProcess(Process):
    def solver(self, terms: Sequence[LikelihoodTerm], tolerance: float) -> Solver:
        study, model = self.study, self.study.model
        draws = self.unknowns.model_draws(self.unknowns.medians()[np.newaxis])
        return Solver(
            model,
            np.concatenate([[0.0, study.end], *(term.times for term in terms)]),
            curves=draws.curves,
            counters={name: model.rates[name] for term in terms for name in term.counted},
            outputs=[output for term in terms for output in term.outputs],
            free=draws.values,
            tolerance=tolerance,
            most_steps=_MOST_STEPS,
            gradient_for=draws.values if any(term.reads_path for term in terms) else None,
        )

    def path_likelihood(
        self, terms: Sequence[tuple[LikelihoodTerm, Placement]], with_gradient: bool = True
    ) -> BoundFunction:
        compiled = [term.compile(placement) for term, placement in terms]
        placement, calls = terms[0][1], records(Call, [function.call for function in compiled])
        table = OdeTable(placement.ivp, placement.value_count, calls, with_gradient)
        return BoundFunction(c_function(ode_likelihood, TERM), table, compiled)

    def end_states(self, thetas: NDArray) -> dict[str, NDArray]:
        model, draws = self.study.model, self.unknowns.model_draws(thetas)
        times = np.unique([0.0, self.study.end])
        solver = Solver(model, times, curves=draws.curves, free=draws.values, tolerance=_PATH_TOLERANCE, checked=True)
        batches = np.array_split(np.arange(len(thetas)), math.ceil(len(thetas) / 100))  # whole paths can be large
        ends = np.concatenate([solver.solve_draws(draws.take(batch))[:, -1] for batch in batches])
        return dict(zip(model.states, np.maximum(ends, 0.0).T, strict=True))
