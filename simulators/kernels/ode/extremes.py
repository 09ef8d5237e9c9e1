"""How low each state goes, noted at every step of the solver, so that nothing between two rows is missed."""

from __future__ import annotations

import math

from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.runtime.pointers import call_forward

# The columns of ``extremes``, which has a row for each state. A time is NaN until the thing has happened.
HIGHEST = 0
LOWEST, LOWEST_TIME = 1, 2
FELL_TIME, BOTTOM, BOTTOM_TIME = 3, 4, 5  # of the trough that the state is in now
TROUGH, TROUGH_TIME, REBOUND_TIME = 6, 7, 8  # of the first trough that it grew out of by itself
LOST_TIME = 9  # when it first fell too low for the solver to follow
COLUMNS = 10

FAR_BELOW_ONE = 0.01


@helper
def begin(extremes: NDArray, t: float, x: NDArray) -> None:
    """Start the record from the state ``x`` at time ``t``."""
    for m in range(len(extremes)):
        for column in range(COLUMNS):
            extremes[m, column] = math.nan
        extremes[m, HIGHEST], extremes[m, LOWEST], extremes[m, LOWEST_TIME] = x[m], x[m], t


@helper
def note_step(
    extremes: NDArray, derivative: int, t: float, size: float, x: NDArray, p: NDArray, least: float, work: NDArray
) -> None:
    """Note the state ``x`` at the end ``t`` of a step. ``least`` is the smallest value that the solver follows."""
    for m in range(len(extremes)):
        state = extremes[m]
        state[HIGHEST] = max(state[HIGHEST], x[m])
        if x[m] < state[LOWEST]:
            state[LOWEST], state[LOWEST_TIME] = x[m], t
        if abs(x[m]) < least < state[HIGHEST] and math.isnan(state[LOST_TIME]):
            state[LOST_TIME] = t
        if math.isnan(state[FELL_TIME]):
            # A state that starts empty, or from a small seed, has not fallen.
            if x[m] < FAR_BELOW_ONE * min(1.0, state[HIGHEST]):
                state[FELL_TIME], state[BOTTOM], state[BOTTOM_TIME] = t - size, x[m], t
        elif x[m] < state[BOTTOM]:
            state[BOTTOM], state[BOTTOM_TIME] = x[m], t
    for m in range(len(extremes)):
        state = extremes[m]
        if x[m] >= 1.0 and not math.isnan(state[FELL_TIME]):
            is_first = math.isnan(state[REBOUND_TIME])
            if is_first and not _is_refilled(extremes, m, derivative, t - size / 2, x, p, work[0], work[1]):
                state[TROUGH], state[TROUGH_TIME], state[REBOUND_TIME] = state[BOTTOM], state[BOTTOM_TIME], t
            state[FELL_TIME] = math.nan


@helper
def _is_refilled(
    extremes: NDArray, risen: int, derivative: int, t: float, x: NDArray, p: NDArray, probe: NDArray, slope: NDArray
) -> bool:
    """Whether people from elsewhere explain a state's rise, as with imported cases or a second round of vaccination.

    Empty every state that is in a trough. Put back each that would still gain half a person in as long as this
    trough has lasted, fₘ(t, probe) · duration ≥ 1/2, and then those that these feed.
    """
    duration = t - extremes[risen, FELL_TIME]
    for m in range(x.size):
        probe[m] = x[m]
    for m in range(len(extremes)):
        if x[m] < FAR_BELOW_ONE or not math.isnan(extremes[m, FELL_TIME]):
            probe[m] = 0.0
    changed = True
    while changed and probe[risen] == 0.0:
        call_forward(derivative, 0, t, probe, p, slope)
        changed = False
        for m in range(len(extremes)):
            if probe[m] != x[m] and slope[m] * duration >= 0.5:
                probe[m], changed = x[m], True
    return probe[risen] != 0.0
