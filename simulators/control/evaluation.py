"""Evaluating a policy over draws: its cost, the parts of that cost, its limits, and their gradient.

Every candidate and every report goes through here. A plan at known values is the case of one draw. In draw d the states
follow x′ = f(t, x, u(t), θ_d), and the objective is

    J_d = ∫ L(t, x, u, θ_d) dt + Φ(x(T), u(T), θ_d),

with any discounting inside L and Φ, and T the problem's ``counted_end``. The *cost* is J_d with its sign set for
minimising.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.outcomes import Outcomes, Score, Sides
from simulators.control.problem import EFFORT, OBJECTIVE, ControlProblem, Limit, events_of, partial_derivatives
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate
from simulators.ode import Solver
from simulators.schedules import Interpolation, Schedule

TOLERANCE = 1e-9

_MOST_STEPS_IN_A_SEARCH = 100_000  # a trial that needs more is given up, and the search backs away from it
_ADJOINTS_AT_ONCE = 8


@dataclass(frozen=True)
class Evaluation:
    """A policy's paths in each draw, and all that follows from them.

    Attributes
    ----------
    controls
        The policy: each control's value at the knots of its schedule.
    variables
        Every input, control and state, and the time, as arrays that broadcast to [draw, time].
    integrals
        Each integral since the start, as [draw, time].
    """

    problem: ControlProblem
    times: NDArray
    controls: Mapping[str, NDArray]
    variables: Mapping[str, Any]
    integrals: Mapping[str, NDArray]

    @cached_property
    def objective(self) -> NDArray:
        return self.integrals[OBJECTIVE][:, -1] + self._terminal

    @property
    def costs(self) -> NDArray:
        return self.problem.sign * self.objective

    def along(self, expr: sp.Expr, changes: Mapping[str, Any] | None = None) -> NDArray:
        """Return an expression's value along the paths, as [draw, time], with any ``changes`` to its variables."""
        variables = self.variables if changes is None else {**self.variables, **changes}
        return np.broadcast_to(evaluate(expr, variables), self.integrals[OBJECTIVE].shape)

    def overspend(self, budget: Limit) -> NDArray:
        """Return what each draw spends beyond the budget."""
        return self._spent(budget) - self.along(budget.larger)[:, 0]

    def sides(self) -> dict[str, Sides]:
        """Return the two sides of each limit, and then of each budget."""
        sides = {}
        for limit in self.problem.limits:
            smaller, larger = self.along(limit.smaller), self.along(limit.larger)
            in_force = self.problem.in_force(limit, self.times)
            if not in_force.all():  # it stays as it last stood
                columns = np.cumsum(in_force) - 1
                smaller, larger = smaller[:, columns], larger[:, columns]
            sides[limit.text] = Sides.of(smaller, larger)
        for budget in self.problem.budgets:
            sides[budget.text] = Sides.of(self._spent(budget)[:, np.newaxis].copy(), self.along(budget.larger)[:, :1])
        return sides

    def score(self) -> Score:
        running_size = np.abs(np.diff(self.integrals[OBJECTIVE], axis=1)).sum(axis=1)
        return Score(
            times=self.times,
            states={name: self.variables[name] for name in self.problem.model.states},
            objective=self.objective,
            objective_size=running_size + np.abs(self._terminal),
            sides=self.sides(),
        )

    def outcomes(self) -> Outcomes:
        """Sum up for a report. This needs the problem's ``itemised_integrals``."""
        score = self.score()  # what is kept is copied, since a view would hold every integral's whole path in memory
        events = {name: self.integrals[events_of(name)][:, -1].copy() for name in self.problem.model.transitions}
        score = replace(score, states={name: path.copy() for name, path in score.states.items()})
        return Outcomes(**vars(score), events=events, effort=self.integrals[EFFORT][:, -1].copy())

    def _spent(self, budget: Limit) -> NDArray:
        return self.integrals[budget.text][:, _closing_column(self.problem, budget, self.times)]

    @cached_property
    def _terminal(self) -> NDArray | float:
        if self.problem.terminal is sp.S.Zero:
            return 0.0
        return self.along(self.problem.terminal)[:, -1]


@dataclass(frozen=True)
class Weights:
    """The weighted sum whose gradient is wanted. A mean, a tail mean and a Lagrangian are all of this form:

        Σ_d costs[d] · cost_d  +  Σ limits[d, t] · (smaller − larger)_d(t)  +  Σ budgets[d] · overspend_d.

    ``rows`` picks the draws that the arrays are for, and by default is all of them.
    """

    costs: NDArray
    limits: Mapping[Limit, NDArray] = field(default_factory=dict)
    budgets: Mapping[Limit, NDArray | float] = field(default_factory=dict)
    rows: NDArray | slice = field(default_factory=lambda: slice(None))


class PolicyEvaluator:
    """Solves the ODE in each draw, under any policy with the controls and the knots of ``schedule``.

    Get one from :meth:`for_search`, or call :func:`evaluate_policy`. Limits are checked at ``times``, which must span
    the problem. A gradient has a row for each control and a column for each knot, and costs one adjoint solve a draw.
    """

    def __init__(
        self,
        problem: ControlProblem,
        schedule: Schedule,
        times: NDArray,
        draws: Draws | None,
        integrals: Mapping[str, sp.Expr],
        solver_class: type[Solver] = Solver,
        **solver_options: Any,
    ) -> None:
        if draws is None:
            draws = Draws()
        self.problem, self.times, self.count = problem, times, len(draws)
        curves = {**draws.curves, **schedule.curves()}
        self.solver = solver_class(
            problem.model, times, curves=curves, counters=integrals, free=draws.values, **solver_options
        )
        self._states, self._controls = tuple(problem.model.states), tuple(schedule.controls)
        self._integral_columns = {name: column for column, name in enumerate(integrals, start=len(self._states))}
        self._interpolation = Interpolation(schedule.times, times)
        self._inputs = {**problem.model.inputs, **draws.up_to(times), TIME.name: times}
        self._solver_values = self.solver.layout.values(draws.columns, len(draws))

    @classmethod
    def for_search(
        cls,
        problem: ControlProblem,
        schedule: Schedule,
        times: NDArray,
        draws: Draws | None = None,
        tolerance: float = TOLERANCE,
        most_steps: int = _MOST_STEPS_IN_A_SEARCH,
        outputs: Sequence[sp.Expr] = (),
    ) -> PolicyEvaluator:
        """For many evaluations: it integrates only what is optimised, with steps that are compiled for the model."""
        return cls(
            problem,
            schedule,
            times,
            draws,
            problem.integrals,
            tolerance=tolerance,
            most_steps=most_steps,
            gradient_for=(),
            outputs=outputs,
        )

    def evaluate(self, controls: Mapping[str, NDArray]) -> Evaluation:
        paths, _ = self.solver.run_draws(self._values_under(controls))
        return self._evaluation(controls, paths)

    def evaluate_with_gradient(
        self, controls: Mapping[str, NDArray], cost_weights: NDArray
    ) -> tuple[Evaluation, NDArray]:
        """Evaluate, and differentiate a sum of the costs whose weights are known beforehand."""
        weights = Weights(cost_weights)
        if self.problem.terminal is not sp.S.Zero:
            evaluation = self.evaluate(controls)
            return evaluation, self.gradient(evaluation, weights)
        # The adjoint's end value does not depend on the path, which saves solving forward twice.
        paths, values_bar = self.solver.run_draws(self._values_under(controls), self._integral_weights(weights))
        return self._evaluation(controls, paths), self._gradient_at_knots(values_bar)

    def gradient(self, evaluation: Evaluation, weights: Weights) -> NDArray:
        """Differentiate a weighted sum. A control acts through the paths, and directly where an expression holds it."""
        path_weights = self._integral_weights(weights)
        terms = [(limit.difference, limit_weights) for limit, limit_weights in weights.limits.items()]
        if self.problem.terminal is not sp.S.Zero:
            terminal_weights = np.zeros(path_weights.shape[:2])
            terminal_weights[:, -1] = self.problem.sign * weights.costs
            terms.append((self.problem.terminal, terminal_weights))

        variables = _of_draws(evaluation.variables, weights.rows)
        direct = np.zeros((len(self._controls), len(self.times)))
        for expr, expr_weights in terms:
            for column, derivative in partial_derivatives(expr, self._states):
                path_weights[..., column] += _product(expr_weights, evaluate(derivative, variables))
            for row, derivative in partial_derivatives(expr, self._controls):
                direct[row] += _product(expr_weights, evaluate(derivative, variables)).sum(axis=0)

        values = self._values_under(evaluation.controls)[weights.rows]
        _, values_bar = self.solver.run_draws(values, path_weights)
        return self._gradient_at_knots(values_bar) + self._interpolation.pull_back(direct)

    def gradients_through_paths(
        self, evaluation: Evaluation, expr: sp.Expr, draws: NDArray, columns: NDArray
    ) -> NDArray:
        """Differentiate an expression in each of these draws at its own time, as far as the states move it."""
        derivatives = partial_derivatives(expr, self._states)
        slopes = np.array([evaluation.along(derivative)[draws, columns] for _, derivative in derivatives]).T
        states, values = [state for state, _ in derivatives], self._values_under(evaluation.controls)
        gradients = []
        for first in range(0, len(draws), _ADJOINTS_AT_ONCE):
            batch = slice(first, first + _ADJOINTS_AT_ONCE)
            weights = self._integral_weights(Weights(np.zeros(len(draws[batch]))))
            for path_weights, column, slope in zip(weights, columns[batch], slopes[batch], strict=True):
                path_weights[column, states] = slope
            _, values_bar = self.solver.run_draws(values[draws[batch]], weights)
            gradients += [self._gradient_at_knots(row[np.newaxis]) for row in values_bar]
        return np.array(gradients)

    def _values_under(self, controls: Mapping[str, NDArray]) -> NDArray:
        for name in self._controls:
            self._solver_values[:, self.solver.layout.positions[name]] = controls[name]
        return self._solver_values

    def _evaluation(self, controls: Mapping[str, NDArray], paths: NDArray) -> Evaluation:
        variables = dict(self._inputs)
        for name in self._controls:
            variables[name] = self._interpolation.of(controls[name])
        for column, name in enumerate(self._states):
            variables[name] = paths[..., column]
        integrals = {name: paths[..., column] for name, column in self._integral_columns.items()}
        return Evaluation(self.problem, self.times, controls, variables, integrals)

    def _integral_weights(self, weights: Weights) -> NDArray:
        """Return weights on the solver's paths, as [draw, time, column], with those on the integrals filled in."""
        columns = self._integral_columns
        path_weights = np.zeros((len(weights.costs), len(self.times), len(self._states) + len(columns)))
        path_weights[:, -1, columns[OBJECTIVE]] = self.problem.sign * weights.costs
        for budget, budget_weights in weights.budgets.items():
            path_weights[:, _closing_column(self.problem, budget, self.times), columns[budget.text]] = budget_weights
        return path_weights

    def _gradient_at_knots(self, values_bar: NDArray) -> NDArray:
        total = values_bar.sum(axis=0)
        return np.array([total[self.solver.layout.positions[name]] for name in self._controls])


def evaluate_policy(
    problem: ControlProblem,
    schedule: Schedule,
    times: NDArray,
    draws: Draws | None = None,
    solver_class: type[Solver] = Solver,
) -> Outcomes:
    """Follow ``schedule`` in each draw. Limits are checked at ``times``, which must span the problem."""
    integrals, schedule = problem.itemised_integrals, problem.played(schedule)
    evaluator = PolicyEvaluator(problem, schedule, times, draws, integrals, solver_class, tolerance=TOLERANCE)
    return evaluator.evaluate(schedule.controls).outcomes()


def _closing_column(problem: ControlProblem, budget: Limit, times: NDArray) -> int:
    """Return the place among the times of the one at which a budget is totted up."""
    if not problem.objective.after:
        return -1
    return int(np.abs(times - problem.budget_end(budget)).argmin())


def _of_draws(variables: Mapping[str, Any], rows: NDArray | slice) -> dict[str, Any]:
    return {name: values[rows] if np.ndim(values) == 2 else values for name, values in variables.items()}


def _product(weights: NDArray, derivative: NDArray | float) -> NDArray:
    """Zero times infinity counts as zero, as where √I has no weight at the time when I is 0."""
    with np.errstate(invalid="ignore"):
        product = weights * derivative
    product[np.isnan(product)] = 0.0
    return product
