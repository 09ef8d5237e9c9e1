"""A model's differential equations on a grid of times: paths, integrals along them, and exact gradients."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from simulators.cores import available_cores
from simulators.errors import SolverError
from simulators.inputs import Curve, Draws, InputLayout
from simulators.kernels.ode import extremes, fused, integrate
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.kernels.runtime.pointers import FORWARD, PULLBACK, STEP
from simulators.language.breaks import find_breaks
from simulators.language.model import Model
from simulators.path_checks import PathChecks

_DRAWS_A_TASK = 50
_CHECKED_STRETCHES = 64  # rates are checked at the grid's times, so a checked grid has at least this many pieces
_FAILURES = {
    integrate.NOT_A_NUMBER: (
        "a rate or a state is infinite or not a number",
        "Look for a division by zero, the root or logarithm of a negative number, or growth without limit.",
    ),
    integrate.STALLED: ("the solution blows up", "Look for a rate that grows faster than the state that it feeds."),
    integrate.TOO_MANY_STEPS: ("the solver ran out of steps", "Check the sizes and units of the rates."),
}


class Solver:
    """The compiled ODE of ``model`` from the first of ``times`` to the last.

    Parameters
    ----------
    curves
        Inputs that change with time.
    counters
        Expressions to integrate along the path, by name.
    outputs
        Expressions of states, inputs and counters' names, compiled for a likelihood to call.
    free
        Inputs that will be changed. Breaks that depend on them are left to the step control.
    tolerance
        The relative error allowed in each step.
    gradient_for
        Give this if it will be solved many times. Faster steps are then compiled, and the gradient holds only for
        these inputs and the curves.
    checked
        Check every path that is solved, for :meth:`warnings`.
    """

    def __init__(
        self,
        model: Model,
        times: ArrayLike,
        *,
        curves: Mapping[str, Curve] | None = None,
        counters: Mapping[str, sp.Expr] | None = None,
        outputs: Sequence[sp.Expr] = (),
        free: Collection[str] = (),
        tolerance: float = 1e-10,
        most_steps: int = 5_000_000,
        gradient_for: Collection[str] | None = None,
        checked: bool = False,
    ) -> None:
        self._gradient_for = gradient_for
        self.model, self.curves, self.counters = model, dict(curves or {}), dict(counters or {})
        self.times = np.asarray(times, dtype=float)
        start, end = self.times.min(), self.times.max()
        fixed = {name: value for name, value in model.constants.items() if name not in {*free, *self.curves}}
        self.breaks = find_breaks([*model.rates.values(), *self.counters.values()], fixed, start, end)
        stops = [self.times, self.breaks]
        stops += [curve.times[(curve.times > start) & (curve.times < end)] for curve in self.curves.values()]
        grid = np.unique(np.concatenate(stops))
        if checked and len(grid) > 1:
            grid = _without_long_gaps(grid)
        self.rows = np.searchsorted(grid, self.times)
        self.layout = layout = InputLayout(model, self.curves, grid)
        self._checks = PathChecks(model, grid, self.rows, self.curves, layout.positions) if checked else None
        self.course = integrate.Course(
            functions=self._compile(outputs, gradient_for),
            grid=grid,
            slots=layout.slots,
            sources=layout.sources,
            stretches=layout.stretches,
            n_states=len(model.states),
            n_counters=len(self.counters),
            n_inputs=len(layout.names),
            most_steps=most_steps + 10 * len(grid),
            tolerance=tolerance,
        )

    def solve(self, changes: Mapping[str, ArrayLike] | None = None) -> NDArray:
        """Return a row for each of ``times``: the states, then each counter's integral since the start."""
        path = self._run(self.layout.values(changes), np.empty((0, 0)))[0]
        counted = path[:, self.course.n_states :]
        np.cumsum(counted, axis=0, out=counted)
        return path[self.rows]

    def warnings(self, cases: str = "draws") -> list[str]:
        """Say what is wrong with the paths solved so far. ``cases`` is the word for what each of several stands for."""
        if self._checks is None:
            raise ValueError("This solver makes no checks. Make it with checked=True.")
        return self._checks.warnings(cases)

    def gradient(self, weights: ArrayLike, changes: Mapping[str, ArrayLike] | None = None) -> dict[str, NDArray]:
        """Return the gradient of ``(weights * solve(changes)).sum()`` for every input, initial states included."""
        path_bar = np.zeros((len(self.course.grid), self.course.n_states + self.course.n_counters))
        np.add.at(path_bar, self.rows, weights)
        counted = path_bar[::-1, self.course.n_states :]
        counted[:] = np.cumsum(counted, axis=0)
        values_bar = self._run(self.layout.values(changes), path_bar)[1]
        names = self.layout.positions if self._gradient_for is None else [*self._gradient_for, *self.curves]
        return {name: values_bar[self.layout.positions[name]] for name in names}

    def solve_draws(self, draws: Draws, lenient: bool = False) -> NDArray:
        """Like :meth:`solve`, as [draw, time, column]. If ``lenient``, a draw that cannot be solved is NaN."""
        values = self.layout.values(draws.columns, len(draws))
        return self.run_draws(values, lenient=lenient)[0]

    def run_draws(
        self, values: NDArray, weights: NDArray | None = None, lenient: bool = False
    ) -> tuple[NDArray, NDArray]:
        """Solve for each row of the layout's ``values``, on every core. With ``weights``, also return each gradient."""
        n, shape = self.course.n_states, (len(values), len(self.course.grid), self.course.n_states + len(self.counters))
        paths, values_bar, endings = np.empty(shape), np.zeros_like(values), np.empty((len(values), 2))
        paths_bar = np.zeros(shape if weights is not None else (len(values), 0, 0))
        if weights is not None:
            for i in np.flatnonzero(weights.any(axis=(0, 2))):
                paths_bar[:, self.rows[i]] += weights[:, i]
            paths_bar[:, ::-1, n:] = np.cumsum(paths_bar[:, ::-1, n:], axis=1)

        noted = self._room_for_extremes(len(values))

        def work(part: slice) -> None:
            arrays = (values, paths, paths_bar, values_bar, endings, noted)
            integrate.run_many(self.course, *(array[part] for array in arrays))

        parts = [slice(first, first + _DRAWS_A_TASK) for first in range(0, len(values), _DRAWS_A_TASK)]
        if len(parts) == 1:
            work(parts[0])
        else:
            with ThreadPoolExecutor(available_cores()) as pool:
                list(pool.map(work, parts))
        for status, reached in endings[failed := endings[:, 0] != integrate.SOLVED][: 0 if lenient else 1]:
            raise self._failure(int(status), reached)
        if self._checks is not None:
            self._checks.add(values[~failed], paths[~failed, :, :n], noted[~failed])
        paths[failed] = np.nan
        np.cumsum(paths[..., n:], axis=1, out=paths[..., n:])
        return paths[:, self.rows], values_bar

    def _room_for_extremes(self, draws: int) -> NDArray:
        return np.empty((draws, 0 if self._checks is None else self.course.n_states, extremes.COLUMNS))

    def _failure(self, status: int, reached: float) -> SolverError:
        cause, remedy = _FAILURES[status]
        return SolverError.at(self.model.file, f"{cause} at t = {reached:.6g}.", remedy)

    def _run(self, values: NDArray, path_bar: NDArray) -> tuple[NDArray, NDArray]:
        path = np.empty((len(self.course.grid), self.course.n_states + self.course.n_counters))
        values_bar = np.zeros_like(values)
        ending, noted = np.empty((1, 2)), self._room_for_extremes(1)
        integrate.run_many(self.course, values[None], path[None], path_bar[None], values_bar[None], ending, noted)
        if ending[0, 0] != integrate.SOLVED:
            raise self._failure(int(ending[0, 0]), ending[0, 1])
        if self._checks is not None:
            self._checks.add(values[None], path[None, :, : self.course.n_states], noted)
        return path, values_bar

    def _compile(self, outputs: Sequence[sp.Expr], wanted: Collection[str] | None) -> NDArray:
        model, names, lines = self.model, self.layout.names, tuple(self.layout.lines.items())
        columns = (*model.states, *self.counters)
        flows = _in_kernel_names((*model.rates.values(), *self.counters.values()), lines, columns, tuple(names))
        changes = np.zeros((len(flows), len(columns)), dtype=np.int64)
        changes[: len(model.rates), : len(model.states)] = model.stoichiometry
        changes[len(model.rates) :, len(model.states) :] = np.eye(len(self.counters))
        # In an initial value, a state's name is the input that holds its number.
        branches = _in_kernel_names(tuple(model.initial_expressions.values()), lines, (), tuple(names))
        branches += _in_kernel_names(tuple(outputs), lines, columns, tuple(names))
        system, steps = (flows, tuple(map(tuple, changes.tolist()))), [0, 0]
        if wanted is not None and fused.is_small_enough(*changes.shape, len(names)):
            moving = [i for i, name in enumerate(model.inputs) if name in wanted] + self.layout.curve_ends
            steps = _step_addresses(*system, len(names), tuple(moving))
        return np.append(_addresses(*system, branches), steps)


def _without_long_gaps(grid: NDArray) -> NDArray:
    gaps, longest = np.diff(grid), (grid[-1] - grid[0]) / _CHECKED_STRETCHES
    added = [
        np.linspace(grid[i], grid[i + 1], int(gaps[i] / longest) + 1)[1:-1] for i in np.flatnonzero(gaps > 2 * longest)
    ]
    return np.unique(np.concatenate([grid, *added]))


@functools.lru_cache(maxsize=256)
def _in_kernel_names(
    exprs: tuple[sp.Expr, ...], lines: tuple, states: tuple[str, ...], inputs: tuple[str, ...]
) -> tuple[sp.Expr, ...]:
    variables = source.Variables(states, inputs)
    return tuple(variables.rename(expr.xreplace(dict(lines))) for expr in exprs)


@functools.lru_cache(maxsize=256)
def _step_addresses(
    flows: tuple[sp.Expr, ...], changes: tuple[tuple[int, ...], ...], inputs: int, wanted: tuple[int, ...]
) -> list[int]:
    module = generated_module(fused.step_source(flows, changes, inputs, wanted))
    return [c_function(own, STEP).address for own in (module.step, module.step_pullback)]


@functools.lru_cache(maxsize=256)
def _addresses(
    flows: tuple[sp.Expr, ...], changes: tuple[tuple[int, ...], ...], outputs: tuple[sp.Expr, ...]
) -> NDArray:
    """Writing the source takes longer than many a solve, so remember where it led."""
    branches = [[output] for output in outputs]
    dynamics = generated_module(source.HEADER + source.flow_functions("derivative", flows, changes))
    readout = generated_module(
        source.HEADER
        + source.forward_function("output", branches)
        + source.pullback_function("output_pullback", branches)
    )
    functions = [
        c_function(dynamics.derivative, FORWARD),
        c_function(dynamics.derivative_pullback, PULLBACK),
        c_function(readout.output, FORWARD),
        c_function(readout.output_pullback, PULLBACK),
    ]
    return np.array([function.address for function in functions], dtype=np.int64)
