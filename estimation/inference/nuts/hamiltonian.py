"""Hamiltonian Monte Carlo for a posterior that has been standardized, as kernels.

On a standard normal, a quarter turn of a trajectory gives an independent draw. So its length is known, and the half of
the gradients that NUTS spends on finding it is saved. A leapfrog step of size h is written as

    momentum += tan(h/2)·force,    z += sin(h)·momentum,    momentum += tan(h/2)·force,

which is reversible and keeps volume like any other, and on a standard normal is an exact turn through h. So only the
posterior's departure from that normal limits the step, and the number of unknowns does not.

Where the posterior is narrower than elsewhere, the steps are too long. A trajectory that fails so is tried again with
finer ones, by delayed rejection (Modi, Barnett and Carpenter 2024), which keeps the posterior exact.

A *point* is one vector: the standardized values z, the gradient there, and last the log-density.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.runtime import atomics
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.tables import Call

_DIVERGENT_ERROR = 1000.0  # in the energy, as for nutpie and Stan
_RETRIED_ERROR = 2.0
_FINER = 4  # a retry's steps, for each of the first try's


class Dynamics(NamedTuple):
    """Trajectories end at once when another thread sets the one integer in ``stop``."""

    density: Call
    stop: NDArray


class Statistics(NamedTuple):
    """Those of one draw, by nutpie's names. ``mean_tree_accept`` is the chance that its first try had."""

    diverging: int
    energy: float
    energy_error: float
    mean_tree_accept: float
    n_steps: int
    step_size: float


@helper
def evaluate(density: Call, point: NDArray) -> None:
    """Fill in the rest of a point from its z. Where the density is not finite, it is −∞ with no slope."""
    size = len(point) // 2
    if call_for_integer(density.function, (size, point, point[size:], point[2 * size :], density.table)):
        for i in range(size):
            point[size + i] = 0.0
        point[2 * size] = -math.inf


@helper
def copy(source: NDArray, target: NDArray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def transition(
    dynamics: Dynamics, point: NDArray, momentum: NDArray, step: float, count: int, chances: tuple[float, float]
) -> Statistics:
    """Move the ``point`` by ``count`` steps, or leave it. The ``chances`` are for the first try and a retry."""
    energy = _energy(point, momentum)
    end, end_momentum = point.copy(), momentum.copy()
    error, steps_taken = _trajectory(dynamics, end, end_momentum, step, count)
    first_acceptance = _acceptance(error)
    is_accepted = chances[0] < first_acceptance
    if not is_accepted and error > _RETRIED_ERROR:
        copy(point, end)
        copy(momentum, end_momentum)
        error, finer_steps = _trajectory(dynamics, end, end_momentum, step / _FINER, count * _FINER)
        steps_taken += finer_steps
        ratio = math.exp(-error) / (1 - first_acceptance)
        if chances[1] < ratio:
            # The move back must be as likely: from the end, too, the first try must fail.
            for i in range(len(momentum)):
                end_momentum[i] = -end_momentum[i]
            error_back, steps_back = _trajectory(dynamics, end.copy(), end_momentum, step, count)
            steps_taken += steps_back
            is_accepted = error_back > _RETRIED_ERROR and chances[1] < ratio * (1 - _acceptance(error_back))
    change = 0.0
    if is_accepted:
        copy(end, point)
        change = error
    return Statistics(int(error == math.inf), energy + change, change, first_acceptance, steps_taken, step)


@helper
def _trajectory(dynamics: Dynamics, point: NDArray, momentum: NDArray, step: float, count: int) -> tuple[float, int]:
    """Move both to its end. Return the error in the energy, which is ∞ for a divergence, and the steps taken."""
    size, first_energy = len(momentum), _energy(point, momentum)
    kick, drift, error = math.sin(step / 2) / math.cos(step / 2), math.sin(step), 0.0
    for steps_taken in range(1, count + 1):
        for i in range(size):
            momentum[i] += kick * point[size + i]
            point[i] += drift * momentum[i]
        evaluate(dynamics.density, point)
        for i in range(size):
            momentum[i] += kick * point[size + i]
        error = _energy(point, momentum) - first_energy
        if not error < _DIVERGENT_ERROR or atomics.load(dynamics.stop, 0):
            return math.inf, steps_taken
    return error, count


@helper
def _energy(point: NDArray, momentum: NDArray) -> float:
    energy = -point[-1]
    for component in momentum:
        energy += component * component / 2
    return energy


@helper
def _acceptance(energy_error: float) -> float:
    return math.exp(min(-energy_error, 0.0))
