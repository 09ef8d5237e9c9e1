"""The limits and budgets that a rule must meet, as numbers that must be at most zero."""

from __future__ import annotations

import math

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from simulators.control.adaptive.rule import Rule
from simulators.control.aims import Aims
from simulators.control.mesh import Mesh
from simulators.control.outcomes import LIMIT_TOLERANCE, Outcomes
from simulators.control.problem import ControlProblem
from simulators.control.sample_average import DeterministicLimits
from simulators.language.expressions import names_in
from simulators.risks import by_rank

BUDGET_CHANCE = 0.99

_AT_A_LIMIT = 0.01  # of its size
_DRAWS_NEAR_A_QUANTILE = 2.0  # a rule has many values, which must not be fitted to a few draws


class ConstraintsOverDraws:
    """The uncertain limits, if there are any, and then each budget. Each has a chance, or None to hold on average.

    A fixed plan knows what it will spend on its controls. So that a rule gains nothing by overspending in bad times,
    such a budget must hold in nearly every draw.
    """

    def __init__(self, problem: ControlProblem, aims: Aims) -> None:
        self._aims = aims
        self.chances: list[float | None] = [aims.chance] if aims.uncertain else []
        for budget in aims.budgets:
            holds_state = not names_in(budget.smaller).isdisjoint(problem.model.states)
            self.chances.append(None if holds_state else BUDGET_CHANCE)

    def weights(self, excesses: NDArray) -> NDArray:
        """Return each draw's weight in each constraint, for ``excesses`` of [constraint, draw]."""
        count, weights = excesses.shape[1], np.full(excesses.shape, 1 / excesses.shape[1])
        for row, chance in enumerate(self.chances):
            if chance is not None:
                size = _DRAWS_NEAR_A_QUANTILE / (chance * (1 - chance)) + 50
                shares = scipy.special.betainc(size * chance, size * (1 - chance), np.arange(count + 1) / count)
                weights[row] = by_rank(excesses[row], np.diff(shares))
        return weights

    def relax_to(self, outcomes: Outcomes) -> None:
        """Lower each chance, so that with a margin of one standard error it is what these outcomes achieve."""
        for row, (values, chance) in enumerate(zip(self._by_draw(outcomes), self.chances, strict=True)):
            if chance is not None:
                held = float(np.mean(values <= LIMIT_TOLERANCE))
                lowered = held - math.sqrt(held * (1 - held) / len(values))
                self.chances[row] = float(np.clip(lowered, min(0.01, chance), chance))

    def _by_draw(self, outcomes: Outcomes) -> list[NDArray]:
        by_draw = [outcomes.excess[budget.text] for budget in self._aims.budgets]
        if self._aims.uncertain:
            by_draw.insert(0, np.arcsinh(np.max([outcomes.excess[each.text] for each in self._aims.uncertain], axis=0)))
        return by_draw

    def excesses(self, outcomes: Outcomes, errors: float) -> NDArray:
        """Return what is really missed, with each aim stricter by so many standard errors."""
        excesses, margin = [], errors / math.sqrt(len(outcomes.objective))
        for values, chance in zip(self._by_draw(outcomes), self.chances, strict=True):
            if chance is None:
                excesses.append(values.mean() + margin * values.std())
            else:
                aim = chance + min(margin * math.sqrt(chance * (1 - chance)), 0.9 * (1 - chance))
                excesses.append(np.quantile(values, max(aim, 0.0), method="inverted_cdf"))
        return np.array(excesses)


class ConstraintsAtKnots:
    """The limits that hold only controls. A rule with one lookup a review meets them if each knot does."""

    def __init__(self, problem: ControlProblem, aims: Aims) -> None:
        self._limits = DeterministicLimits(Mesh.first(problem), aims)

    def penalty(self, rule: Rule) -> tuple[float, NDArray]:
        """Return the sum of the squared excesses, and its gradient for the rule's values."""
        total, gradient, ranges = 0.0, np.zeros(rule.values.shape), rule.upper - rule.lower
        for rows in _rows_by_knot(rule):
            levels = _levels(rule, rows)
            excesses = np.maximum(self._limits.excesses(levels), 0.0)
            if excesses.any():
                total += excesses @ excesses
                gradient[rows] += 2 * np.tensordot(excesses, self._limits.gradients(levels), 1).T / ranges
        return total, gradient

    def along_limits(self, fixed: Rule, gradients: NDArray) -> NDArray:
        """Take from gradients of [review, draw, control] what pulls beyond a limit that the ``fixed`` plan is at.

        Where a supply is used up, every draw would gain from more. What can be chosen is who gets it.
        """
        levels, ranges = _levels(fixed, list(range(len(fixed.reviews)))), fixed.upper - fixed.lower
        slopes = gradients * ranges
        for normals in self._limits.gradients(levels)[self._limits.excesses(levels) > -_AT_A_LIMIT]:
            for review in np.flatnonzero(normals.any(axis=0)):
                normal = normals[:, review] / np.linalg.norm(normals[:, review])
                slopes[review] -= np.outer(np.minimum(slopes[review] @ normal, 0.0), normal)
        return slopes / ranges

    def met(self, rule: Rule) -> Rule:
        """Return the nearest rule that meets them."""
        values, ranges = rule.values, rule.upper - rule.lower
        for rows in _rows_by_knot(rule):
            levels = _levels(rule.with_values(values), rows)
            if self._limits.excesses(levels).max(initial=0.0) > 0.01 * LIMIT_TOLERANCE:
                values[rows] = rule.lower + ranges * self._nearest_within(levels).T
        return rule.with_values(values)

    def _nearest_within(self, levels: NDArray) -> NDArray:
        shape, wanted = levels.shape, levels.ravel()
        within = {
            "type": "ineq",
            "fun": lambda flat: -self._limits.excesses(flat.reshape(shape)),
            "jac": lambda flat: -self._limits.gradients(flat.reshape(shape)).reshape(-1, len(flat)),
        }
        found = scipy.optimize.minimize(
            lambda flat: (np.sum((flat - wanted) ** 2) / 2, flat - wanted),
            wanted,
            jac=True,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(wanted),
            constraints=within,
            options={"ftol": 1e-12},
        )
        return found.x.reshape(shape)


def _levels(rule: Rule, rows: list[int]) -> NDArray:
    return ((rule.values[rows] - rule.lower) / (rule.upper - rule.lower)).T


def _rows_by_knot(rule: Rule) -> list[list[int]]:
    """Return, for the first knot and then each further one, its row of the rule's values at each review."""
    spans = [rows for _, place, _, rows in rule.places() if place == 0]
    most = max(rows.stop - rows.start for rows in spans)
    return [[min(rows.start + knot, rows.stop - 1) for rows in spans] for knot in range(most)]
