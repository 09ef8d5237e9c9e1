"""Whether a plan only postpones a wave: what follows the time that its objective counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simulators.control.evaluation import TOLERANCE, Evaluation, PolicyEvaluator
from simulators.control.problem import EFFORT, OBJECTIVE, ControlProblem
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.language.model import DAYS_PER_UNIT
from simulators.reproduction import NextGeneration
from simulators.schedules import Schedule

_HORIZONS_AHEAD = 3
_TIMES_AFTER, _TIMES_AHEAD = 50, 200
_LATER_WAVE = 1.5  # the infectious with the plan, over those without it
_MOST_RETURNING = 0.5  # of the burden averted
_NEGLIGIBLE = 1e-3  # of the baseline's burden
_DIED_DOWN, _NEARLY_OVER = 0.25, 0.02  # as shares of an earlier level
_CLEAR_EXCESS = 0.01
_ROOM = 2  # a plan that counts this wave may push it later still


@dataclass(frozen=True)
class Postponement:
    """A wave that comes after what is counted, and undoes most of the plan's gain or breaks its limits.

    Attributes
    ----------
    averted, returning
        The mean burden that the plan averts in the time counted, and how much more than the baseline it has later.
    limits
        For each limit that is broken later, the share of the draws in which that is so.
    duration
        How long the wave goes on beyond what is counted.
    after
        What ``after`` would have to be to count the wave, with room to spare.
    """

    averted: float
    returning: float
    limits: dict[str, float]
    duration: float
    after: float

    @property
    def undoes_the_gain(self) -> bool:
        return self.averted > 0 and self.returning > _MOST_RETURNING * self.averted


def time_ahead(problem: ControlProblem) -> float:
    """Return how far to look beyond what is counted: some horizons, and at least a year."""
    a_year = DAYS_PER_UNIT["year"] / DAYS_PER_UNIT[problem.model.time_unit]
    return max(_HORIZONS_AHEAD * (problem.end - problem.start), round(a_year))


def postponement(problem: ControlProblem, schedule: Schedule, draws: Draws | None = None) -> Postponement | None:
    """Follow the plan and the baseline further, on the ODE. The draws' curves must reach :func:`time_ahead` further."""
    infectious = NextGeneration(problem.model).infectious if problem.free else []
    if not infectious:
        return None
    after = problem.objective.after
    longer = replace(problem, objective=replace(problem.objective, after=after + time_ahead(problem)))
    counted_times = np.unique(np.linspace(problem.end, problem.counted_end, _TIMES_AFTER))
    later_times = np.linspace(problem.counted_end, longer.counted_end, _TIMES_AHEAD + 1)
    times = np.concatenate([[problem.start], counted_times[:-1], later_times])
    try:
        planned, baseline = (_followed(longer, each, times, draws) for each in (schedule, problem.constant()))
    except SolverError:  # a model need not make sense beyond the time that it was written for
        return None

    with_plan, without = (
        np.sum([each.variables[name].mean(axis=0) for name in infectious], axis=0) for each in (planned, baseline)
    )
    first = len(counted_times)  # the column of the last time that is counted
    length = _length_of_later_wave(with_plan[first:], without[first:])
    if not length or _rises_and_falls(with_plan[1 : first + 1]):
        return None
    last = first + length
    baseline_burden = _burden_so_far(baseline)
    averted = baseline_burden - _burden_so_far(planned)
    is_gain = averted[first] > _NEGLIGIBLE * abs(baseline_burden[first])
    limits, sides = {}, planned.sides()
    for limit in problem.state_limits:
        is_passed = sides[limit.text].excess[:, first + 1 : last + 1] > _CLEAR_EXCESS
        if (share := float(is_passed.any(axis=1).mean())) > 0.5:
            limits[limit.text] = share
    found = Postponement(
        averted=float(averted[first]) if is_gain else 0.0,
        returning=float(averted[first] - averted[last]),
        limits=limits,
        duration=_rounded_up(times[last] - problem.counted_end),
        after=_rounded_up(_ROOM * (times[last] - problem.end)),
    )
    return found if found.undoes_the_gain or limits else None


def _length_of_later_wave(with_plan: NDArray, without: NDArray) -> int:
    """Return over how many of these times the plan has far more people infectious than the baseline, or else 0.

    An endemic disease that merely goes back to its level has no such wave. One that first dies down, as between two
    seasons, has a new wave and not a postponed one.
    """
    surplus = with_plan - without
    in_surplus = np.flatnonzero(with_plan > _LATER_WAVE * without)
    if not len(in_surplus):
        return 0
    begins = in_surplus[0]
    ends = begins + np.append(surplus[begins:] <= 0, True).argmax()
    peak = begins + surplus[begins:ends].argmax()
    if with_plan[: peak + 1].min() < _DIED_DOWN * with_plan[0]:
        return 0
    is_over = surplus[peak:ends] < _NEARLY_OVER * surplus[peak]
    return min(int(peak + np.append(is_over, True).argmax()), len(surplus) - 1)


def _rises_and_falls(infectious: NDArray) -> bool:
    """Whether the wave that follows the plan is counted already. Where immunity wanes, there is always a next one."""
    return bool(infectious.argmax() > 0 and infectious[-1] < _DIED_DOWN * infectious.max())


def _followed(problem: ControlProblem, schedule: Schedule, times: NDArray, draws: Draws | None) -> Evaluation:
    schedule = problem.played(schedule)
    evaluator = PolicyEvaluator(problem, schedule, times, draws, problem.itemised_integrals, tolerance=TOLERANCE)
    return evaluator.evaluate(schedule.controls)


def _burden_so_far(evaluation: Evaluation) -> NDArray:
    """Return the mean of the objective without the effort, as it would be if the counting stopped at each time."""
    problem = evaluation.problem
    objective = evaluation.integrals[OBJECTIVE] + evaluation.along(problem.terminal)
    return (problem.sign * objective - evaluation.integrals[EFFORT]).mean(axis=0)


def _rounded_up(length: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{math.ceil(length / unit) * unit:.3g}")
