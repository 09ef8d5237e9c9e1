"""The moment filter's steps where the counts' logarithms are taken to be normal. See ``natural_scale`` too.

A count's m is then its median, and P is the logarithms' covariance times m mᵀ. Nothing is random between two points,
so Φ alone is solved for, and P becomes Φ P Φᵀ. Kalman's shift d multiplies a count by f = exp(d / m), and so its row
and column of P too. Growth at an uncertain rate is linear in logarithms, so this holds where a count is not known to
within a factor of two.
"""

from __future__ import annotations

from numpy.typing import NDArray

from estimation.inference.processes.moments import matrices
from estimation.inference.processes.moments.tables import Moments, MomentTable, Scratch, Tape, is_count
from simulators.compiler.marks import helper, inlined
from simulators.kernels.runtime.elementary import exp
from simulators.kernels.runtime.pointers import as_array

_LEAST_LOGGED = 1e-100


@helper
def pack(table: MomentTable, moments: Moments, x: NDArray) -> None:
    matrices.zero(x)
    for i in range(table.ivp.n_states):
        x[i] = moments.mean[i]


@helper
def unpack(table: MomentTable, x: NDArray, moments: Moments) -> None:
    for i in range(table.ivp.n_states):
        moments.mean[i] = x[i]


@helper
def variance_and_error(
    table: MomentTable, column: int, covariance: NDArray, x: NDArray, new: NDArray, error: NDArray
) -> tuple[float, float]:
    """The column's row of Φ acts on P, and is near that of the identity."""
    errors, total = error[table.first_transition + column * table.transition_step :], 0.0
    for k in range(len(table.acting)):
        total += errors[k] * covariance[column, table.acting[k]]
    return covariance[column, column], 2.0 * total


@helper
def _without_acting_rows(table: MomentTable, matrix: NDArray, result: NDArray) -> None:
    """This is the part of Φ·matrix, or of Φᵀ·matrix, that comes from Φ's columns of the identity."""
    matrices.copy(matrix, result)
    for k in range(len(table.acting)):
        matrices.zero(result[table.acting[k]])


@helper
def _times_transition(table: MomentTable, transition: NDArray, matrix: NDArray, result: NDArray) -> None:
    _without_acting_rows(table, matrix, result)
    columns = table.all_columns[: table.ivp.n_states]
    matrices.add_product(transition, (table.transition_step, 1), matrix, table.acting, result, columns)


@helper
def _times_transposed(table: MomentTable, transition: NDArray, matrix: NDArray, result: NDArray) -> None:
    _without_acting_rows(table, matrix, result)
    columns = table.all_columns[: table.ivp.n_states]
    matrices.add_product(transition, (1, table.transition_step), matrix, columns, result, table.acting)


@helper
def finish(table: MomentTable, x: NDArray, kept: NDArray, scratch: Scratch, moments: Moments) -> None:
    """Φ P is ``kept``."""
    transition = x[table.first_transition :]
    unpack(table, x, moments)
    _times_transition(table, transition, moments.covariance, kept)
    matrices.transpose(kept, scratch.matrices[0])
    _times_transition(table, transition, scratch.matrices[0], moments.covariance)


@helper
def pull_back_finish(
    table: MomentTable, transition: NDArray, kept: NDArray, scratch: Scratch, bar: NDArray, transition_bar: NDArray
) -> None:
    """Given the gradient B for Φ P Φᵀ, that for Φ is 2 B Φ P, and that for P is Φᵀ B Φ."""
    product, transposed, width = scratch.matrices[0], scratch.matrices[1], table.ivp.n_states
    matrices.zero(product)
    weights = as_array(bar, bar.size)
    matrices.add_product(weights, (bar.shape[1], 1), kept, table.all_columns, product, table.all_columns[:width])
    for i in range(width):
        for k in range(len(table.acting)):
            transition_bar[i * table.transition_step + k] = 2.0 * product[i, table.acting[k]]
    _times_transposed(table, transition, bar, product)
    matrices.transpose(product, transposed)
    _times_transposed(table, transition, transposed, bar)


@inlined
def _is_logged(table: MomentTable, column: int, mean: float) -> bool:
    """A count that is surely zero has no logarithm, and no variance either."""
    return mean > _LEAST_LOGGED and is_count(table, column)


@helper
def shift(table: MomentTable, operation: int, slot: int, gain: float, moments: Moments, tape: Tape) -> None:
    mean, cross, factors = moments.mean, tape.crosses[operation], tape.factors[operation]
    for i in range(len(mean)):
        factors[i] = 1.0
        if i == slot or i >= len(moments.covariance):
            continue
        if _is_logged(table, i, mean[i]):
            factors[i] = exp(cross[i] * gain / mean[i])
            mean[i] *= factors[i]
        else:
            mean[i] += cross[i] * gain
    matrices.scale(moments.covariance, factors)
    if table.with_gradient:
        matrices.copy(moments.covariance, tape.covariances[operation])


@helper
def pull_back_shift(
    table: MomentTable, operation: int, gain: float, tape: Tape, scratch: Scratch, bar: Moments, shift_bar: NDArray
) -> None:
    mean, cross, factors = tape.means[operation], tape.crosses[operation], tape.factors[operation]
    log_factors_bar = scratch.vectors[4]
    matrices.column_products(bar.covariance, tape.covariances[operation], log_factors_bar)
    matrices.scale(bar.covariance, factors)
    for i in range(len(bar.covariance)):
        shift_bar[i] = bar.mean[i]
        if _is_logged(table, i, mean[i]):
            per_mean = 1.0 / mean[i]
            shift_bar[i] = bar.mean[i] * factors[i] + 2.0 * log_factors_bar[i] * per_mean
            bar.mean[i] = bar.mean[i] * factors[i] - shift_bar[i] * cross[i] * gain * per_mean


@helper
def departed(table: MomentTable, column: int, mean: float, departure: float) -> float:
    return mean * exp(departure / mean) if _is_logged(table, column, mean) else mean + departure
