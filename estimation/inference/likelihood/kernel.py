"""The compiled log-likelihood and its gradient, for any study: a sum of terms that are called by address."""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import vectorized
from simulators.kernels.runtime import atomics
from simulators.kernels.runtime.pointers import as_array, call_for_real
from simulators.kernels.runtime.tables import Calls, Integers, Reals, reader


class Entry(NamedTuple):
    """A place in the values that an unknown fills, and 1 if its logarithm goes there. An unknown may fill several."""

    unknown: int
    place: int
    is_logged: int


class LikelihoodTable(NamedTuple):
    defaults: Reals  # the values: the solver's, then the terms' settings
    entries: Annotated[NDArray, Entry]
    unknown_count: int
    terms: Calls
    row_count: int
    evaluations: Integers  # one count, which all chains add to


_read_table = reader(LikelihoodTable)


@vectorized
def _fill(numbers: NDArray, value: float) -> None:
    for i in range(numbers.size):
        numbers[i] = value


def log_likelihood(address: int, theta: Any, out_pointer: Any) -> None:
    """Fill ``out`` with the log-likelihood, its gradient, then each observed row's mean and each one's log-density.

    Where the model cannot give the data, the value is −∞ and the gradient zero. Where it cannot even be solved, the
    rows are NaN too.
    """
    table = _read_table(address)
    atomics.add(table.evaluations, 0, 1)
    entries, size, rows = table.entries, table.unknown_count, table.row_count
    out = as_array(out_pointer, (1 + size + 2 * rows,))
    gradient, means, log_densities = out[1 : 1 + size], out[1 + size :], out[1 + size + rows :]
    _fill(means, math.nan)
    values, values_bar = table.defaults.copy(), np.zeros(table.defaults.size)
    for k in range(len(entries)):
        j = entries[k].unknown
        values[entries[k].place] = math.log(theta[j]) if entries[k].is_logged else theta[j]
    total = 0.0
    for k in range(len(table.terms)):
        term = table.terms[k]
        total += call_for_real(term.function, (term.table, values, values_bar, means, log_densities))
    is_finite = abs(total) < math.inf
    _fill(gradient, 0.0)
    for k in range(len(entries)):
        j = entries[k].unknown
        gradient[j] += values_bar[entries[k].place] / (theta[j] if entries[k].is_logged else 1.0)
        is_finite &= abs(gradient[j]) < math.inf
    out[0] = total
    if not is_finite:
        out[0] = -math.inf
        for j in range(size):
            gradient[j] = 0.0
