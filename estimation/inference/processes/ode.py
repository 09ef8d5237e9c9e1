"""The deterministic process: the parameters fix the path, which solves the model's differential equations."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.ode_kernel import OdeTable, ode_likelihood
from estimation.inference.processes.process import SmoothProcess
from estimation.observations.term_signatures import TERM
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, Call, records


class OdeProcess(SmoothProcess):
    def path_likelihood(self, with_gradient: bool = True) -> BoundFunction:
        compiled = [term.compile(placement) for term, placement in self.terms]
        placement, calls = self.terms[0][1], records(Call, [function.call for function in compiled])
        table = OdeTable(placement.ivp, placement.value_count, calls, with_gradient)
        return BoundFunction(c_function(ode_likelihood, TERM), table, compiled)

    def draw_paths(self, values: NDArray, rng: np.random.Generator) -> None:
        return None
