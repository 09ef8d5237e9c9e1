"""Priors for the initial state of a study that starts in mid-epidemic, from its first rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.parameters.priors import Prior
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model

WIDTH = 10.0

_FIRST_ROWS = 7
_BALANCE_WEIGHT = 0.3
_DEFAULT_WEIGHT = 0.01


def starting_priors(model: Model, names: Sequence[str], series: Sequence[Series]) -> dict[str, Prior]:
    """Return a log-normal for each name, from a tenth to ten times a guess.

    The guess makes the model give each series' first values at t = 0. Where that leaves a state open, the flows into
    and out of it are balanced.
    """
    from scipy.optimize import least_squares

    pairs = [(_per_period(model, own), sp.Float(_first_level(own)), 1.0) for own in series]
    for i, state in enumerate(model.states):
        flows = list(zip(model.stoichiometry[:, i].tolist(), model.rates.values(), strict=True))
        gain, loss = (sp.Add(*(abs(n) * rate for n, rate in flows if n * sign > 0)) for sign in (1, -1))
        if gain != 0 and loss != 0 and _rises_with(model.initial_expressions[state], names):
            pairs.append((gain, loss, _BALANCE_WEIGHT))
    defaults = np.log([max(model.inputs[name], 1e-6) if model.inputs[name] else 1.0 for name in names])

    def misses(logs: NDArray) -> NDArray:
        known = {**model.inputs, **dict(zip(names, np.exp(logs), strict=True)), TIME.name: 0.0}
        known |= {state: max(evaluate(expr, known), 1e-12) for state, expr in model.initial_expressions.items()}
        with np.errstate(all="ignore"):
            found = [weight * np.log(evaluate(a, known) / np.float64(evaluate(b, known))) for a, b, weight in pairs]
        return np.append(np.nan_to_num(found, posinf=0.0, neginf=0.0), _DEFAULT_WEIGHT * (logs - defaults))

    guesses = np.exp(least_squares(misses, defaults, x_scale=1.0, loss="soft_l1").x)
    return {
        name: Prior.between(float(f"{guess / WIDTH:.2g}"), float(f"{guess * WIDTH:.2g}"))
        for name, guess in zip(names, guesses, strict=True)
    }


def _rises_with(initial: sp.Expr, names: Sequence[str]) -> bool:
    """The susceptible, who are the rest, depend on these names too, but need not be in balance."""
    return any(
        not sp.diff(initial, sp.Symbol(name)).could_extract_minus_sign() for name in names_in(initial) & set(names)
    )


def _per_period(model: Model, series: Series) -> sp.Expr:
    flows = {sp.Symbol(name): model.rates[name] * series.spacing for name in model.transitions_in(series.measures)}
    return model.expand(series.measures.expr.xreplace(flows))


def _first_level(series: Series) -> float:
    seen = series.observed()
    first = seen.take(np.arange(len(seen.times)) < min(_FIRST_ROWS, max(1, len(seen.times) // 8)))
    lengths = (first.times - first.starts) / series.spacing if series.counts_events else 1.0
    return max(float(np.mean((first.values + first.upper) / 2 / lengths)), 0.3 if seen.values.max() >= 1 else 1e-9)
