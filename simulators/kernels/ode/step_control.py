"""How long the solver's next step is, and how a solve can end."""

from __future__ import annotations

import math
from typing import NamedTuple

from simulators.compiler.marks import inlined
from simulators.kernels.runtime.bits import likely, rough_inverse_root

SOLVED, NOT_A_NUMBER, STALLED, TOO_MANY_STEPS, NEEDS_JACOBIAN, UNFINISHED = range(6)

STIFF_STEPS = 30  # after this many steps that stability held back, the implicit method takes over
SAFE_ERROR_RATIO = 0.25  # of the error allowed: a step of this size again is safe
COUNTER_ROUNDING = 1e-15  # of the largest state

_SHORT_STEP = 1e-10  # as a share of the time
_STABILITY_LIMIT = 0.8  # of h |λ|: above this, stability is taken to hold a step back
_AFFORDABLE_STEPS = 3000  # with fewer explicit steps than this to go, stiffness does not matter
_AFFORDABLE_FOR_AN_ENTRY = 5  # of the Jacobian


class SolverState(NamedTuple):
    """Where a solve stands, so that it can go on with a longer tape or another method. ``h`` is the size proposed."""

    status: int
    t: float
    h: float
    piece: int
    length: int
    attempts: int
    stiff_steps: int


@inlined
def size_within_piece(h: float, remaining: float) -> tuple[float, bool]:
    """Return the size to try, and whether that ends the piece. It leaves no sliver for the step after.

    Where the grid sets the size, the step can begin before the last one's error is known.
    """
    if likely(1.05 * h >= remaining):
        return remaining, True
    if likely(h >= remaining / 2):
        return remaining / 2, False
    return h, False


@inlined
def is_too_short_for_relative_error(size: float, t: float) -> bool:
    """Where an emptied state begins to fill again, or one runs out, no step is short enough for relative error."""
    return size < _SHORT_STEP * abs(t)


@inlined
def next_size(h: float, size: float, ratio: float, order: int) -> float:
    """Return the size to try after a step of ``size``, when ``h`` had been proposed.

    An error of order q grows as sizeᵠ, so the usual controller multiplies the size by 0.82 · ratio^(−1/q), kept
    between 0.2 and 5. A good step that the grid cut short does not lower the proposal.
    """
    factor = min(5.0, max(0.2, 0.82 * rough_inverse_root(ratio, order)))
    if factor >= 1.0:
        return max(h, size * factor)
    return size * factor


@inlined
def status_after_rejection(h: float, t: float, end: float, ratio: float) -> int:
    if h > 1e-15 * max(abs(t), 1e-10 * (end - t)):
        return UNFINISHED
    return STALLED if ratio < math.inf else NOT_A_NUMBER


@inlined
def stiffness_matters(h: float, time_left: float, points_left: int) -> bool:
    return time_left > h * (_AFFORDABLE_STEPS + 20 * points_left)


@inlined
def implicit_steps_pay(h: float, time_left: float, points_left: int, width: int, steps_left: int) -> bool:
    """An implicit step solves a matrix, so a model of many columns is slower to leave the explicit method."""
    affordable = min(_AFFORDABLE_FOR_AN_ENTRY * width * width, steps_left / 2)
    return stiffness_matters(h, time_left, points_left) and time_left > h * affordable


@inlined
def counted_stiff_steps(stiff_steps: int, stiffness: float) -> int:
    if stiffness > _STABILITY_LIMIT:
        return stiff_steps + 1
    return max(0, stiff_steps - 1)
