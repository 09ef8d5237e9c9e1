"""A model's [outcomes] over the span of a simulation."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.outcomes.over_draws import Chance, outcomes_over_draws
from simulators.simulation import Simulation

_FEWEST_PATHS, _MOST_PATHS = 100, 1000


def simulation_outcomes(simulation: Simulation) -> dict[str, NDArray]:
    """Return each of the model's outcomes from the simulation's first time to its last, under its schedule and draws.

    On the ODE there is a value for each path. Random paths keep no count of their events, so for those the values are
    from 100 to 1,000 further paths of the same chain.
    """
    draws, chance = simulation.draws, None
    if simulation.seed is not None:
        count = np.clip(len(simulation.states), _FEWEST_PATHS, _MOST_PATHS)
        draws, chance = draws.take(np.arange(count) % len(draws)), Chance(simulation.seed, simulation.step)
    start, end = map(float, simulation.times[[0, -1]])
    return outcomes_over_draws(simulation.model, start, end, draws, chance).values
