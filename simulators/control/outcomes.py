"""Playing a schedule on a table of draws, with an adaptive solver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.control.problem import OBJECTIVE, ControlProblem
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate
from simulators.ode import Solver
from simulators.schedules import Schedule

LIMIT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Sides:
    """A limit's two sides in each draw, at each time; a budget has one column. ``size`` is what they are judged by."""

    smaller: NDArray
    larger: NDArray
    size: NDArray

    @property
    def excess(self) -> NDArray:
        return np.nan_to_num((self.smaller - self.larger) / self.size[:, np.newaxis], nan=np.inf)


@dataclass(frozen=True)
class Outcomes:
    """What a schedule leads to. Every array has a row for each draw.

    Attributes
    ----------
    events
        Each transition's total over the horizon.
    effort
        The part of the objective that the controls themselves cost, with its sign set so that more is worse.
    objective_size
        The objective with nothing cancelling, against which errors are judged.
    exact_peaks
        Each state's highest value, where that is known between the ``times`` too.
    """

    times: NDArray
    states: Mapping[str, NDArray]
    events: Mapping[str, NDArray]
    objective: NDArray
    effort: NDArray
    objective_size: NDArray
    sides: Mapping[str, Sides]
    exact_peaks: Mapping[str, NDArray] | None = None

    @property
    def peaks(self) -> Mapping[str, NDArray]:
        return self.exact_peaks or {name: path.max(axis=1) for name, path in self.states.items()}

    @property
    def excess(self) -> dict[str, NDArray]:
        """For each limit and budget, the most by which it is passed, as a share of its size."""
        return {text: sides.excess.max(axis=1) for text, sides in self.sides.items()}

    def chances_broken(self) -> dict[str, float]:
        """Return the share of the draws in which each limit is passed."""
        return {text: float(np.mean(excess > LIMIT_TOLERANCE)) for text, excess in self.excess.items()}

    def broken_limits(self) -> list[str]:
        return [text for text, chance in self.chances_broken().items() if chance]


@dataclass(frozen=True)
class Scales:
    """Typical sizes of the objective and of each limit, which optimisers divide by."""

    objective: float
    limits: Mapping[str, float]

    @classmethod
    def among(cls, outcomes: Sequence[Outcomes]) -> Scales:
        """Take the first that gives a size, of outcomes that come best first."""

        def first(sizes: list[float]) -> float:
            return next((size for size in sizes if 1e-6 * max(sizes) < size < np.inf), 1.0)

        limits = {text: first([found.sides[text].size[0] for found in outcomes]) for text in outcomes[0].sides}
        return cls(first([found.objective_size[0] for found in outcomes]), limits)


def play(
    problem: ControlProblem,
    schedule: Schedule,
    times: NDArray,
    draws: Draws | None = None,
    engine: type[Solver] = Solver,
) -> Outcomes:
    """Follow ``schedule`` in each draw. Limits are checked at ``times``, which must span the problem."""
    model, draws = problem.model, Draws() if draws is None else draws
    counters = {f"{name} events": rate for name, rate in model.rates.items()}
    counters |= {"the effort": problem.sign * problem.effort, **problem.integrals}
    curves = {**draws.curves, **schedule.curves()}
    solver = engine(model, times, curves=curves, counters=counters, free=draws.values, tolerance=1e-9)
    n_states, running = len(model.states), len(model.states) + list(counters).index(OBJECTIVE)
    solved = solver.solve_draws(draws)
    paths, ends = solved[..., :n_states], solved[:, -1, n_states:]
    sizes = np.abs(np.diff(solved[..., running], axis=1)).sum(axis=1)
    states, totals = (
        dict(zip(model.states, np.moveaxis(paths, -1, 0), strict=True)),
        dict(zip(counters, ends.T, strict=True)),
    )
    known = {**model.inputs, **Draws(draws.values, curves).up_to(times), **states, TIME.name: times}

    def along(expr: object) -> NDArray:
        return np.broadcast_to(evaluate(expr, known), paths.shape[:2])

    pairs = {limit.text: (along(limit.smaller), along(limit.larger)) for limit in problem.limits}
    pairs |= {
        budget.text: (totals[budget.text][:, np.newaxis], along(budget.larger)[:, :1]) for budget in problem.budgets
    }
    terminal = along(problem.terminal)[:, -1]
    return Outcomes(
        times,
        states,
        {name: totals[f"{name} events"] for name in model.transitions},
        totals[OBJECTIVE] + terminal,
        totals["the effort"],
        sizes + np.abs(terminal),
        {text: Sides(*pair, side_size(*pair)) for text, pair in pairs.items()},
    )


def path_warnings(problem: ControlProblem, schedule: Schedule, times: NDArray, draws: Draws | None = None) -> list[str]:
    """Return what is wrong with the paths that :func:`play` follows. Searches play too often to check each time."""
    draws = Draws() if draws is None else draws
    curves = {**draws.curves, **schedule.curves()}
    solver = Solver(problem.model, times, curves=curves, free=draws.values, tolerance=1e-9, checked=True)
    solver.solve_draws(draws, lenient=True)
    return solver.warnings()


def warnings_under(course: str, warnings: Sequence[str], told: Sequence[str] = ()) -> list[str]:
    """Say which course, other than the plan, some warnings are about. Leave out those already ``told`` of the plan."""
    return [f"Under {course}: {warning}" for warning in warnings if warning not in told]


def side_size(smaller: NDArray, larger: NDArray) -> NDArray:
    """Judge by the side that stays put, if there is one and it is not zero."""
    reaches = [np.abs(side).max(axis=1) for side in (smaller, larger)]
    for side, reach in zip((larger, smaller), reaches[::-1], strict=True):
        if not np.ptp(side, axis=1).any() and reach.all():
            return reach
    # Against a limit of zero there may be nothing else to judge rounding by.
    return np.maximum(np.maximum(*reaches), np.finfo(float).tiny if np.all(reaches) else 1e-3)
