"""The kernels that move one chain. All its chance comes from its own stream, whichever thread runs it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.nuts.hamiltonian import Dynamics, Statistics, copy, evaluate, transition
from simulators.compiler.marks import helper
from simulators.kernels.jump.streams import minus_log, normal, uniform
from simulators.kernels.runtime import atomics
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.tables import Call

_MOST_STEPS = 64
_SHORTEST, _LONGEST = 0.6, 1.4  # shares of the mean duration: one fixed length could bring a chain back where it was
_SURROGATE_TRAJECTORIES = 2  # for each offer
_UNUSED = Call(0, 0)


class Moves(NamedTuple):
    """How each draw is made.

    Attributes
    ----------
    duration
        The mean length of a trajectory, which takes leapfrog steps of about ``step_size``.
    draws_a_trajectory
        One draw in so many has a trajectory on the posterior. Each other has so many ``offers`` from the
        ``surrogate``, which are weighed by the ``cheap_density``.
    """

    step_size: float
    duration: float
    draws_a_trajectory: int = 1
    offers: int = 0
    surrogate: Call = _UNUSED
    cheap_density: Call = _UNUSED


@entry_point
def advance(
    dynamics: Dynamics, moves: Moves, stream: NDArray, start: NDArray, points: NDArray, record: NDArray
) -> None:
    """Fill the rows of ``points``, and the ``record`` of their ``Statistics``.

    A gradient that begins with NaN is not known. A draw with no trajectory on the posterior has the last one's
    statistics, so the share that diverge is of trajectories.
    """
    point = start.copy()
    for first in range(0, len(points), moves.draws_a_trajectory):
        if math.isnan(point[len(point) // 2]):
            evaluate(dynamics.density, point)
        statistics = _trajectory(dynamics, moves, stream, point)
        for draw in range(first, min(first + moves.draws_a_trajectory, len(points))):
            if atomics.load(dynamics.stop, 0):
                return
            for _ in range(moves.offers if draw > first else 0):
                _offer(Dynamics(moves.surrogate, dynamics.stop), moves, stream, point)
            copy(point, points[draw])
            row = record[draw]
            row.diverging, row.n_steps = statistics.diverging, statistics.n_steps if draw == first else 0
            row.energy, row.energy_error = statistics.energy, statistics.energy_error
            row.mean_tree_accept, row.step_size = statistics.mean_tree_accept, statistics.step_size


@entry_point
def evaluate_rows(dynamics: Dynamics, points: NDArray) -> None:
    """Fill in each of the ``points``. Those that are out of reach count as impossible."""
    for row in range(len(points)):
        points[row, -1] = -math.inf
        if _is_within_reach(points[row]) and not atomics.load(dynamics.stop, 0):
            evaluate(dynamics.density, points[row])


@helper
def _trajectory(dynamics: Dynamics, moves: Moves, stream: NDArray, point: NDArray) -> Statistics:
    duration = moves.duration * (_SHORTEST + (_LONGEST - _SHORTEST) * uniform(stream, 0, 1))
    step, count = min(moves.step_size, duration), min(max(round(duration / moves.step_size), 1), _MOST_STEPS)
    momentum = np.empty(len(point) // 2)
    for i in range(len(momentum)):
        momentum[i] = normal(stream)
    return transition(dynamics, point, momentum, step, count, (uniform(stream, 0, 1), uniform(stream, 0, 1)))


@helper
def _offer(on_surrogate: Dynamics, moves: Moves, stream: NDArray, point: NDArray) -> None:
    """Move on the surrogate q, and accept by the change in p/q. That is exact, as the moves are reversible for q."""
    offer = point.copy()
    evaluate(moves.surrogate, offer)
    log_weight = point[-1] - offer[-1]
    for _ in range(_SURROGATE_TRAJECTORIES):
        _trajectory(on_surrogate, moves, stream, offer)
    if offer[0] == point[0] or not (_is_within_reach(point) and _is_within_reach(offer)):
        return
    of_surrogate = offer[-1]
    evaluate(moves.cheap_density, offer)
    if log_weight - (offer[-1] - of_surrogate) < minus_log(uniform(stream, 0, 1)):
        copy(offer, point)
        point[len(point) // 2] = math.nan


@helper
def reach(size: int) -> int:
    """Return the most for |z|². Beyond it a model can be very slow to solve, so only trajectories come and go there."""
    return 3 * size + 40


@helper
def _is_within_reach(point: NDArray) -> bool:
    size, distance = len(point) // 2, 0.0
    for i in range(size):
        distance += point[i] * point[i]
    return distance < reach(size)
