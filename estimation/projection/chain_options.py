"""How a stochastic fit is simulated when no method is named."""

from __future__ import annotations

from typing import Any

import numpy as np

from estimation.projection.binomial_steps import fitted_step
from estimation.study.study import Study
from simulators.inputs import Draws
from simulators.language.model import Model
from simulators.ode import Solver
from simulators.simulation import method_for

_EXAMPLES = 16
_EVENTS = "all events"
_COST_OF_THINNING = 10  # an event's, where rates change with time


def chain_options(study: Study, model: Model, draws: Draws, start: float, until: float, logged: bool) -> dict[str, Any]:
    """Return those of :func:`epicalib.simulate`. Only exact paths can have their events ``logged``."""
    if logged:
        return {"method": "ssa"}
    if (step := fitted_step(study)) is not None:
        return {"method": "tau", "step": step}
    counters = {_EVENTS: sum(model.rates.values())}
    solver = Solver(model, np.array([start, until]), curves=draws.curves, counters=counters, free=draws.values)
    events = solver.solve_draws(draws.take(np.arange(min(len(draws), _EXAMPLES))), lenient=True)[:, -1, -1]
    cost = _COST_OF_THINNING if draws.curves else 1
    return {"method": method_for(cost * len(draws) * events.mean())}
