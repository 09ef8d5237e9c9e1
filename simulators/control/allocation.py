"""Who gets a supply that the levels share, and when."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from simulators.control.outcomes import Outcomes
from simulators.control.problem import ControlProblem
from simulators.language.expressions import TIME, Constraint, evaluate, names_in
from simulators.schedules import Interpolation, Schedule


def shared_supply(problem: ControlProblem) -> Constraint | None:
    """Return the first limit, or else budget, on which several of the shared controls draw."""
    if not problem.shared:
        return None
    written = (*problem.objective.constraints, *problem.objective.budgets)
    for constraint, limit in zip(written, (*problem.limits, *problem.budgets), strict=True):
        if len(problem.drawing_on(limit) & names_in(limit.smaller) & {*problem.shared}) > 1:
            return constraint
    return None


def allocation_table(problem: ControlProblem, supply: Constraint, schedule: Schedule, paths: Outcomes) -> pd.DataFrame:
    """Return ``time``, and what each shared control adds to the supply's smaller side, on the mean of the paths."""
    model, schedule = problem.model, schedule.until(problem.end)
    between_knots = np.setdiff1d(np.linspace(problem.start, problem.end, 201), schedule.times)
    times = np.sort(np.concatenate([schedule.times, between_knots]))
    interpolation = Interpolation(schedule.times, times)
    variables: dict[str, Any] = {**model.inputs, TIME.name: times}
    variables |= {name: np.interp(times, paths.times, path.mean(axis=0)) for name, path in paths.states.items()}
    variables |= {name: interpolation.of(values) for name, values in schedule.controls.items()}
    used = model.expand_flows(supply.smaller)
    in_all = evaluate(used, variables)
    held = [name for name in problem.shared if name in names_in(used)]
    return pd.DataFrame({"time": times} | {name: in_all - evaluate(used, variables | {name: 0.0}) for name in held})
