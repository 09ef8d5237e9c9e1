"""Bounding a sampler's work by a count of gradients, which is the same on every machine, as the clock is not."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from estimation.inference.density.compiled import SIGNATURE, CompiledDensity
from estimation.inference.likelihood.study_likelihood import Likelihood
from simulators.kernels.runtime import atomics
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.tables import BoundFunction, Call, Integers, reader

_MOST_GRADIENTS = 30_000  # of a filter. A first try that converges takes about a tenth of them
_MOST_WITH_KNOTS = 200_000


class OutOfGradients(Exception):
    """A sampler was stopped before it had finished."""


def most_gradients(likelihood: Likelihood) -> int:
    """Return the most for a first try. The ODE's are cheap, and knots that are sampled need many."""
    if likelihood.study.is_filtered and not likelihood.unknowns.hyperparameters:
        return _MOST_GRADIENTS
    return _MOST_WITH_KNOTS


class _Table(NamedTuple):
    density: Call
    left: Integers  # one count for all chains, which is −1 once a gradient has been refused


_read_table = reader(_Table)


class RationedDensity(CompiledDensity):
    """The ``density``, for so many ``gradients``. Whether they suffice does not depend on the order of the calls."""

    def __init__(self, density: CompiledDensity, gradients: int) -> None:
        table = _Table(density.call, np.array([gradients]))
        self._bound = BoundFunction(c_function(_log_density, SIGNATURE), table, density)
        super().__init__(density.size, self._bound.call, self._bound)

    @property
    def is_spent(self) -> bool:
        return bool(self._bound.table.left[0] < 0)


def _log_density(size: int, x: Any, gradient: Any, value: Any, address: int) -> int:
    table = _read_table(address)
    left = atomics.load(table.left, 0)
    while left >= 0 and not atomics.replace(table.left, 0, left, left - 1):
        left = atomics.load(table.left, 0)
    if left <= 0:
        # nutpie may panic at any failure. So the draws that are left, which nobody uses, are of a standard normal.
        value[0] = 0.0
        for i in range(size):
            value[0] -= 0.5 * x[i] * x[i]
            gradient[i] = -x[i]
        return 0
    return call_for_integer(table.density.function, (size, x, gradient, value, table.density.table))
