"""The chance that an outbreak is over."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimation.study.study import Study
from simulators.reproduction import NextGeneration


def chance_nobody_infected(study: Study, states: Mapping[str, NDArray]) -> float | None:
    """Return the share of these draws of the states with nobody infected; or None, for the ODE or with no infection."""
    infected = NextGeneration(study.model).infected if study.process.is_stochastic else []
    if not infected:
        return None
    return float(np.mean(sum(states[name] for name in infected) == 0))
