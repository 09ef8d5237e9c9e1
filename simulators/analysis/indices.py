"""Normalised sensitivity indices: the percentage change in a result for 1% more of a parameter."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from simulators.analysis.equilibria import Equilibrium
from simulators.analysis.system import System
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.parts import LevelValues
from simulators.reproduction import NextGeneration

Indices = dict[str, float | None]

_STEPS = 1e-3 * np.array([-2, -1, 1, 2])
_WEIGHTS = np.array([1, -8, 8, -1]) / 12e-3


def acting_parameters(model: Model) -> list[str]:
    """Return the parameters with a number that stand in a rate or an initial state. That leaves out the costs."""
    used = names_in(*model.rates.values(), *model.initial_expressions.values())
    return [name for name in model.parameters if name in model.inputs and name in used]


def indices_of_threshold(model: Model, value: float) -> Indices:
    """An array's own index is for 1% more of all its elements. A matrix has no other."""
    names = acting_parameters(model)
    nudged = {name: model.inputs[name] * (1 + np.outer(np.equal(names, name), _STEPS)) for name in names}
    changes = np.broadcast_to(NextGeneration(model).basic(nudged), (len(names), len(_STEPS))) - value
    slopes = _with_arrays(model, dict(zip(names, changes @ _WEIGHTS, strict=True)))
    for name in model.strata.arrays.matrices:
        scaled = [float(NextGeneration(_with_matrix_scaled(model, name, 1 + step)).basic()) for step in _STEPS]
        slopes[name] = slopes.get(name, 0.0) + (np.array(scaled) - value) @ _WEIGHTS
    return {name: _tidy(slope, value) for name, slope in slopes.items()}


def _with_matrix_scaled(model: Model, name: str, factor: float) -> Model:
    """An entry that is a parameter of its own is left as it is."""
    written, matrix = model.written, model.strata.arrays.matrices[name]
    given = written.parameters[name].level_values
    entries = matrix.ravel().tolist() if given is None else given.values
    scaled = tuple(entry * factor if isinstance(entry, float) else entry for entry in entries)
    parameter = replace(written.parameters[name], level_values=LevelValues(scaled, matrix.shape))
    return model.rewritten(replace(written, parameters={**written.parameters, name: parameter}))


def _with_arrays(model: Model, changes: dict[str, float]) -> dict[str, float]:
    """Put before each array's elements the sum of their changes."""
    with_arrays: dict[str, float] = {}
    for name, change in changes.items():
        for total in dict.fromkeys([model.strata.levels_of(name)[0], name]):
            with_arrays[total] = with_arrays.get(total, 0.0) + change
    return with_arrays


def indices_of_equilibrium(system: System, equilibrium: Equilibrium) -> dict[str, Indices]:
    """Differentiate the balance of flows and the conserved totals. An empty state has no index.

    A state with levels has the indices of its total. So has each element, unless the system is large.
    """
    model, totals, names = system.model, system.totals, acting_parameters(system.model)
    pushes, shifts = system.derivatives(names, equilibrium.point), system.initial_derivatives(names)
    values = [model.inputs[name] for name in names]
    for name in model.strata.arrays.matrices:  # as if an input of 1 multiplied it
        scaled = [System(_with_matrix_scaled(model, name, 1 + step)) for step in _STEPS]
        slopes = np.array([each.slope(equilibrium.point) for each in scaled]) - system.slope(equilibrium.point)
        starts = np.array([each.initial for each in scaled]) - system.initial
        pushes, shifts = np.column_stack([pushes, _WEIGHTS @ slopes]), np.column_stack([shifts, _WEIGHTS @ starts])
        names, values = [*names, name], [*values, 1.0]
    matrix = np.vstack([system.free.T @ equilibrium.jacobian, totals])
    changes = np.linalg.solve(matrix, np.vstack([-system.free.T @ pushes, totals @ shifts]))
    # Where births only happen to equal deaths, any change in either ends the equilibrium.
    unbalancing = (np.abs(totals @ pushes) > 1e-9 * np.abs(pushes).max(axis=0, initial=0.0)).any(axis=0)
    changes = np.where(unbalancing, np.nan, changes)
    changes = np.where(np.not_equal(values, 0), changes * values, 0.0)
    rows: dict[str, list[int]] = defaultdict(list)
    for row, state in enumerate(system.states):
        array, element = model.strata.levels_of(state)[0], model.strata.element_of(state)
        for target in dict.fromkeys([array] if system.is_large else [array, element]):
            rows[target].append(row)
    indices = {}
    for target, target_rows in rows.items():
        by_name = _with_arrays(model, dict(zip(names, changes[target_rows].sum(axis=0), strict=True)))
        indices[target] = {
            name: _tidy(change, equilibrium.point[target_rows].sum()) for name, change in by_name.items()
        }
    return indices


def _tidy(change: float, level: float) -> float | None:
    if level == 0 or not np.isfinite(change):
        return None
    return float(change / level) if abs(change / level) > 1e-11 else 0.0
