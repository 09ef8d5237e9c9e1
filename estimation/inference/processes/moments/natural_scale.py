"""The moment filter's steps where the counts themselves are taken to be normal. ``log_scale`` has the same functions.

The moment equations give the columns' mean m and covariance P. The slots stand still, so their covariance C with the
columns becomes Φ C. Kalman's shift d takes a mean to m + d, softened so that a count stays above zero.
"""

from __future__ import annotations

from numpy.typing import NDArray

from estimation.inference.processes.moments import matrices
from estimation.inference.processes.moments.tables import Moments, MomentTable, Scratch, Tape, is_count
from simulators.compiler.marks import helper

_LEAST_KEPT = 0.1  # the share of a count's mean below which an update is softened, so that the mean stays above zero


@helper
def pack(table: MomentTable, moments: Moments, x: NDArray) -> None:
    """Put the columns' mean in the ODE's vector, then their covariance, and then zeros."""
    width = table.ivp.n_states
    matrices.zero(x)
    for i in range(width):
        x[i] = moments.mean[i]
        for j in range(width):
            x[width + i * width + j] = moments.covariance[i, j]


@helper
def unpack(table: MomentTable, x: NDArray, moments: Moments) -> None:
    width = table.ivp.n_states
    for i in range(width):
        moments.mean[i] = x[i]
        for j in range(width):
            moments.covariance[i, j] = 0.5 * (x[width + i * width + j] + x[width + j * width + i])


@helper
def variance_and_error(
    table: MomentTable, column: int, covariance: NDArray, x: NDArray, new: NDArray, error: NDArray
) -> tuple[float, float]:
    """Return those of a column, in a step from ``x`` to ``new``."""
    diagonal = table.ivp.n_states * (1 + column) + column
    return max(abs(x[diagonal]), abs(new[diagonal])), error[diagonal]


@helper
def finish(table: MomentTable, x: NDArray, kept: NDArray, scratch: Scratch, moments: Moments) -> None:
    """Take the moments from the ODE's vector at the end of an ADVANCE. The covariance before it is ``kept``."""
    width, transition, covariance = table.ivp.n_states, x[table.first_transition :], moments.covariance
    matrices.copy(covariance, kept)
    unpack(table, x, moments)
    if not table.schedule.carries_slots:
        return
    for i in range(width):
        for slot in range(width, len(covariance)):
            total = 0.0
            for j in range(width):
                total += transition[i * width + j] * kept[j, slot]
            covariance[i, slot] = covariance[slot, i] = total


@helper
def pull_back_finish(
    table: MomentTable, transition: NDArray, kept: NDArray, scratch: Scratch, bar: NDArray, transition_bar: NDArray
) -> None:
    if not table.schedule.carries_slots:
        return
    width, after_bar = table.ivp.n_states, scratch.vectors[0]
    for slot in range(width, len(bar)):
        for i in range(width):
            after_bar[i] = bar[slot, i]
        for j in range(width):
            total = 0.0
            for i in range(width):
                transition_bar[i * width + j] += 2.0 * after_bar[i] * kept[j, slot]
                total += transition[i * width + j] * after_bar[i]
            bar[j, slot] = bar[slot, j] = total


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
def shift(table: MomentTable, operation: int, slot: int, gain: float, moments: Moments, tape: Tape) -> None:
    """Move the means by d = c·gain. The observed ``slot`` has been cleared, and stays so."""
    mean, cross = moments.mean, tape.crosses[operation]
    for i in range(len(moments.covariance)):
        tape.factors[operation, i] = 1.0
        if i != slot:
            shifted = mean[i] + cross[i] * gain
            mean[i] = _kept_above_zero(mean[i], shifted)[0] if is_count(table, i) else shifted


@helper
def pull_back_shift(
    table: MomentTable, operation: int, gain: float, tape: Tape, scratch: Scratch, bar: Moments, shift_bar: NDArray
) -> None:
    """Turn ``bar`` into the gradient before the shift, and fill in that with respect to d."""
    mean, cross = tape.means[operation], tape.crosses[operation]
    for i in range(len(bar.covariance)):
        shift_bar[i] = bar.mean[i]
        if is_count(table, i):
            _, by_before, by_after = _kept_above_zero(mean[i], mean[i] + cross[i] * gain)
            shift_bar[i] *= by_after
            bar.mean[i] = by_before * bar.mean[i] + shift_bar[i]


@helper
def departed(table: MomentTable, column: int, mean: float, departure: float) -> float:
    """Return a column's value in a drawn path."""
    return mean + departure
