"""Priors for the initial state of a study that starts in mid-epidemic, from its first rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.path_observation import PathObservation
from estimation.parameters.priors import Prior
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model

WIDTH = 10.0

_BALANCE_WEIGHT = 0.3
_DEFAULT_WEIGHT = 0.01


def starting_priors(model: Model, names: Sequence[str], observations: Sequence[PathObservation]) -> dict[str, Prior]:
    """Return a log-normal for each name, from a tenth to ten times a guess.

    The guess makes the model give each observation's first values at t = 0. Where that leaves a state open, the flows
    into and out of it are balanced.
    """
    wanted_equal = []  # two expressions, and the weight of their log ratio
    for observation in observations:
        if (starting_level := observation.starting_level(model)) is not None:
            expression, level = starting_level
            wanted_equal.append((expression, sp.Float(level), 1.0))
    for i, state in enumerate(model.states):
        flows = list(zip(model.stoichiometry[:, i].tolist(), model.rates.values(), strict=True))
        gain = sp.Add(*(change * rate for change, rate in flows if change > 0))
        loss = sp.Add(*(-change * rate for change, rate in flows if change < 0))
        if gain != 0 and loss != 0 and _rises_with(model.initial_expressions[state], names):
            wanted_equal.append((gain, loss, _BALANCE_WEIGHT))
    defaults = np.log([max(model.inputs[name], 1e-6) if model.inputs[name] else 1.0 for name in names])

    def misses(logs: NDArray) -> NDArray:
        known = {**model.inputs, **dict(zip(names, np.exp(logs), strict=True)), TIME.name: 0.0}
        known |= {state: max(evaluate(expr, known), 1e-12) for state, expr in model.initial_expressions.items()}
        with np.errstate(all="ignore"):
            log_ratios = [
                weight * np.log(evaluate(left, known) / np.float64(evaluate(right, known)))
                for left, right, weight in wanted_equal
            ]
        return np.append(np.nan_to_num(log_ratios, posinf=0.0, neginf=0.0), _DEFAULT_WEIGHT * (logs - defaults))

    guesses = np.exp(scipy.optimize.least_squares(misses, defaults, x_scale=1.0, loss="soft_l1").x)
    return {
        name: Prior.between(float(f"{guess / WIDTH:.2g}"), float(f"{guess * WIDTH:.2g}"))
        for name, guess in zip(names, guesses, strict=True)
    }


def _rises_with(initial: sp.Expr, names: Sequence[str]) -> bool:
    """The susceptible, who are the rest, depend on these names too, but need not be in balance."""
    return any(
        not sp.diff(initial, sp.Symbol(name)).could_extract_minus_sign() for name in names_in(initial) & set(names)
    )
