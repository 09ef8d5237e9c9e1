"""The times at which a plan may change, and which of its numbers holds at each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.evaluation import PolicyEvaluator
from simulators.control.problem import ControlProblem
from simulators.inputs import Curve
from simulators.language.breaks import find_breaks
from simulators.schedules import Schedule

CHECKS_AN_INTERVAL = 8

_FIRST_INTERVALS = 50
_MOST_INTERVALS_AFTER = 200
_MOST_STEPS_IN_A_CHECK = 5_000_000
_BEND = 3e-3  # as a share of a control's range


@dataclass(frozen=True)
class Mesh:
    """Controls run in straight lines between ``times``; or, in a plan that is held, stay level between ``blocks``.

    A plan's ``levels`` have a row for each free control, from 0 at its lower bound to 1 at its upper.
    The ``times`` go on through any time after the horizon. No level holds there, and ``ends`` and ``knot_levels`` point
    one past the last level, which stands for the baselines.
    """

    problem: ControlProblem
    times: NDArray
    blocks: NDArray | None

    @classmethod
    def first(cls, problem: ControlProblem) -> Mesh:
        """Even, but graded at both ends: states often move fast at the start, and controls fall fast at the end."""
        model, start, end, hold = problem.model, problem.start, problem.end, problem.objective.hold
        graded = (end - start) / _FIRST_INTERVALS * np.array([1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2])
        fixed = {name: value for name, value in model.constants.items() if name not in problem.free}
        breaks = find_breaks([*model.rates.values(), *problem.integrals.values()], fixed, start, problem.counted_end)
        blocks, times = None, problem.milestones
        if hold is not None:
            periods = math.ceil((end - start) / hold - 1e-9)
            blocks = np.array([start, *(problem.changes_at or start + hold * np.arange(1, periods)), end])
            times = np.union1d(times, blocks)
        even = np.linspace(start, end, _FIRST_INTERVALS + 1)
        for added in (breaks, even, start + graded, end - graded, _times_after(problem)):
            distances = np.abs(added[:, np.newaxis] - times).min(axis=1)
            times = np.union1d(times, added[distances > 1e-7 * (end - start)])
        return cls(problem, times, blocks)

    @classmethod
    def for_constants(cls, problem: ControlProblem) -> Mesh:
        """With one level for the whole horizon."""
        return cls(problem, problem.milestones, np.array([problem.start, problem.end]))

    @cached_property
    def planned_times(self) -> NDArray:
        """Those of the ``times`` that lie in the horizon."""
        return self.times[self.times <= self.problem.end]

    @cached_property
    def level_count(self) -> int:
        return len(self.planned_times) if self.blocks is None else len(self.blocks) - 1

    @cached_property
    def jumps(self) -> NDArray:
        """The times at which the controls may jump."""
        edges = self.times[[0]] if self.blocks is None else self.blocks[:-1]
        return np.append(edges[1:], self.problem.milestones[1:-1])

    @cached_property
    def ends(self) -> NDArray:
        """The index of the level at the left and at the right of each interval."""
        if self.blocks is None:
            ends = np.arange(len(self.times) - 1)[:, np.newaxis] + np.array([0, 1])
            ends[self.level_count - 1 :] = self.level_count
            return ends
        return np.repeat(np.searchsorted(self.blocks, self.times[:-1], side="right") - 1, 2).reshape(-1, 2)

    @cached_property
    def knots(self) -> NDArray:
        """The schedule's times. In a plan that is held, each inner one stands twice, for the two sides of a jump."""
        if self.blocks is None:
            return np.sort(np.append(self.times, self.jumps))
        return np.repeat(self.times, 2)[1:-1]

    @cached_property
    def knot_levels(self) -> NDArray:
        """The index of the level at each knot."""
        if self.blocks is None:
            return np.minimum(np.arange(len(self.knots)), self.level_count)
        return self.ends.ravel()

    @cached_property
    def spans(self) -> NDArray:
        """The time that each level stands for."""
        return np.bincount(self.ends.ravel(), np.repeat(np.diff(self.times) / 2, 2))[: self.level_count]

    def by_level(self, at_knots: NDArray) -> NDArray:
        """Add up some numbers over the knots of each level."""
        return np.bincount(self.knot_levels, at_knots)[: self.level_count]

    @cached_property
    def evaluator(self) -> PolicyEvaluator:
        """For plans on this mesh, at its knots. Its solver's outputs are the terminal cost, and then each limit."""
        return PolicyEvaluator.for_search(self.problem, self.blank_schedule(), self.knots, outputs=self._outputs)

    @cached_property
    def check_times(self) -> NDArray:
        """The mesh's times and several between each two, where an optimiser does not look."""
        offsets = np.outer(np.diff(self.times), np.arange(CHECKS_AN_INTERVAL) / CHECKS_AN_INTERVAL)
        return np.append((self.times[:-1, np.newaxis] + offsets).ravel(), self.times[-1])

    @cached_property
    def checker(self) -> PolicyEvaluator:
        """For plans on this mesh, at its ``check_times``."""
        return self.checker_for(self.blank_schedule())

    def checker_for(self, schedule: Schedule) -> PolicyEvaluator:
        """Return the like of ``checker`` for plans with other knots."""
        return PolicyEvaluator.for_search(
            self.problem, schedule, self.check_times, most_steps=_MOST_STEPS_IN_A_CHECK, outputs=self._outputs
        )

    @property
    def _outputs(self) -> list[sp.Expr]:
        return [self.problem.terminal, *(limit.difference for limit in self.problem.limits)]

    def controls(self, levels: NDArray) -> dict[str, NDArray]:
        """Return each free control at each of the ``knots``."""
        lower, upper = self.problem.bounds
        values = np.hstack([lower * (1 - levels) + upper * levels, self.problem.baselines])
        return dict(zip(self.problem.free, values[:, self.knot_levels], strict=True))

    def pull_back(self, gradient: NDArray) -> NDArray:
        """Turn a gradient for :meth:`controls` into one for the levels."""
        return self.problem.ranges * np.array([self.by_level(row) for row in gradient])

    def level_shares(self, times: NDArray) -> NDArray:
        """Return [time, level]: how much each level counts at each time."""
        return Curve(self.knots, np.eye(self.level_count, self.level_count + 1)[:, self.knot_levels]).at(times).T

    def blank_schedule(self) -> Schedule:
        """Return a schedule with every knot and every free control, whose levels are still to be set."""
        return Schedule(self.knots, self.controls(np.zeros((len(self.problem.free), self.level_count))))

    def schedule(self, levels: NDArray) -> Schedule:
        """Return the schedule, without the knots inside a period that is held."""
        controls = self.controls(np.clip(np.nan_to_num(levels), 0, 1))
        kept = (np.diff(self.knot_levels, prepend=-1) != 0) | (np.diff(self.knot_levels, append=-1) != 0)
        return Schedule(self.knots[kept], {name: values[kept] for name, values in controls.items()})

    def levels(self, schedule: Schedule) -> NDArray:
        """Return the levels nearest to a schedule. A control that it lacks is at its baseline."""
        times = self.planned_times if self.blocks is None else (self.blocks[1:] + self.blocks[:-1]) / 2
        schedule = schedule.until(self.problem.end)
        values = np.empty((len(self.problem.free), len(times)))
        for row, name in zip(values, self.problem.free, strict=True):
            if name in schedule.controls:
                row[:] = np.interp(times, schedule.times, schedule.controls[name])
            else:
                row[:] = self.problem.model.controls[name].baseline
        lower, _ = self.problem.bounds
        return np.clip((values - lower) / self.problem.ranges, 0, 1)

    def distance(self, levels: NDArray, others: NDArray) -> float:
        """Return the mean over time of the largest difference between two plans' levels."""
        return float(np.abs(levels - others).max(axis=0) @ self.spans / self.spans.sum())

    def bent(self, levels: NDArray) -> NDArray:
        """Mark the intervals beside a time at which a control bends sharply."""
        marked, times = np.zeros(len(self.times) - 1, dtype=bool), self.planned_times
        if self.blocks is not None:
            return marked
        share = np.diff(times)[:-1] / (times[2:] - times[:-2])
        off_chord = np.abs(levels[:, 1:-1] - levels[:, :-2] * (1 - share) - levels[:, 2:] * share).max(axis=0) > _BEND
        marked[: len(times) - 1] = np.append(off_chord, False) | np.append(False, off_chord)
        return marked

    def holding(self, times: NDArray) -> NDArray:
        """Mark the intervals in which these times lie."""
        return np.histogram(times, self.times)[0] > 0

    def split(self, marked: NDArray | bool = True) -> Mesh:
        middles = (self.times[1:] + self.times[:-1]) / 2
        return Mesh(self.problem, np.union1d(self.times, middles[np.broadcast_to(marked, middles.shape)]), self.blocks)


def reporting_times(problem: ControlProblem) -> NDArray:
    """Return the times at which a schedule is judged over draws: those of the plots, and more if there are limits."""
    if not problem.limits:
        return problem.plotting_times
    return np.union1d(problem.plotting_times, Mesh.first(problem).split().times)


def _times_after(problem: ControlProblem) -> NDArray:
    """Return even times after the horizon. Each costs the solver a step, so they are close only to check limits."""
    intervals = _FIRST_INTERVALS * problem.objective.after / (problem.end - problem.start)
    intervals = min(intervals, _MOST_INTERVALS_AFTER)
    if not problem.state_limits:
        intervals /= 8
    return np.linspace(problem.end, problem.counted_end, math.ceil(intervals) + 1)


@dataclass(frozen=True)
class Solution:
    """What a method found on a mesh.

    Attributes
    ----------
    objective
        As the method has it, still to be checked.
    failure
        Why it stopped short, if it did.
    path
        The method's own states at the mesh's times, if they are only as good as the mesh.
    slack
        The share by which it was allowed to pass the limits.
    """

    levels: NDArray
    objective: float
    failure: str = ""
    path: NDArray | None = None
    slack: float = 0.0
