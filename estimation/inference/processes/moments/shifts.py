"""How an observation moves the means, once Kalman's shift d = c·gain is known; and the pullback.

On the natural scale, a mean m becomes m + d, softened so that a count stays above zero.

On the log scale, the filter takes the counts' logarithms to be normal, and m is their median. Its covariance is that of
the logarithms times m mᵀ, which between observations obeys the same equations as on the natural scale. So only this
step differs: a count is multiplied by f = exp(d / m), and so are its row and column of the covariance. Growth at an
uncertain rate is linear in logarithms, so this holds where a count is not known to within a factor of two.
"""

from __future__ import annotations

import math

from numpy.typing import NDArray

from estimation.inference.processes.moments import matrices
from estimation.inference.processes.moments.tables import Moments, MomentTable, Scratch, Tape
from simulators.compiler.marks import helper, inlined

_LEAST_KEPT = 0.1  # the share of a count's mean below which an update is softened, so that the mean stays above zero
_LEAST_LOGGED = 1e-100


@inlined
def _is_count(table: MomentTable, column: int) -> bool:
    return column >= table.ivp.n_states or table.is_count[column] != 0


@inlined
def is_logged(table: MomentTable, column: int, mean: float) -> bool:
    """A count that is surely zero has no logarithm, and no variance either."""
    return table.on_log_scale != 0 and mean > _LEAST_LOGGED and _is_count(table, column)


@inlined
def observed_slot(table: MomentTable, operation: int) -> int:
    return table.ivp.n_states + table.schedule.rows[table.schedule.operations[operation].item].slot


@helper
def _kept_above_zero(before: float, after: float) -> tuple[float, float, float]:
    """Return a count's new mean, and its derivatives for the mean ``before`` and for Kalman's own ``after``.

    Below τ = 0.1·before, it is τ² / (2τ − after), which joins on smoothly and never reaches zero.
    """
    least = _LEAST_KEPT * max(before, 0.0)
    if after >= least:
        return after, 0.0, 1.0
    ratio = least / (2.0 * least - after)
    return least * ratio, 2.0 * _LEAST_KEPT * ratio * (1.0 - ratio), ratio * ratio


@helper
def shift(table: MomentTable, operation: int, gain: float, moments: Moments, tape: Tape) -> None:
    """The observed slot has been cleared, and stays so."""
    mean, cross, factors = moments.mean, tape.crosses[operation], tape.factors[operation]
    slot = observed_slot(table, operation)
    for i in range(len(mean)):
        factors[i] = 1.0
        if i == slot or i >= len(moments.covariance):
            continue
        if is_logged(table, i, mean[i]):
            factors[i] = math.exp(cross[i] * gain / mean[i])
            mean[i] *= factors[i]
        elif _is_count(table, i) and not table.on_log_scale:
            mean[i] = _kept_above_zero(mean[i], mean[i] + cross[i] * gain)[0]
        else:
            mean[i] += cross[i] * gain
    if table.on_log_scale:
        matrices.scale(moments.covariance, factors)
        matrices.copy(moments.covariance, tape.covariances[operation])


@helper
def pull_back(
    table: MomentTable, operation: int, gain: float, tape: Tape, scratch: Scratch, bar: Moments, shift_bar: NDArray
) -> None:
    """Turn ``bar`` into the gradient before the shift, and fill in that with respect to d."""
    mean, cross, factors = tape.means[operation], tape.crosses[operation], tape.factors[operation]
    log_factors_bar = scratch.vectors[4]
    if table.on_log_scale:
        matrices.column_products(bar.covariance, tape.covariances[operation], log_factors_bar)
        matrices.scale(bar.covariance, factors)
    for i in range(len(bar.covariance)):
        if is_logged(table, i, mean[i]):
            shift_bar[i] = bar.mean[i] * factors[i] + 2.0 * log_factors_bar[i] / mean[i]
            bar.mean[i] = bar.mean[i] * factors[i] - shift_bar[i] * cross[i] * gain / mean[i]
        elif _is_count(table, i) and not table.on_log_scale:
            _, by_before, by_after = _kept_above_zero(mean[i], mean[i] + cross[i] * gain)
            shift_bar[i] = by_after * bar.mean[i]
            bar.mean[i] = by_before * bar.mean[i] + shift_bar[i]
        else:
            shift_bar[i] = bar.mean[i]
