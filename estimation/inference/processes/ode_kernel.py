"""The compiled likelihood of what was seen of the ODE's path: one solve, the terms that read it, and one adjoint."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from simulators.kernels.ode import integrate
from simulators.kernels.ode.integrate import InitialValueProblem
from simulators.kernels.ode.step_control import SOLVED
from simulators.kernels.runtime.pointers import as_array, call_for_real
from simulators.kernels.runtime.tables import Calls, reader


class OdeTable(NamedTuple):
    ivp: InitialValueProblem
    value_count: int
    terms: Calls
    with_gradient: int


_read_table = reader(OdeTable)


def ode_likelihood(address: int, values_pointer: Any, values_bar_pointer: Any, means: Any, log_densities: Any) -> float:
    table = _read_table(address)
    ivp = table.ivp
    values = as_array(values_pointer, (table.value_count,))
    values_bar = as_array(values_bar_pointer, (table.value_count,))
    shape = (ivp.grid.size, ivp.n_states + ivp.n_counters)
    path, path_bar = np.empty(shape), np.zeros(shape)
    tape = integrate.solve(ivp, values, path, table.with_gradient != 0)
    if tape.status != SOLVED:
        return -math.inf
    total = 0.0
    for k in range(len(table.terms)):
        term = table.terms[k]
        total += call_for_real(term.function, (term.table, values, values_bar, means, log_densities, path, path_bar))
    if not total > -math.inf:
        return -math.inf
    if table.with_gradient:
        integrate.pull_back(ivp, values, tape, path_bar, values_bar)
    return total
