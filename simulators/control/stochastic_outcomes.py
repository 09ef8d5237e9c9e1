"""Playing a schedule on the Markov chain, where chance matters in small populations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from simulators.control.outcomes import Outcomes, Sides, side_size
from simulators.control.problem import ControlProblem
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model, Quantity
from simulators.schedules import Schedule
from simulators.simulation import simulate

_INTERVALS = 400
_MOST_EXACT_EVENTS = 1e9


def affordable_method(expected: Outcomes, runs: int) -> str:
    """Return "ssa", or "tau" where the ODE expects more events than exact paths can fire in seconds."""
    return "ssa" if runs * sum(own.mean() for own in expected.events.values()) < _MOST_EXACT_EVENTS else "tau"


def play_at_random(
    problem: ControlProblem, schedule: Schedule, draws: Draws, runs: int, seed: int, method: str = "ssa"
) -> Outcomes:
    """Run one path a draw. Events are counted; integrals are by the trapezium rule over 400 steps.

    Limits are checked at those steps, and one on a single state also at that state's exact peak. A budget that no
    chance moves is left out.
    """
    model, every = problem.model, (problem.end - problem.start) / _INTERVALS
    options = {"method": method, "runs": runs, "seed": seed, "draws": draws, "start": problem.start}
    found = simulate(_counting(model), problem.end, every, schedule=schedule if schedule.controls else None, **options)  # type: ignore[arg-type]
    times, paths = found.times, dict(zip(found.model.states, np.moveaxis(found.states, -1, 0), strict=True))
    # Just inside each step, so that a control's jump on a step's edge is not smeared over its neighbour.
    inside = [times[:-1] + 1e-9 * every, times[1:] - 1e-9 * every]
    left, right = (
        {**model.inputs, **found.draws.at(own), TIME.name: own, **{name: paths[name][:, part] for name in model.states}}
        for own, part in zip(inside, (slice(-1), slice(1, None)), strict=True)
    )

    def ends(expr: object) -> list[NDArray]:
        return [np.broadcast_to(evaluate(expr, known), (runs, len(times) - 1)) for known in (left, right)]

    def steps(expr: object) -> NDArray:
        return np.add(*ends(expr)) * np.diff(times) / 2

    assert found.outbreaks is not None
    peaks, pairs = {name: found.outbreaks.peak[name] for name in model.states}, {}
    moving = {*model.states, *found.draws.curves, TIME.name}
    for limit in problem.limits:
        alone = len(names_in(limit.smaller, limit.larger) & moving) == 1
        at_peak = left | {name: own[:, np.newaxis] for name, own in peaks.items() if alone}
        pairs[limit.text] = [
            np.hstack([ends(side)[1], np.broadcast_to(evaluate(side, at_peak), (runs, len(times) - 1))[:, :1]])
            for side in (limit.smaller, limit.larger)
        ]
    pairs |= {
        own.text: [steps(own.smaller).sum(axis=1, keepdims=True), ends(own.larger)[0][:, :1]]
        for own in problem.budgets
        if names_in(own.smaller, own.larger) & {*model.states, *draws.columns}
    }
    running, terminal = steps(problem.integrand), ends(problem.terminal)[1][:, -1]
    return Outcomes(
        times,
        {name: paths[name] for name in model.states},
        {name: paths[f"{name} events"][:, -1] for name in model.transitions},
        running.sum(axis=1) + terminal,
        problem.sign * steps(problem.effort).sum(axis=1),
        np.abs(running).sum(axis=1) + np.abs(terminal),
        {text: Sides(pair[0], pair[1], side_size(*pair)) for text, pair in pairs.items()},
        peaks,
    )


def _counting(model: Model) -> Model:
    """Give each transition a state that counts its events. No name of a user's has a space."""
    states = {**model.states, **{f"{name} events": Quantity(0.0) for name in model.transitions}}
    transitions = {
        name: replace(own, produces={**own.produces, f"{name} events": 1}) for name, own in model.transitions.items()
    }
    return replace(model, states=states, transitions=transitions, infected=())
