"""The chance that an outbreak is over."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.study.study import Study
from simulators.reproduction import NextGeneration


def chance_nobody_infected(study: Study, states: Mapping[str, NDArray]) -> float | None:
    """Return the share of these draws of the states with nobody infected; or None, for the ODE or with no infection."""
    infected = NextGeneration(study.model).infected if study.process.is_stochastic else []
    if not infected:
        return None
    return float(np.mean(sum(states[name] for name in infected) == 0))


def importing_transitions(study: Study, changes: Mapping[str, float] | None = None) -> tuple[str, ...]:
    """Return those that can infect someone, at some time, while nobody is infected. ``changes`` set parameters."""
    model, spreading = study.model, NextGeneration(study.model)
    fixed = {name: value for name, value in model.constants.items() if name not in (*study.estimated, *study.curves)}
    switched_off = [name for name, value in {**fixed, **(changes or {})}.items() if value == 0]
    zeros = {sp.Symbol(name): sp.S.Zero for name in (*spreading.infected, *switched_off)}
    remainders = {name: rate.xreplace(zeros) for name, rate in model.rates.items() if spreading.infected_by(name) > 0}
    # A share of the infected, such as I / (I + A), leaves 0 / 0.
    importing = [name for name, remainder in remainders.items() if not (remainder.is_zero or remainder is sp.nan)]
    return tuple(model.strata.shown(importing))
