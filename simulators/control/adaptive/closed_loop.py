"""What a rule leads to, as a smooth function of its values, with the gradient.

Counts and chance have no derivative. So a trial's luck is frozen: where it reported y for an expected m, another path
that expects m′ reports y + (y / m)(m′ − m), or y + m′ − m if the noise does not grow with the level. The states at
each review follow the ODE in the same way, about those of the trial. For the rule of the trial all of this is exact,
and a search that has moved on takes a new trial.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.special import logsumexp

from simulators.control.adaptive.periods import PathReader, Periods
from simulators.control.adaptive.rule import Rule, knot_shares
from simulators.control.adaptive.trials import Trial
from simulators.control.aims import Aims
from simulators.control.problem import OBJECTIVE, Limit, partial_derivatives
from simulators.language.expressions import evaluate

_SMOOTHING = 0.005  # of the worst excess over time
_MOST_LUCK = 4.0  # a report of one case where next to none was expected says little of the slope


@dataclass(frozen=True)
class Run:
    """``excesses`` is [constraint, draw]: the worst over the uncertain limits, if there are any, then each budget's."""

    rule: Rule
    reader: PathReader
    reported: NDArray
    states: list[NDArray]
    controls: list[NDArray]
    paths: list[NDArray]
    costs: NDArray
    excesses: NDArray
    limit_excesses: dict[tuple[int, Limit], NDArray]


class Gradient(NamedTuple):
    """For the rule's ``values``; and for each draw's own controls, as [review, draw, control]."""

    values: NDArray
    controls: NDArray


class ClosedLoop:
    def __init__(self, periods: Periods, aims: Aims, trial: Trial) -> None:
        self._periods, self._problem, self._aims, self._trial = periods, periods.problem, aims, trial
        reader, ends = PathReader(periods), []
        for period in range(periods.reviews - 1):
            path = periods.solve(period, trial.states[period], trial.controls[period])
            reader.read(period, path, trial.controls[period])
            ends.append(path[:, -1, : trial.states.shape[2]])
        self._trial_readings, self._trial_ends = reader.values, ends
        self._state_slopes = [_luck(reached, end) for reached, end in zip(trial.states[1:], ends, strict=True)]
        is_relative = [figure.has_relative_noise for figure in periods.surveillance.figures]
        self._report_slopes = np.where(is_relative, _luck(trial.reported, trial.expected), 1.0)

    def run(self, rule: Rule) -> Run:
        periods, trial, reader = self._periods, self._trial, PathReader(self._periods)
        reported, states, controls, paths = trial.reported.copy(), [trial.states[0]], [], []
        for period in range(len(periods)):
            if period < periods.reviews:
                moved = periods.surveillance.weights[period] @ (reader.values - self._trial_readings).T
                reported[period] += self._report_slopes[period] * moved.T
                controls.append(rule.controls(reported, period))
            else:
                controls.append(np.broadcast_to(self._problem.baselines.T, controls[0].shape))
            paths.append(periods.solve(period, states[-1], controls[-1]))
            end = paths[-1][:, -1, : states[0].shape[1]]
            if period < periods.reviews - 1:
                reader.read(period, paths[-1], controls[-1])
                end = trial.states[period + 1] + self._state_slopes[period] * (end - self._trial_ends[period])
                end = np.where(paths[-1][:, -1, : end.shape[1]] >= 0, np.maximum(end, 0.0), end)
            states.append(end)
        objective = sum(path[:, -1, periods.columns[OBJECTIVE]] for path in paths)
        objective += self._along(self._problem.terminal, len(paths) - 1, paths[-1], controls[-1])[:, -1]
        limit_excesses = self._limit_excesses(paths, controls)
        excesses = [self._overspend(budget, paths, controls) for budget in self._aims.budgets]
        if limit_excesses:
            excesses.insert(0, _SMOOTHING * logsumexp(np.hstack([*limit_excesses.values()]) / _SMOOTHING, axis=1))
        costs, by_draw = self._problem.sign * objective, np.reshape(excesses, (len(excesses), len(objective)))
        return Run(rule, reader, reported, states, controls, paths, costs, by_draw, limit_excesses)

    def gradient(self, run: Run, cost_weights: NDArray, excess_weights: NDArray) -> Gradient:
        """Differentiate the sum of the run's costs and excesses, with weights of their shapes."""
        periods, n_states = self._periods, run.states[0].shape[1]
        readings_bar, reported_bar = np.zeros(run.reader.values.shape), np.zeros(run.reported.shape)
        states_bar, by_draw = np.zeros(run.states[0].shape), np.zeros(self._trial.controls.shape)
        values_bar = np.zeros(run.rule.values.shape)
        for period in reversed(range(len(periods))):
            path_bar, controls_bar = self._direct_gradient(run, period, cost_weights, excess_weights)
            if period < periods.reviews - 1:
                states_bar = states_bar * self._state_slopes[period]
                path, controls = run.paths[period], run.controls[period]
                run.reader.pull_back(period, path, controls, readings_bar, path_bar, controls_bar)
            path_bar[:, -1, :n_states] += states_bar
            states_bar, through_path = periods.pull_back(period, run.states[period], run.controls[period], path_bar)
            if period < periods.reviews:
                by_draw[period] = controls_bar + through_path
                _through_rule(run, period, by_draw[period], values_bar, reported_bar)
                readings_bar += (reported_bar[period] * self._report_slopes[period]) @ (
                    periods.surveillance.weights[period]
                )
        return Gradient(values_bar, by_draw)

    def _direct_gradient(
        self, run: Run, period: int, cost_weights: NDArray, excess_weights: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Return the gradient for a period's path and its controls, of the terms that the period itself holds."""
        problem, aims, columns = self._problem, self._aims, self._periods.columns
        path, controls = run.paths[period], run.controls[period]
        path_bar, controls_bar = np.zeros(path.shape), np.zeros(controls.shape)
        path_bar[:, -1, columns[OBJECTIVE]] = problem.sign * cost_weights
        for budget, weights in zip(aims.budgets, excess_weights[bool(run.limit_excesses) :], strict=True):
            if self._counts_against(budget, period):
                path_bar[:, -1, columns[budget.text]] = weights / aims.sizes[budget.text]
        terms = []
        for limit in aims.uncertain:
            if (period, limit) in run.limit_excesses and excess_weights[0].any():
                excess = run.limit_excesses[period, limit]
                softmax = np.exp((excess - run.excesses[0, :, np.newaxis]) / _SMOOTHING)
                slope = 1 / (np.cosh(excess) * aims.sizes[limit.text])
                terms.append((limit.difference, excess_weights[0, :, np.newaxis] * softmax * slope))
        if period == len(run.paths) - 1:
            terminal_weights = np.zeros(path.shape[:2])
            terminal_weights[:, -1] = problem.sign * cost_weights
            terms.append((problem.terminal, terminal_weights))
        for expr, weights in terms:
            variables = self._periods.variables(expr, period, path, controls)
            for column, derivative in partial_derivatives(expr, tuple(problem.model.states)):
                path_bar[..., column] += weights * _finite(evaluate(derivative, variables))
            for column, derivative in partial_derivatives(expr, problem.free):
                controls_bar[:, column] += (weights * _finite(evaluate(derivative, variables))).sum(axis=1)
        return path_bar, controls_bar

    def _along(self, expr: sp.Expr, period: int, path: NDArray, controls: NDArray) -> NDArray:
        return np.broadcast_to(evaluate(expr, self._periods.variables(expr, period, path, controls)), path.shape[:2])

    def _limit_excesses(self, paths: list[NDArray], controls: list[NDArray]) -> dict[tuple[int, Limit], NDArray]:
        """The transform leaves small excesses as they are, and keeps a runaway draw from swamping the others."""
        excesses = {}
        for limit in self._aims.uncertain:
            for period in range(len(paths) if self._problem.on_states(limit) else self._periods.reviews):
                difference = self._along(limit.difference, period, paths[period], controls[period])
                excesses[period, limit] = np.arcsinh(difference / self._aims.sizes[limit.text])
        return excesses

    def _overspend(self, budget: Limit, paths: list[NDArray], controls: list[NDArray]) -> NDArray:
        column = self._periods.columns[budget.text]
        spent = sum(path[:, -1, column] for period, path in enumerate(paths) if self._counts_against(budget, period))
        return (spent - self._along(budget.larger, 0, paths[0], controls[0])[:, 0]) / self._aims.sizes[budget.text]

    def _counts_against(self, budget: Limit, period: int) -> bool:
        return period < self._periods.reviews or self._problem.budget_end(budget) > self._problem.end


def _through_rule(run: Run, review: int, controls_bar: NDArray, values_bar: NDArray, reported_bar: NDArray) -> None:
    """Add to the gradients for the rule's values and for the figures. A control beyond its bounds passes none on."""
    rule, unbounded = run.rule, run.rule.unbounded(run.reported, review)
    rounding = 1e-12 * (rule.upper - rule.lower)
    controls_bar = controls_bar * ((unbounded >= rule.lower - rounding) & (unbounded <= rule.upper + rounding))
    for its_review, _, lookup, rows in rule.places():
        if its_review != review:
            continue
        signals = lookup.seen(run.reported, review)
        values_bar[rows] = knot_shares(lookup.knots, signals).T @ controls_bar
        if lookup.signal is not None:
            signals_bar = (controls_bar * lookup.slopes(signals)).sum(axis=1)
            lookup.signal.pull_back(signals_bar, run.reported, review, reported_bar)


def _luck(happened: NDArray, expected: NDArray) -> NDArray:
    with np.errstate(over="ignore"):
        ratios = np.divide(happened, expected, out=np.ones(expected.shape), where=expected > 0)
    return np.clip(ratios, 0.0, _MOST_LUCK)


def _finite(derivative: NDArray | float) -> NDArray:
    """A slope that is infinite, as that of √I where I is 0, guides no search."""
    return np.nan_to_num(derivative, posinf=0.0, neginf=0.0)
