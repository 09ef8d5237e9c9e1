"""The search for a rule: it is fitted on one set of draws, and kept only if it beats the fixed plan on another."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from simulators.control.adaptive.closed_loop import ClosedLoop, Gradient, Run
from simulators.control.adaptive.constraints import ConstraintsAtKnots, ConstraintsOverDraws
from simulators.control.adaptive.rule import Rule, knot_shares
from simulators.control.adaptive.signals import (
    by_second_signal_alone,
    with_new_knots,
    with_signal,
    without_small_additions,
)
from simulators.control.adaptive.trials import Trial, Trials
from simulators.control.aims import Aims
from simulators.control.outcomes import LIMIT_TOLERANCE, Outcomes
from simulators.errors import SolverError

_ITERATIONS = 25
_MOST_ROUNDS = 6
_WORTH_A_SIGNAL = 0.03  # as a share of what the first gains
_PENALTY = 20.0  # the augmented Lagrangian's, with cost and constraints each in units of a change by a whole range
_PENALTY_AT_KNOTS = 30.0
_COST_OF_A_FAILURE = 1.0  # a vast one would shrink the next step to nothing
_NEAR_ENOUGH = 0.01  # to a limit that binds
_DIGITS, _DIGITS_AT_A_LIMIT = 3, 6


class RuleSearch:
    """Starts from the ``fixed`` plan, and adds a signal at a time. Limits enter through an augmented Lagrangian.

    A rule fits its ``training`` draws a little too well, so the ``validation`` draws say how far inside its limits it
    must aim, and whether it is any good.
    """

    def __init__(self, training: Trials, validation: Trials, aims: Aims, fixed: Rule, rng: np.random.Generator) -> None:
        self._training, self._validation, self._aims, self._fixed, self._rng = training, validation, aims, fixed, rng
        self._over_draws = ConstraintsOverDraws(training.problem, aims)
        self._at_knots = ConstraintsAtKnots(training.problem, aims)
        count = len(self._over_draws.chances)
        self._multipliers, self._margins, self._sizes = np.zeros(count), np.zeros(count), np.ones(count)
        self._first_multipliers, self._cost_size = self._multipliers, 1.0
        self._candidates: list[tuple[Rule, Outcomes]] = []

    def best(self) -> Rule:
        """The fixed plan was made on other draws, so it counts as within its limits unless it clearly is not."""
        fixed = self._validate(self._fixed)
        with threadpool_limits(1), suppress(SolverError):  # if a rule blows up, those before it still stand
            rule = self._with_signals()
            if rule.is_fixed:
                return self._fixed
            rule = self._settle(rule)
            least_violation = min(self._violation(outcomes, errors=0.0) for _, outcomes in self._candidates)
            if least_violation and least_violation >= self._violation(fixed, errors=-3.0):
                # The limits are out of reach, so ask of the rule only what the fixed plan achieves.
                self._over_draws.relax_to(fixed)
                self._multipliers = self._first_multipliers
                self._settle(rule)
        if not self._candidates:
            return self._fixed
        rule, outcomes = min(self._candidates, key=lambda candidate: self._rank(candidate[1]))
        return rule if self._is_better(outcomes, fixed) else self._fixed

    def _with_signals(self) -> Rule:
        """Let one signal set the controls. A second adds to them only if it gains enough to be worth its rows."""
        trial, loop = self._new_trial(self._fixed)
        self._set_scales(loop, self._fixed)
        gradients = self._at_knots.along_limits(self._fixed, self._gradients_by_draw(loop, self._fixed))
        rule = with_signal(self._fixed, trial, gradients, is_addition=False)
        if rule.is_fixed:
            return rule
        rule, first_gain = self._optimize(loop, rule)
        self._record(loop, rule)
        trial, loop = self._new_trial(rule)
        rule, second_gain = self._optimize(loop, with_new_knots(rule, trial))
        if not self._aims.deterministic:
            rule = self._with_second_signal(rule, trial, loop, _WORTH_A_SIGNAL * (first_gain + second_gain))
        self._record(loop, rule)
        return rule

    def _with_second_signal(self, rule: Rule, trial: Trial, loop: ClosedLoop, least_gain: float) -> Rule:
        """The second signal may also turn out to do as well alone."""
        longer = with_signal(rule, trial, self._gradients_by_draw(loop, rule), is_addition=True)
        if len(longer.lookups) == len(rule.lookups):
            return rule
        longer, gain = self._optimize(loop, longer)
        if gain <= least_gain:
            return rule
        shorter, _ = self._optimize(loop, by_second_signal_alone(longer, trial))
        shorter_cost, longer_cost = (self._lagrangian(loop, loop.run(each))[0] for each in (shorter, longer))
        return shorter if shorter_cost - longer_cost <= least_gain else without_small_additions(longer)

    def _settle(self, rule: Rule) -> Rule:
        """Optimise on new trials until the limits hold on the validation draws."""
        for done in range(_MOST_ROUNDS):
            trial, loop = self._new_trial(rule)
            rule, _ = self._optimize(loop, rule if done else with_new_knots(rule, trial))
            if self._record(loop, rule):
                break
        return rule

    def _new_trial(self, rule: Rule) -> tuple[Trial, ClosedLoop]:
        trial = self._training.follow(rule, self._rng)
        return trial, ClosedLoop(self._training.periods, self._aims, trial)

    def _gradients_by_draw(self, loop: ClosedLoop, rule: Rule) -> NDArray:
        return self._lagrangian(loop, loop.run(rule))[1].controls

    def _validate(self, rule: Rule) -> Outcomes:
        return self._validation.outcomes(self._validation.follow(rule, self._rng))

    def _record(self, loop: ClosedLoop, rule: Rule) -> bool:
        """Keep the rule as it would be printed, and return whether its limits are settled."""
        printed = self._at_knots.met(rule).rounded(_DIGITS_AT_A_LIMIT if self._aims.deterministic else _DIGITS)
        self._candidates.append((printed, self._validate(printed)))
        return self._update_multipliers(loop.run(rule), self._candidates[-1][1])

    def _set_scales(self, loop: ClosedLoop, rule: Rule) -> None:
        """Size the cost and each constraint by their slopes, and start the multipliers where the slopes balance."""
        run, ranges = loop.run(rule), rule.upper - rule.lower
        weights, nothing = self._over_draws.weights(run.excesses), np.zeros(len(run.costs))
        of_cost = loop.gradient(run, self._aims.risk.weights(run.costs), 0 * weights)
        self._cost_size = float(np.abs(of_cost.controls * ranges).sum()) or 1.0
        is_inside = (rule.values > rule.lower + 1e-6 * ranges) & (rule.values < rule.upper - 1e-6 * ranges)
        for row, excess in enumerate((weights * run.excesses).sum(axis=1)):
            alone = weights * (np.arange(len(weights)) == row)[:, np.newaxis]
            slopes = loop.gradient(run, nothing, alone).values * ranges
            self._sizes[row] = max(np.abs(slopes).sum(), 0.1)
            slopes = slopes[is_inside] / self._sizes[row]
            if excess > -0.05 and slopes.any():
                balance = -(of_cost.values * ranges)[is_inside] @ slopes / (slopes @ slopes * self._cost_size)
                self._multipliers[row] = np.clip(balance, 0.0, 2.0)

    def _constraints(self, run: Run) -> tuple[NDArray, NDArray]:
        weights = self._over_draws.weights(run.excesses)
        return (weights * run.excesses).sum(axis=1), weights

    def _lagrangian(self, loop: ClosedLoop, run: Run) -> tuple[float, Gradient]:
        excesses, weights = self._constraints(run)
        prices = np.maximum(self._multipliers + _PENALTY * (excesses + self._margins) / self._sizes, 0.0)
        cost_weights = self._aims.risk.weights(run.costs) / self._cost_size
        gradient = loop.gradient(run, cost_weights, weights * (prices / self._sizes)[:, np.newaxis])
        return float(cost_weights @ run.costs + prices @ prices / (2 * _PENALTY)), gradient

    def _update_multipliers(self, run: Run, validated: Outcomes) -> bool:
        """Return whether the limits hold on the validation draws, with no more to spare than is needed."""
        missed = self._over_draws.excesses(validated, errors=1.0)
        self._margins = missed - self._constraints(run)[0] + _NEAR_ENOUGH / 4
        steps = _PENALTY * (missed + _NEAR_ENOUGH / 4) / self._sizes
        is_settled = (missed <= LIMIT_TOLERANCE) & ((missed > -_NEAR_ENOUGH) | (self._multipliers + steps <= 0))
        self._multipliers = np.maximum(self._multipliers + steps, 0.0)
        return bool(is_settled.all())

    def _optimize(self, loop: ClosedLoop, rule: Rule) -> tuple[Rule, float]:
        """Return the rule with better values, and what they gain."""
        start, run = rule.values, loop.run(rule)
        first = self._lagrangian(loop, run)[0]
        units, (lower, upper) = _units(run), _bounds(rule)

        def cost(steps: NDArray) -> tuple[float, NDArray]:
            moved = rule.with_values(start + steps.reshape(start.shape) * units)
            try:
                value, gradient = self._lagrangian(loop, loop.run(moved))
            except SolverError:
                value = math.nan
            if not math.isfinite(value):  # an extreme effort may blow up, and the line search then steps back
                return _COST_OF_A_FAILURE, np.zeros(steps.shape)
            penalty, penalty_gradient = self._at_knots.penalty(moved)
            slopes = gradient.values + _PENALTY_AT_KNOTS * penalty_gradient
            return value - first + _PENALTY_AT_KNOTS * penalty, (slopes * units).ravel()

        bounds = scipy.optimize.Bounds(((lower - start) / units).ravel(), ((upper - start) / units).ravel())
        options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "maxcor": _ITERATIONS, "ftol": 1e-7, "gtol": 0.0}
        found = scipy.optimize.minimize(
            cost, np.zeros(start.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return rule.with_values(np.clip(start + found.x.reshape(start.shape) * units, lower, upper)), -found.fun

    def _terms(self, outcomes: Outcomes) -> NDArray:
        return self._aims.risk.terms(self._training.problem.sign * outcomes.objective)

    def _violation(self, outcomes: Outcomes, errors: float) -> float:
        certain = [outcomes.excess[limit.text].max() for limit in self._aims.deterministic]
        excess = np.append(self._over_draws.excesses(outcomes, errors), certain).max(initial=0.0)
        return float(excess) if excess > LIMIT_TOLERANCE else 0.0

    def _rank(self, outcomes: Outcomes) -> tuple[float, float]:
        cost = float(self._terms(outcomes).mean())
        return self._violation(outcomes, errors=0.5), cost if math.isfinite(cost) else math.inf

    def _is_better(self, outcomes: Outcomes, fixed: Outcomes) -> bool:
        violation = self._violation(outcomes, errors=0.0)
        if self._violation(fixed, errors=-3.0) > violation:
            return True
        gains = self._terms(fixed) - self._terms(outcomes)
        return not violation and bool(gains.mean() > 2 * gains.std() / math.sqrt(len(gains)))


def _units(run: Run) -> NDArray:
    """Return a step for each of the rule's values. One that few draws meet takes longer steps, to keep up."""
    shares = [
        np.mean(knot_shares(lookup.knots, lookup.seen(run.reported, review)), axis=0)
        for review, _, lookup, _ in run.rule.places()
    ]
    return np.outer(1 / np.sqrt(np.maximum(np.concatenate(shares), 0.02)), run.rule.upper - run.rule.lower)


def _bounds(rule: Rule) -> tuple[NDArray, NDArray]:
    """An addition keeps its value at its middle knot, since a change to all its knots is one to the setting."""
    values, ranges = rule.values, rule.upper - rule.lower
    lower, upper = np.tile(rule.lower, (len(values), 1)), np.tile(rule.upper, (len(values), 1))
    for _, place, _, rows in rule.places():
        if place:
            lower[rows], upper[rows] = -ranges, ranges
            middle = (rows.start + rows.stop - 1) // 2
            lower[middle] = upper[middle] = values[middle]
    return lower, upper
