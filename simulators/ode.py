"""A model's differential equations on a grid of times: paths, integrals along them, and exact gradients."""

from __future__ import annotations

import copy
import functools
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from simulators.cores import available_cores
from simulators.errors import SolverError, listed
from simulators.inputs import Curve, Draws, InputLayout
from simulators.kernels.ode import extremes, integrate, step_control
from simulators.kernels.ode.model_functions import ModelFunctions
from simulators.kernels.runtime import source
from simulators.language.breaks import find_breaks
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import Model
from simulators.path_checks import PathChecks

_DRAWS_A_TASK = 50
_DRAWS_A_SHORT_TASK = 1000
_MANY_DRAWS = 20  # which repay compiling the loops for a wide model
_CHECKED_STRETCHES = 64  # rates are checked at the grid's times, so a checked grid has at least this many pieces
_FAILURES = {
    step_control.NOT_A_NUMBER: (
        "a rate or a state is infinite or not a number",
        "Look for a division by zero, such as by an empty group, the root or logarithm of a negative number, or growth "
        "without limit.",
    ),
    step_control.STALLED: ("the solution blows up", "Look for a rate that grows faster than the state that it feeds."),
    step_control.TOO_MANY_STEPS: ("the solver ran out of steps", "Check the sizes and units of the rates."),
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
        self._gradient_for, self._draws_a_task = gradient_for, _DRAWS_A_TASK
        self.model, self.curves, self.counters = model, dict(curves or {}), dict(counters or {})
        self.columns = (*model.states, *self.counters)
        self.times = np.asarray(times, dtype=float)
        start, end = self.times.min(), self.times.max()
        fixed = {name: value for name, value in model.constants.items() if name not in {*free, *self.curves}}
        self.breaks = find_breaks([*model.rates.values(), *self.counters.values()], fixed, start, end)
        stops = [self.times, self.breaks]
        stops += [curve.times[(curve.times > start) & (curve.times < end)] for curve in self.curves.values()]
        grid, self._corners = np.unique(np.concatenate(stops)), np.concatenate(stops[1:])
        if checked and len(grid) > 1:
            grid = _without_long_gaps(grid)
        self.rows = np.searchsorted(grid, self.times)
        self._repeats_a_time = len(np.unique(self.rows)) < len(self.rows)
        self.layout = layout = InputLayout(model, self.curves, grid)
        self._checks = PathChecks(model, grid, self.rows, self.curves, layout.positions) if checked else None
        self._functions = self._model_functions(outputs)
        # The pullbacks take longest to compile, and only a gradient or a stiff model needs them.
        self.forward_ivp = integrate.InitialValueProblem(
            functions=self._functions.addresses(with_pullbacks=False),
            grid=grid,
            slots=layout.slots,
            sources=layout.sources,
            stretches=layout.stretches,
            least_starts=np.where(np.isin(self.columns, model.signed_states), -np.inf, 0.0),
            n_states=len(model.states),
            n_counters=len(self.counters),
            n_inputs=len(layout.names),
            most_steps=most_steps + 10 * len(grid),
            tolerance=float(tolerance),
        )
        if gradient_for is not None:
            self.forward_ivp = self._functions.with_faster_steps(self.forward_ivp)

    @functools.cached_property
    def ivp(self) -> integrate.InitialValueProblem:
        """All that compiled code needs to solve the ODE and to take its gradient."""
        with_pullbacks = self.forward_ivp._replace(functions=self._functions.addresses(with_pullbacks=True))
        return self._functions.with_faster_steps(with_pullbacks)

    def part(self, times: NDArray) -> Solver:
        """Return a solver from the first of these rising ``times`` to the last, which lie within its own span.

        It takes the same values, and costs nothing to set up. It makes no checks, and may start below zero.
        """
        whole, part = self.forward_ivp, copy.copy(self)
        grid = np.union1d(times, self._corners[(self._corners > times[0]) & (self._corners < times[-1])])
        pieces = np.searchsorted(whole.grid, grid, side="right") - 1
        stretches = np.searchsorted(whole.stretches[pieces], whole.stretches[pieces])
        part.forward_ivp = whole._replace(grid=grid, sources=whole.sources[pieces], stretches=stretches, goes_on=1)
        part.times, part.rows, part._checks = times, np.searchsorted(grid, times), None
        part._draws_a_task = _DRAWS_A_SHORT_TASK
        vars(part).pop("ivp", None)
        return part

    def solve(self, changes: Mapping[str, ArrayLike] | None = None) -> NDArray:
        """Return a row for each of ``times``: the states, then each counter's integral since the start."""
        paths, _ = self.run_draws(self.layout.values(changes)[np.newaxis])
        return paths[0]

    def warnings(self, cases: str = "draws") -> list[str]:
        """Say what is wrong with the paths solved so far. ``cases`` is the word for what each of several stands for."""
        if self._checks is None:
            raise ValueError("This solver makes no checks. Make it with checked=True.")
        return self._checks.warnings(cases)

    def gradient(self, weights: ArrayLike, changes: Mapping[str, ArrayLike] | None = None) -> dict[str, NDArray]:
        """Return the gradient of ``(weights * solve(changes)).sum()`` for every input, initial states included."""
        weights = np.broadcast_to(weights, (1, len(self.times), len(self.model.states) + len(self.counters)))
        _, values_bar = self.run_draws(self.layout.values(changes)[np.newaxis], weights)
        names = self.layout.positions if self._gradient_for is None else [*self._gradient_for, *self.curves]
        return {name: values_bar[0, self.layout.positions[name]] for name in names}

    def solve_draws(self, draws: Draws, lenient: bool = False) -> NDArray:
        """Like :meth:`solve`, as [draw, time, column]. If ``lenient``, a draw that cannot be solved is NaN."""
        values = self.layout.values(draws.columns, len(draws))
        return self.run_draws(values, lenient=lenient)[0]

    def run_draws(
        self, values: NDArray, weights: NDArray | None = None, lenient: bool = False
    ) -> tuple[NDArray, NDArray]:
        """Solve for each row of the layout's ``values``, on every core. With ``weights``, also return each gradient."""
        n_states = len(self.model.states)
        if len(values) >= _MANY_DRAWS and not self.forward_ivp.functions[integrate.FUSED_FORWARD]:
            self.forward_ivp = self._functions.with_faster_steps(self.forward_ivp)
        paths = np.empty((len(values), len(self.forward_ivp.grid), n_states + len(self.counters)))
        values_bar = np.zeros(values.shape)
        endings = np.empty((len(values), 2))
        state_extremes = np.empty((len(values), 0 if self._checks is None else n_states, extremes.COLUMNS))
        if weights is None:
            ivp, paths_bar = self.forward_ivp, np.empty((len(values), 0, 0))
        else:
            ivp, paths_bar = self.ivp, self._weights_on_grid(weights, paths.shape)
        _run_on_every_core(ivp, self._draws_a_task, values, paths, paths_bar, values_bar, endings, state_extremes)

        solved: NDArray | slice = slice(None)
        if np.count_nonzero(endings[:, 0]):  # SOLVED is 0
            if step_control.NEEDS_JACOBIAN in endings[:, 0]:
                self.forward_ivp = self.ivp
                _run_on_every_core(
                    self.ivp, self._draws_a_task, values, paths, paths_bar, values_bar, endings, state_extremes
                )
            solved = endings[:, 0] == step_control.SOLVED
            if not (lenient or solved.all()):
                status, reached = endings[~solved][0]
                cause, remedy = _FAILURES[int(status)]
                if status == step_control.NOT_A_NUMBER and (
                    undefined := _undefined_rates(self.model, self.times.min())
                ):
                    remedy = f"At the start, that is so of {listed(undefined)}. {remedy}"
                raise SolverError.at(self.model.file, f"{cause} at t = {reached:.6g}.", remedy)
            paths[~solved] = np.nan
        if self._checks is not None:
            self._checks.add(values[solved], paths[solved, :, :n_states], state_extremes[solved])
        if self.counters:
            counted = paths[..., n_states:]
            counted.cumsum(axis=1, out=counted)
        return paths.take(self.rows, axis=1), values_bar

    def _weights_on_grid(self, weights: NDArray, shape: tuple[int, ...]) -> NDArray:
        """The kernel counts afresh in each piece of the grid, so a weight on a total falls on every piece before it."""
        paths_bar = np.zeros(shape)
        weighted = np.flatnonzero(weights.any(axis=(0, 2)))
        if self._repeats_a_time:
            np.add.at(paths_bar.swapaxes(0, 1), self.rows[weighted], weights[:, weighted].swapaxes(0, 1))
        else:
            paths_bar[:, self.rows[weighted]] = weights[:, weighted]
        counted_backwards = paths_bar[:, ::-1, len(self.model.states) :]
        counted_backwards[:] = counted_backwards.cumsum(axis=1)
        return paths_bar

    def _model_functions(self, outputs: Sequence[sp.Expr]) -> ModelFunctions:
        model, inputs, lines = self.model, tuple(self.layout.names), tuple(self.layout.lines.items())
        columns = self.columns
        flows = _in_kernel_names((*model.rates.values(), *self.counters.values()), lines, columns, inputs)
        inflows: dict[str, list[tuple[int, int]]] = {state: [] for state in model.states}
        for flow, transition in enumerate(model.transitions.values()):
            for state in {*transition.consumes, *transition.produces}:
                if transition.change(state):
                    inflows[state].append((transition.change(state), flow))
        counted = [((1, flow),) for flow in range(len(model.rates), len(flows))]
        # In an initial value, a state's name is the input that holds its number.
        initial_values = _in_kernel_names(tuple(model.initial_expressions.values()), lines, (), inputs)
        differentiated = None
        if self._gradient_for is not None:
            differentiated = self.layout.differentiated(self._gradient_for)
        return ModelFunctions(
            flows=flows,
            inflows=(*map(tuple, inflows.values()), *counted),
            initial_values=initial_values,
            outputs=_in_kernel_names(tuple(outputs), lines, columns, inputs),
            n_inputs=len(inputs),
            differentiated=differentiated,
        )


def _run_on_every_core(ivp: integrate.InitialValueProblem, draws_a_task: int, *arrays: NDArray) -> None:
    """Call ``integrate.run_many``, whose arrays each have a row for each draw."""
    count = len(arrays[0])
    if count == 0:
        return
    if count <= draws_a_task:
        integrate.run_many(ivp, *arrays)
        return

    def run_task(first: int) -> None:
        integrate.run_many(ivp, *(array[first : first + draws_a_task] for array in arrays))

    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(run_task, range(0, count, draws_a_task)))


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


def _undefined_rates(model: Model, start: float) -> list[str]:
    """Return the transitions whose rates are no finite number at the model's own initial state."""
    values = {**model.inputs, **model.initial_state(start), TIME.name: start}
    with np.errstate(all="ignore"):
        undefined = [name for name, rate in model.rates.items() if not np.isfinite(evaluate(rate, values))]
    return list(model.strata.shown(undefined))
