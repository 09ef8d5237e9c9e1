"""Which method a problem's size calls for, and the sizes at which planning is refused."""

from __future__ import annotations

import math

from simulators.control.problem import ControlProblem
from simulators.errors import InputError
from simulators.language.expressions import names_in

USUAL_DRAWS = 2000

_LEAST_DRAWS = 100
_USUAL_PATHS = 100_000  # draws, times states and transitions
_MOST_PATHS = 1_000_000
_STATES_THAT_SUIT_COLLOCATION = 40
_MOST_STATES_FOR_COLLOCATION = 100
_CONTROLS_THAT_SUIT_DENSE_STEPS = 8
_MOST_LEVELS = 20_000
_MOST_PERIODS = 400


def suits_shooting(problem: ControlProblem, over_draws: bool = False) -> bool:
    """Collocation slows with the cube of the states, and the usual steps over draws with that of the controls.

    Both also labour where many controls compete for one supply, with no cost of their own to smooth their switches.
    """
    if problem.shared or len(problem.free) > _CONTROLS_THAT_SUIT_DENSE_STEPS:
        return True
    sharing = [len(names_in(limit.difference) & {*problem.free}) for limit in (*problem.limits, *problem.budgets)]
    if max(sharing, default=0) > 2 and not problem.curves_in_controls:
        return True
    states, dimensions = problem.model.states, problem.model.strata.dimensions
    return not over_draws and (bool(dimensions) or len(states) > _STATES_THAT_SUIT_COLLOCATION)


def usual_draws(problem: ControlProblem) -> int:
    """Every draw's paths are held in memory, so a large model gets fewer."""
    return min(USUAL_DRAWS, max(_LEAST_DRAWS, _USUAL_PATHS // _columns(problem) // 100 * 100))


def check_draws(problem: ControlProblem, draws: int) -> None:
    most = max(_LEAST_DRAWS, _MOST_PATHS // _columns(problem))
    if draws > max(most, usual_draws(problem)):
        cause = f"{draws:,} draws of {_columns(problem):,} states and transitions would not fit in memory."
        raise InputError.at("draws", cause, f"Give at most {most:,}.")


def check_size(problem: ControlProblem, method: str = "auto") -> None:
    states, hold = len(problem.model.states), problem.objective.hold
    if method == "direct" and states > _MOST_STATES_FOR_COLLOCATION:
        cause = f"the direct method takes up to {_MOST_STATES_FOR_COLLOCATION} states, and this model has {states:,}."
        raise InputError.at("method", cause, "Leave it out, or give shooting.")
    if hold and (method == "shooting" or (method == "auto" and suits_shooting(problem, over_draws=True))):
        horizon, controls = problem.end - problem.start, len(problem.free)
        periods, most = math.ceil(horizon / hold - 1e-9), min(_MOST_PERIODS, _MOST_LEVELS // max(controls, 1))
        if periods > most:
            cause = f"this makes {periods:,} periods, and a plan for {controls} controls may have {most}."
            raise InputError.at("hold", cause, f"Hold for {1.005 * horizon / most:.3g} or longer, or not at all.")


def _columns(problem: ControlProblem) -> int:
    return len(problem.model.states) + len(problem.model.transitions)
