"""The ODE solved by LSODA, which shares no step or error control with the solver that the optimisers use."""

from __future__ import annotations

import ctypes
import itertools
import warnings
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import ODEintWarning, odeint

from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.kernels.ode.integrate import DERIVATIVE
from simulators.ode import Solver

_FORWARD = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Lsoda(Solver):
    def solve_draws(self, draws: Draws, lenient: bool = False) -> NDArray:
        return np.array([self.solve(draws.row(i)) for i in range(len(draws))])

    def solve(self, changes: Mapping[str, ArrayLike] | None = None) -> NDArray:
        course, values, first = self.course, self.layout.values(changes), super().solve(changes)
        grid, state, slope = course.grid, np.empty(first.shape[1]), np.empty(first.shape[1])
        call, addresses = _FORWARD(int(course.functions[DERIVATIVE])), [a.ctypes.data for a in (state, values, slope)]

        def derivative(x: NDArray, t: float) -> NDArray:
            state[:] = x
            call(0, t, *addresses)
            return slope

        # The first solution only sets the absolute tolerance: small enough for a state that regrows from very little.
        largest = np.abs(first).max(axis=0)
        least = np.where(first[0] != 0, np.abs(first).min(axis=0), largest)
        floor = 1e-12 * np.maximum(least, 1e-12 * largest) + 1e-30
        trough_floor = 1e-12 * np.maximum(_trough_depths(first), 1e-280)
        path = np.tile(first[0], (len(grid), 1))
        corners = np.flatnonzero(np.diff(course.sources, axis=0).any(axis=1)) + 1
        for a, b in itertools.pairwise(np.unique([0, *corners, *np.searchsorted(grid, self.breaks), len(grid) - 1])):
            values[course.slots] = values[course.sources[a]]
            if grid[b] - grid[a] < 1e-12 * (grid[-1] - grid[0] + abs(grid[b])):
                path[a : b + 1] = path[a]
                continue
            # It refuses a first output that is within rounding of the start.
            times = np.where(grid[a : b + 1] - grid[a] < 1e-13 * abs(grid[b]), grid[a], grid[a : b + 1])
            # A state that is filled again from next to nothing defeats so small a tolerance, and does not need it.
            for atol in (np.where(path[a] > 0, np.minimum(floor, trough_floor), floor), floor):
                with suppress(ODEintWarning), warnings.catch_warnings(action="error", category=ODEintWarning):
                    path[a : b + 1] = odeint(
                        derivative, path[a], times, rtol=1e-11, atol=atol, tcrit=times[-1:], mxstep=10**5
                    )
                    break
            else:
                cause = f"a second solver could not follow the plan beyond t = {grid[a]:.6g}."
                raise SolverError.at(self.model.file, cause, "Check the sizes and units of the rates.")
        return path[self.rows]


def _trough_depths(path: NDArray) -> NDArray:
    """Return each column's lowest value between two far higher ones, or infinity if it has no such trough."""
    before, after = np.maximum.accumulate(path), np.maximum.accumulate(path[::-1])[::-1]
    in_trough = (path > 0) & (path < 1e-6 * np.minimum(before, after))
    return np.where(in_trough, path, np.inf).min(axis=0)
