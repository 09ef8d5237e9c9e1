"""The one log-density, which maximum likelihood, the search for modes, NUTS and pooling all use.

For x on the whole line, and θ = transform(x),

    log p(x) = Σ log-likelihoods(θ) + Σ log priors(θ) + Σ dependences(x, θ) + Σ log|dθ/dx|.

The last sum is over the unknowns that have a prior of their own. The others, such as a walk's later knots, have their
density from a dependence, on a scale whose Jacobian is 1.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.compiled import NOT_FINITE, SIGNATURE, CompiledDensity
from estimation.parameters import transforms
from estimation.parameters.prior_densities import independent_priors
from estimation.parameters.priors import Prior
from estimation.parameters.transforms import Transform, TransformRow
from simulators.kernels.runtime import atomics
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import as_array, call, call_for_real
from simulators.kernels.runtime.tables import BoundFunction, Call, Calls, Integers, reader, records
from simulators.kernels.runtime.vector_functions import VectorFunction


class LogDensity(CompiledDensity):
    """Call it with x, for the log-density with every constant and its gradient.

    Parameters
    ----------
    likelihoods
        Compiled likelihoods, by the place in θ at which the unknowns of each begin.
    priors
        One for each unknown, or None.
    """

    def __init__(
        self,
        transform: Transform,
        likelihoods: Mapping[int, VectorFunction],
        priors: Sequence[Prior | None],
        dependences: Sequence[BoundFunction],
    ) -> None:
        self.transform, prior_terms = transform, list(dependences)
        if any(priors):
            prior_terms.append(independent_priors(priors))
        with_jacobian = [place for place, prior in enumerate(priors) if prior is not None]
        rows = [
            _LikelihoodRow(*function.call, first, function.input_size, function.output_size)
            for first, function in likelihoods.items()
        ]
        table = _Table(
            transform=transform.rows,
            likelihoods=records(_LikelihoodRow, rows),
            longest_output=max(row.output_size for row in rows),
            priors=records(Call, [term.call for term in prior_terms]),
            with_jacobian=np.array(with_jacobian),
            log_units=np.log(np.abs(transform.rows["unit"][with_jacobian])).sum(),
            solver_failures=np.zeros(1),
        )
        self._bound = BoundFunction(c_function(_log_density, SIGNATURE), table, (likelihoods, prior_terms))
        super().__init__(len(transform), self._bound.call, self._bound)

    @property
    def solver_failures(self) -> int:
        """How often so far the model could not be solved."""
        return int(self._bound.table.solver_failures[0])


class _LikelihoodRow(NamedTuple):
    function: int
    table: int
    first: int
    unknowns: int
    output_size: int


class _Table(NamedTuple):
    transform: Annotated[NDArray, TransformRow]
    likelihoods: Annotated[NDArray, _LikelihoodRow]
    longest_output: int
    priors: Calls
    with_jacobian: Integers  # the places whose log|dθ/dx| counts
    log_units: float  # its constant part
    solver_failures: Integers  # one count, which all chains add to


_read_table = reader(_Table)


def _log_density(_size: int, x_pointer: Any, gradient_pointer: Any, value: Any, address: int) -> int:
    table = _read_table(address)
    size = len(table.transform)
    x, gradient = as_array(x_pointer, (size,)), as_array(gradient_pointer, (size,))
    theta, slopes, theta_bar, out = np.empty(size), np.empty(size), np.zeros(size), np.empty(table.longest_output)
    transforms.constrain(table.transform, x, theta, slopes)
    total = table.log_units
    for k in range(len(table.likelihoods)):
        likelihood = table.likelihoods[k]
        call(likelihood.function, (likelihood.table, theta[likelihood.first :], out))
        if not out[0] > -math.inf:
            first_mean = 1 + likelihood.unknowns
            if likelihood.output_size > first_mean and math.isnan(out[first_mean]):
                atomics.add(table.solver_failures, 0, 1)
            return NOT_FINITE
        total += out[0]
        for i in range(likelihood.unknowns):
            theta_bar[likelihood.first + i] = out[1 + i]
    for i in range(size):
        gradient[i] = 0.0
    for k in range(len(table.priors)):
        prior = table.priors[k]
        total += call_for_real(prior.function, (prior.table, x, theta, gradient, theta_bar))
    transforms.pull_back(table.transform, theta, slopes, theta_bar, gradient)
    for k in range(len(table.with_jacobian)):
        i = table.with_jacobian[k]
        log_slope, derivative = transforms.log_slope(table.transform[i].kind, x[i])
        total += log_slope
        gradient[i] += derivative
    value[0] = total
    for i in range(size):
        total += gradient[i]
    return 0 if abs(total) < math.inf else NOT_FINITE
