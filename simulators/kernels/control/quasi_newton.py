"""Search directions for levels between 0 and 1, by L-BFGS with a two-metric projection (Bertsekas).

The first guess at the Hessian is diagonal: the running cost's ``curvature``. So the first direction is the plain
sweep's step to the control law, and earlier steps correct the later ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.runtime.tables import Integers, RealMatrix

_LEAST_COSINE = 1e-8  # between a step and the gradient's change: below this, the pair says nothing of the curvature


class Memory(NamedTuple):
    """The latest steps, and the change in the gradient over each. The rows are written in a ring."""

    steps: RealMatrix
    changes: RealMatrix
    written: Integers  # one number: how many rows, since the memory was last cleared

    @classmethod
    def empty(cls, length: int, levels: int) -> Memory:
        return cls(np.zeros((length, levels)), np.zeros((length, levels)), np.zeros(1, dtype=np.int64))


@helper
def remember(memory: Memory, old_levels: NDArray, old_gradient: NDArray, levels: NDArray, gradient: NDArray) -> None:
    row = memory.written[0] % len(memory.steps)
    for i in range(levels.size):
        memory.steps[row, i] = levels[i] - old_levels[i]
        memory.changes[row, i] = gradient[i] - old_gradient[i]
    memory.written[0] += 1


@helper
def within_bounds(level: float) -> float:
    return min(max(level, 0.0), 1.0)


@helper
def find_direction(memory: Memory, curvature: NDArray, levels: NDArray, gradient: NDArray, direction: NDArray) -> None:
    """A level that a step down the gradient would carry to a bound takes that step. The rest are *free*."""
    free, n_free = np.empty(levels.size, np.int64), 0
    length = _step_length(memory, curvature)
    for i in range(levels.size):
        target = levels[i] - length * gradient[i] / curvature[i]
        direction[i] = target - levels[i]
        if 0.0 < target < 1.0:
            free[n_free] = i
            n_free += 1
    _two_loop_recursion(memory, curvature, gradient, free[:n_free], length, direction)


@helper
def _step_length(memory: Memory, curvature: NDArray) -> float:
    """Return the multiple of the plain sweep's step that suits the last step's curvature (Barzilai and Borwein)."""
    if memory.written[0] == 0:
        return 1.0
    row = (memory.written[0] - 1) % len(memory.steps)
    product, change_norm = 0.0, 0.0
    for i in range(curvature.size):
        if memory.steps[row, i] != 0.0:
            product += memory.steps[row, i] * memory.changes[row, i]
            change_norm += memory.changes[row, i] ** 2 / curvature[i]
    return product / change_norm if product > 0.0 else 1.0


@helper
def _two_loop_recursion(
    memory: Memory, curvature: NDArray, gradient: NDArray, free: NDArray, length: float, direction: NDArray
) -> None:
    """Set the ``free`` levels' direction to −H g, with the inverse Hessian H that their own steps imply."""
    steps, changes = memory.steps, memory.changes
    pairs = min(memory.written[0], len(steps))
    products, shares = np.zeros(pairs), np.zeros(pairs)
    for i in free:
        direction[i] = -gradient[i]
    for age in range(pairs):
        row = (memory.written[0] - 1 - age) % len(steps)
        product, step_norm, change_norm, along_step = 0.0, 0.0, 0.0, 0.0
        for i in free:
            product += steps[row, i] * changes[row, i]
            step_norm += steps[row, i] ** 2
            change_norm += changes[row, i] ** 2
            along_step += steps[row, i] * direction[i]
        if product > _LEAST_COSINE * (step_norm * change_norm) ** 0.5:
            products[age], shares[age] = product, along_step / product
            for i in free:
                direction[i] -= shares[age] * changes[row, i]
    for i in free:
        direction[i] *= length / curvature[i]
    for age in range(pairs - 1, -1, -1):
        if products[age] > 0.0:
            row = (memory.written[0] - 1 - age) % len(steps)
            along_change = 0.0
            for i in free:
                along_change += changes[row, i] * direction[i]
            correction = shares[age] - along_change / products[age]
            for i in free:
                direction[i] += correction * steps[row, i]
