"""Evaluating policies on the Markov chain, each on the same draws and on common random numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.evaluation import evaluate_policy
from simulators.control.markov_evaluation import INTERVALS, ChainPaths, chain_outcomes
from simulators.control.mesh import Mesh
from simulators.control.outcomes import Outcomes
from simulators.control.problem import ControlProblem
from simulators.inputs import Draws
from simulators.language.expressions import names_in
from simulators.markov.coupled import CoupledChain, step_grid
from simulators.schedules import Schedule
from simulators.simulation import check_step, rounded_initial_states


class CoupledEvaluator:
    """It runs one path a draw: in binomial steps of the length ``step``, or else in continuous time."""

    def __init__(self, problem: ControlProblem, draws: Draws, step: float | None, seed: int) -> None:
        self.problem, self.draws, self._seed = problem, draws, seed
        model = problem.model
        if step is None:
            grid = _fine_grid(problem)
            self._kept = np.arange(len(grid))
        else:
            check_step(problem.counted_end - problem.start, step)
            grid = step_grid(problem.start, problem.counted_end, step)
            nearest_milestones = np.abs(grid - problem.milestones[:, np.newaxis]).argmin(axis=1)
            self._kept = np.union1d(np.arange(0, len(grid), math.ceil(len(grid) / (2 * INTERVALS))), nearest_milestones)
        self.grid = grid
        self._chain = CoupledChain(model, grid, [{name: 1} for name in model.transitions], step is not None)
        self.initial = rounded_initial_states(model, draws, problem.start, seed)

    def evaluate(self, schedule: Schedule) -> Outcomes:
        """An effort or a budget that holds no state is integrated by the ODE's solver, which follows every jump."""
        problem, outcomes = self.problem, self.on_grid(schedule)
        states = problem.model.states.keys()
        solved = evaluate_policy(problem, schedule, problem.milestones, self.draws)
        sides = {limit.text: outcomes.sides[limit.text] for limit in problem.limits}
        for budget in problem.budgets:
            is_random = not states.isdisjoint(names_in(budget.smaller))
            sides[budget.text] = (outcomes if is_random else solved).sides[budget.text]
        if not states.isdisjoint(names_in(problem.effort)):
            return replace(outcomes, sides=sides)
        objective = outcomes.objective + problem.sign * (solved.effort - outcomes.effort)
        return replace(outcomes, objective=objective, effort=solved.effort, sides=sides)

    def advance(self, states: NDArray, controls: Mapping[str, NDArray], points: NDArray) -> NDArray:
        """Go from the first of these ``points`` of the grid to the last, with the luck that :meth:`evaluate` has there.

        Return [draw, point, column]: the states, and then each transition's events since the first point.
        """
        if len(points) == 1:
            return np.pad(states, ((0, 0), (0, len(self.problem.model.transitions))))[:, np.newaxis]
        inputs = replace(self.draws, values={**self.draws.values, **controls})
        return self._chain.run(states, inputs, points, self._seed, part=slice(points[0], points[-1] + 1)).paths

    def on_grid(self, schedule: Schedule) -> Outcomes:
        """Like :meth:`evaluate`, with every integral by the trapezium rule."""
        model, count = self.problem.model, len(self.problem.model.states)
        inputs = replace(self.draws, curves={**self.draws.curves, **self.problem.played(schedule).curves()})
        ensemble = self._chain.run(self.initial, inputs, self._kept, self._seed)
        columns = np.moveaxis(ensemble.paths, -1, 0)
        paths = ChainPaths(
            times=self.grid[self._kept],
            states=dict(zip(model.states, columns[:count], strict=True)),
            events=dict(zip(model.transitions, columns[count:], strict=True)),
            peaks=dict(zip(model.states, ensemble.peaks[:, 0, :count].T, strict=True)),
            inputs=inputs,
        )
        return chain_outcomes(self.problem, schedule, paths, _integrand_in_events(self.problem))


def _fine_grid(problem: ControlProblem) -> NDArray:
    """Return the times of the plots, split evenly; and those at which a rate or a plan that is held may jump."""
    plotted = problem.plotting_times
    parts = math.ceil(INTERVALS / (len(plotted) - 1))
    split = plotted[:-1, np.newaxis] + np.outer(np.diff(plotted), np.arange(parts) / parts)
    grid, added = np.append(split, problem.counted_end), Mesh.first(problem).times
    distances = np.abs(added[:, np.newaxis] - grid).min(axis=1)
    return np.union1d(grid, added[distances > 1e-6 * (problem.end - problem.start)])


def _integrand_in_events(problem: ControlProblem) -> sp.Expr:
    """Keep the name of each transition whose events have a price, so that they are counted and their chance shows.

    One that is squared, or multiplied by a state, can only stand for its rate.
    """
    model, formula = problem.model, problem.objective.integrand
    integrand, named = model.expand(formula.expr), model.transitions_in(formula)
    as_rates = {
        sp.Symbol(name): model.rates[name]
        for name in named
        if names_in(sp.diff(integrand, sp.Symbol(name))) & {*model.states, *named}
    }
    return problem.discount * integrand.xreplace(as_rates)
