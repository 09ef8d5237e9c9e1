"""Simple rules for a supply that the levels share: pro rata, or to each level in turn. A plan must beat them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.aims import Aims
from simulators.control.mesh import Mesh
from simulators.control.outcomes import LIMIT_TOLERANCE
from simulators.control.problem import ControlProblem, partial_derivatives
from simulators.control.shooting_program import Point, ShootingProgram
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.language.expressions import names_in
from simulators.schedules import RULE, Schedule, by_array

_MOST_PERMUTED = 4
_MOST_DRAWS = 200
_LEAST_LEFT = 0.01  # of those whom a control moves: with fewer left, it is the next level's turn
_SETTLED = 1e-5
_MOST_TRIMS = 12


@dataclass(frozen=True)
class Rule:
    """``order`` has the levels as they are served, or none if all are served together."""

    order: tuple[str, ...]
    schedule: Schedule


def priority_rules(
    problem: ControlProblem, draws: Draws, aims: Aims, beside: Schedule | None = None
) -> dict[str, Rule]:
    """Return the rules by their keys in the results, or none if nothing is shared.

    The other controls are as they are in the schedule ``beside``, and by default at their baselines.
    """
    dimension = _dimension_served(problem)
    if dimension is None:
        return {}
    try:
        rationing = _Rationing(problem, draws, aims, dimension, beside or problem.constant())
    except SolverError:
        return {}
    orders = _named_orders(dimension, list(rationing.tiers))
    served: dict[tuple[str, ...], Point] = {}
    for order in dict.fromkeys([*orders.values(), *rationing.promising_orders()]):
        with suppress(SolverError):
            served[order] = rationing.served(order)
    if served:
        best = min(served, key=lambda order: served[order].rank)
        if best not in orders.values():
            orders["best order found"] = best
    rules = {}
    for name, order in orders.items():
        if order in served:
            with suppress(SolverError):
                rules[RULE + name] = Rule(order, rationing.mesh.schedule(rationing.trimmed(served[order].levels)))
    return rules


def _dimension_served(problem: ControlProblem) -> str | None:
    """Return age, or else the first dimension, of those in which the shared controls differ."""
    strata = problem.model.strata
    places = [strata.levels_of(name)[1] for name in problem.shared]
    dimensions = [name for name in strata.dimensions if len({place[name] for place in places if name in place}) > 1]
    return min(dimensions, key=lambda name: not _is_age(name), default=None)


def _is_age(dimension: str) -> bool:
    return re.search(r"(^|_)age", dimension, re.IGNORECASE) is not None


def _named_orders(dimension: str, levels: Sequence[str]) -> dict[str, tuple[str, ...]]:
    ages = {level: [float(age) for age in re.findall(r"\d+(?:\.\d+)?", level)] for level in levels}
    if _is_age(dimension) and all(ages.values()):
        rising = tuple(sorted(levels, key=lambda level: (ages[level][0], level[0].isdigit(), ages[level])))
        return {"oldest first": rising[::-1], "youngest first": rising, "pro rata": ()}
    return {"in reverse order": tuple(levels)[::-1], "in the order listed": tuple(levels), "pro rata": ()}


class _Rationing:
    """A level in its turn gets all that its bounds and the supplies allow, and what it cannot use goes to the next.

    What a dose costs may depend on the states, so the rule and the path are worked out in turn until they agree.
    """

    def __init__(self, problem: ControlProblem, draws: Draws, aims: Aims, dimension: str, beside: Schedule) -> None:
        self.problem, self.mesh = problem, Mesh.first(problem)
        self.program = ShootingProgram(self.mesh, draws.mean(), aims)
        few = draws.take(np.arange(min(len(draws), _MOST_DRAWS)))
        # On the mean draw and at the mesh's times alone, a rule could gain by passing a limit unseen.
        self.checker = ShootingProgram(self.mesh, few, aims, self.mesh.check_times if len(draws) == 1 else None)
        self.tiers: dict[str, list[int]] = {}
        for name in problem.shared:
            if level := problem.model.strata.levels_of(name)[1].get(dimension):
                self.tiers.setdefault(level, []).append(problem.free.index(name))
        self.controls = sorted(itertools.chain(*self.tiers.values()))
        names = {problem.free[control] for control in self.controls}
        self.supplies = [limit for limit in self.program.rows if names & problem.drawing_on(limit)]
        levels = self.mesh.levels(beside)
        levels[self.controls] = 0
        self.unserved = self.program.at(levels)
        self.moved: dict[str, list[str]] = {name: [] for name in problem.free}
        for transition, rate in problem.model.rates.items():
            for name in names & names_in(rate):
                self.moved[name].append(transition)
        self.proportions = self._pro_rata()

    def promising_orders(self) -> list[tuple[str, ...]]:
        """Return every order of a few levels; or else those by the gain from a dose, with none given and pro rata."""
        if len(self.tiers) <= _MOST_PERMUTED:
            return list(itertools.permutations(self.tiers))
        orders = []
        with suppress(SolverError):
            for point in (self.unserved, self.served(())):
                gradient = self.program.lagrangian_gradient(point, np.zeros(self.program.size))
                costs = gradient.reshape(point.levels.shape).sum(axis=1)
                doses = np.zeros(len(costs))
                for limit in self.supplies:
                    controls, slopes = self.program.direct_slopes(point, limit)
                    if len(controls) > 1:
                        doses[controls] += np.abs(slopes).sum(axis=(0, 2))
                per_dose = {level: costs[tier].sum() / (doses[tier].sum() or 1) for level, tier in self.tiers.items()}
                orders.append(tuple(sorted(per_dose, key=per_dose.__getitem__)))
        return orders

    def served(self, order: Sequence[str]) -> Point:
        tiers = [self.tiers[level] for level in order] or [self.controls]
        point, is_open = self.unserved, np.ones(self.unserved.levels.shape, dtype=bool)
        for done in range(len(self.controls) + 40):
            was_open, is_open = is_open, is_open & self._has_takers(point)
            levels = self._filled(point, tiers, is_open)
            if np.abs(levels - point.levels).max() <= _SETTLED:
                break
            if done > 8 and np.array_equal(was_open, is_open):
                levels = (levels + point.levels) / 2  # a budget's last dose may swing to and fro
            point = self.program.at(levels)
        return point

    def trimmed(self, levels: NDArray) -> NDArray:
        """Scale the levels down wherever they pass a supply."""
        checker, levels = self.checker, levels.copy()
        for _ in range(_MOST_TRIMS):
            point, excess = checker.at(levels), np.zeros(levels.shape)
            for limit in self.supplies:
                controls, slopes = checker.direct_slopes(point, limit)
                passed = (slopes > 0) * point.excesses[checker.rows[limit], np.newaxis, np.newaxis]
                excess[controls] = np.maximum(excess[controls], passed.max(axis=0))
            if excess[self.controls].max() <= LIMIT_TOLERANCE / 10:
                break
            levels[self.controls] /= 1 + excess[self.controls]
        return levels

    def _filled(self, point: Point, tiers: list[list[int]], is_open: NDArray) -> NDArray:
        """Serve the tiers in turn, with the states as they are at this point."""
        levels = self.unserved.levels.copy()
        daily, total = self._prices(point)
        daily_room, daily_prices = daily
        total_room, total_prices = total
        for tier in tiers:
            each_day, in_all = daily_prices[:, tier], total_prices[:, tier]
            for _ in range(2 * len(tier) - 1):  # each round, some of the tier can take no more
                is_full = ((each_day > 0) & (daily_room[:, np.newaxis] < 1e-9)).any(axis=0)
                is_full |= ((in_all > 0) & (total_room[:, np.newaxis, np.newaxis] < 1e-9)).any(axis=0)
                is_taking = is_open[tier] & ~is_full & (levels[tier] < 1 - 1e-9)
                if not is_taking.any():
                    break
                direction = is_taking * self.proportions[tier, np.newaxis]
                length = np.minimum(
                    _ratio(1 - levels[tier], direction).min(axis=0),
                    _ratio(daily_room, (each_day * direction).sum(axis=1)).min(axis=0, initial=np.inf),
                )
                rise = direction * np.where(is_taking.any(axis=0), length, 0.0)
                spent = (in_all * rise).sum(axis=1)
                left = total_room[:, np.newaxis] - (spent.cumsum(axis=1) - spent)
                rise *= np.minimum.accumulate(_ratio(left, spent).min(axis=0, initial=1.0))
                levels[tier] += rise
                daily_room -= (each_day * rise).sum(axis=1)
                total_room -= (in_all * rise).sum(axis=(1, 2))
        return np.minimum(levels, 1)

    def _prices(self, point: Point) -> tuple[tuple[NDArray, NDArray], tuple[NDArray, NDArray]]:
        """For the limits and then the budgets: the room while nobody is served, and what each level takes of it."""
        program, shape = self.program, point.levels.shape
        given = point.levels - self.unserved.levels
        daily_room, daily_prices, total_room, total_prices = [], [], [], []
        for limit in self.supplies:
            controls, slopes = program.direct_slopes(point, limit)
            room = (slopes * given[controls]).sum(axis=(1, 2)) - point.excesses[program.rows[limit]]
            prices = np.zeros(shape)
            if limit in program.columns:
                is_alone = program.shares[program.columns[limit]] > 1 - 1e-9  # [time, level]
                prices[controls] = np.where(is_alone[:, np.newaxis], slopes, -np.inf).max(axis=0)
                daily_room.append(np.where(is_alone, room[:, np.newaxis], np.inf).min(axis=0))
                daily_prices.append(prices)
            else:
                prices[controls] = slopes[0]
                total_room.append(room[0])
                total_prices.append(prices)
        daily = np.reshape(daily_room, (-1, shape[1])), np.reshape(daily_prices, (-1, *shape))
        return daily, (np.array(total_room), np.reshape(total_prices, (-1, *shape)))

    def _has_takers(self, point: Point) -> NDArray:
        """Mark the levels before a control has nobody left to move. One that is paid for by the head needs no end."""
        is_open = np.ones(point.levels.shape, dtype=bool)
        if not any(map(self.problem.on_states, self.supplies)):
            for control in self.controls:
                pool = self._pool(point, control)
                is_spent = (pool < _LEAST_LEFT * np.maximum.accumulate(pool)) & self.program.shares.any(axis=1)
                if is_spent.any():
                    is_open[control, self.program.shares[is_spent.argmax()].argmax() + 1 :] = False
        return is_open

    def _pool(self, point: Point, control: int) -> NDArray:
        """Return the number of those whom a control's transitions move, at each time."""
        transitions = [self.problem.model.transitions[name] for name in self.moved[self.problem.free[control]]]
        states = {state for transition in transitions for state in transition.consumes}
        return sum((point.evaluation.variables[state][0] for state in states), np.zeros(len(self.program.times)))

    def _pro_rata(self) -> NDArray:
        """A rate for each person is the same in every level. A number or a share of doses goes by the level's size."""
        problem, evaluation, model = self.problem, self.unserved.evaluation, self.problem.model
        people = [(model.strata.levels_of(name)[1], evaluation.variables[name][0, 0]) for name in model.states]
        proportions = np.ones(len(problem.free))
        for elements in by_array(problem.free[control] for control in self.controls).values():
            controls, sizes, flows = list(map(problem.free.index, elements)), [], []
            for name in elements:
                place = model.strata.levels_of(name)[1].items()
                sizes.append(sum(number for levels, number in people if place <= levels.items()))
                slopes = [partial_derivatives(model.rates[moved], (name,))[0][1] for moved in self.moved[name]]
                flows.append(sum(np.abs(evaluation.along(slope)).mean() for slope in slopes or [sp.S.Zero]))
            pools = np.array([self._pool(self.unserved, control).mean() for control in controls])
            with np.errstate(all="ignore"):
                for_equal_shares = np.log(pools / flows)
                if np.var(for_equal_shares - np.log(sizes)) < np.var(for_equal_shares):
                    proportions[controls] = np.divide(sizes, np.mean(sizes))
        return proportions / problem.ranges.ravel()


def _ratio(room: NDArray, taken: NDArray) -> NDArray:
    """Return how many times what is ``taken`` fits in the room."""
    return np.divide(np.maximum(room, 0), taken, out=np.full(taken.shape, np.inf), where=taken > 0)
