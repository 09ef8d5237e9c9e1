"""Where births, deaths and movement leave a population that has no infection."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.language.expressions import evaluate, names_in
from simulators.language.model import Model

_STEPS = np.repeat(2.0 ** np.arange(-10, 26), 3)
_STEPS_FOR_MANY_STATES = np.append(4.0 ** np.arange(-5, 13), [2.0**25] * 4)
_MANY_STATES = 12
_MOST_ENTRIES_AT_ONCE = 2_000_000
_DIGITS_KEPT = 2.0**44


def run_to_balance(
    model: Model, transitions: list[str], states: list[str], values: Mapping[str, Any]
) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
    """Take ever longer implicit steps, which keep conserved totals. Return the states, and their last changes."""
    flows = _Flows(model, transitions, states)
    names = [*states, *sorted(names_in(*flows.rates) - set(states))]
    table = np.stack(np.broadcast_arrays(*(values[name] for name in names)), axis=-1)
    shape, table = table.shape[:-1], table.reshape(-1, len(names)).astype(float)
    # Draws seldom differ in their demography, and then they differ only by rounding.
    fractions, exponents = np.frexp(table)
    rounded = np.ldexp(np.round(fractions * _DIGITS_KEPT), exponents)
    _, firsts, copies = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    batches = np.array_split(table[firsts], 1 + len(firsts) * len(states) ** 2 // _MOST_ENTRIES_AT_ONCE)
    results = [flows.balanced(dict(zip(names, batch.T, strict=True))) for batch in batches if len(batch)]
    levels, changes = (
        np.concatenate(parts)[copies.ravel()].T.reshape(-1, *shape) for parts in zip(*results, strict=True)
    )
    return dict(zip(states, levels, strict=True)), dict(zip(states, changes, strict=True))


class _Flows:
    """The ``transitions`` that change these ``states``, with each derivative that is not zero."""

    def __init__(self, model: Model, transitions: list[str], states: list[str]) -> None:
        self._states, self._columns = states, {state: column for column, state in enumerate(states)}
        self.rates: list[sp.Expr] = []
        self._changes: list[dict[int, int]] = []
        for name in transitions:
            transition = model.transitions[name]
            changed = [state for state in (*transition.consumes, *transition.produces) if state in self._columns]
            if changed:
                self.rates.append(model.rates[name])
                self._changes.append({self._columns[state]: transition.change(state) for state in changed})
        self._slopes = [
            {self._columns[name]: sp.diff(rate, sp.Symbol(name)) for name in names_in(rate) & self._columns.keys()}
            for rate in self.rates
        ]

    def balanced(self, known: dict[str, NDArray]) -> tuple[NDArray, NDArray]:
        """Return the states and their last changes, as [case, state]."""
        levels, is_small = np.column_stack([known[state] for state in self._states]), len(self._states) <= _MANY_STATES
        with np.errstate(all="ignore"):
            for step in _STEPS if is_small else _STEPS_FOR_MANY_STATES:
                net_flows, jacobian = self._linearised(
                    known | dict(zip(self._states, levels.T, strict=True)), len(levels)
                )
                matrix = np.nan_to_num(np.eye(len(self._states)) / step - jacobian, posinf=0, neginf=0)
                change = _solved(matrix, net_flows[..., np.newaxis], is_small)[..., 0]
                levels = levels + change
        return levels, change

    def _linearised(self, known: Mapping[str, NDArray], count: int) -> tuple[NDArray, NDArray]:
        size = len(self._states)
        net_flows, jacobian = np.zeros((count, size)), np.zeros((count, size, size))
        for rate, changes, slopes in zip(self.rates, self._changes, self._slopes, strict=True):
            flow = evaluate(rate, known)
            for row, change in changes.items():
                net_flows[:, row] += change * flow
            for column, slope in slopes.items():
                value = evaluate(slope, known)
                for row, change in changes.items():
                    jacobian[:, row, column] += change * value
        return net_flows, jacobian


def _solved(matrices: NDArray, vectors: NDArray, is_small: bool) -> NDArray:
    """A pseudo-inverse never fails, but for many states it takes fifty times as long."""
    if not is_small:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrices, vectors)
    return np.linalg.pinv(matrices) @ vectors
