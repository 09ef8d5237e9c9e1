"""The ODE solved by LSODA, which shares no step or error control with the solver that the optimisers use."""

from __future__ import annotations

import ctypes
import itertools
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint

from simulators.errors import SolverError
from simulators.kernels.ode.integrate import DERIVATIVE
from simulators.ode import Solver

# Called with ready-made C values, since converting them at each call takes longer than the function does.
_FORWARD = ctypes.PYFUNCTYPE(None)


class Lsoda(Solver):
    """A solver whose paths are LSODA's. It has no gradient."""

    def run_draws(
        self, values: NDArray, weights: NDArray | None = None, lenient: bool = False
    ) -> tuple[NDArray, NDArray]:
        if weights is not None or lenient:
            raise ValueError("The second opinion gives no gradient, and passes over no draw.")
        first_opinions, values_bar = super().run_draws(values)
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            paths = [self._solve_again(row.copy(), first) for row, first in zip(values, first_opinions, strict=True)]
        return np.array(paths), values_bar

    def _solve_again(self, values: NDArray, first: NDArray) -> NDArray:
        """The ``first`` solution gives only the start and the absolute tolerance."""
        ivp, grid = self.forward_ivp, self.forward_ivp.grid
        state, slope = np.empty(first.shape[1]), np.empty(first.shape[1])
        compiled_derivative = _FORWARD(int(ivp.functions[DERIVATIVE]))
        branch, time = ctypes.c_int64(0), ctypes.c_double()
        arguments = (branch, time, *(ctypes.byref(ctypes.c_double.from_buffer(a)) for a in (state, values, slope)))

        def derivative(x: NDArray, t: float) -> NDArray:
            state[...], time.value = x, t
            compiled_derivative(*arguments)
            return slope

        # Small enough for a state that regrows from very little.
        largest = np.abs(first).max(axis=0)
        least = np.where(first[0] != 0, np.abs(first).min(axis=0), largest)
        floor = 1e-12 * np.maximum(least, 1e-12 * largest) + 1e-30
        trough_floor = np.minimum(floor, 1e-12 * np.maximum(_trough_depths(first), 1e-280))

        path = np.tile(first[0], (len(grid), 1))
        corners = np.flatnonzero(np.diff(ivp.sources, axis=0).any(axis=1)) + 1
        restarts = np.unique([0, *corners, *np.searchsorted(grid, self.breaks), len(grid) - 1])
        for begin, end in itertools.pairwise(restarts.tolist()):
            rows = slice(begin, end + 1)
            values[ivp.slots] = values[ivp.sources[begin]]
            if grid[end] - grid[begin] < 1e-12 * (grid[-1] - grid[0] + abs(grid[end])):
                path[rows] = path[begin]
                continue
            # It refuses a first output that is within rounding of the start.
            times, rounding = grid[rows], 1e-13 * abs(grid[end])
            if times[1] - times[0] < rounding:
                times = np.where(times - times[0] < rounding, times[0], times)
            solution = _lsoda(derivative, path[begin], times, np.where(path[begin] > 0, trough_floor, floor))
            if solution is None:
                # A state that is filled again from next to nothing defeats so small a tolerance, and does not need it.
                solution = _lsoda(derivative, path[begin], times, floor)
            if solution is None:
                cause = f"a second solver could not follow the plan beyond t = {grid[begin]:.6g}."
                raise SolverError.at(self.model.file, cause, "Check the sizes and units of the rates.")
            path[rows] = solution
        return path[self.rows]


def _lsoda(derivative: Callable, start: NDArray, times: NDArray, absolute_tolerance: NDArray) -> NDArray | None:
    """Return the solution at the times, or None if LSODA fails. Its warning must have been made an error."""
    try:
        return odeint(derivative, start, times, rtol=1e-11, atol=absolute_tolerance, tcrit=times[-1:], mxstep=10**5)
    except ODEintWarning:
        return None


def _trough_depths(path: NDArray) -> NDArray:
    """Return each column's lowest value between two far higher ones, or infinity if it has no such trough."""
    before, after = np.maximum.accumulate(path), np.maximum.accumulate(path[::-1])[::-1]
    in_trough = (path > 0) & (path < 1e-6 * np.minimum(before, after))
    return np.where(in_trough, path, np.inf).min(axis=0)
