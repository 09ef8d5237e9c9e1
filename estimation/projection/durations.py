"""The mean stay in each state that people leave at a rate of their own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from numpy.typing import NDArray

from estimation.study.study import Study
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model


def mean_stays(study: Study, first: Mapping[str, Any]) -> Iterator[tuple[str, str, NDArray]]:
    """Yield each one's name, description and draws, at the values ``first``. Levels that agree are given as one."""
    model, strata = study.model, study.model.strata
    exits: dict[str, list[str]] = {state: [] for state in model.states}
    changing_level = set()
    for name, transition in model.transitions.items():
        for state in (state for state in transition.consumes if transition.change(state) < 0):
            array, levels = strata.levels_of(state)
            if (
                levels
                and any(strata.levels_of(to)[0] == array for to in transition.produces)
                and name not in strata.progress
            ):
                changing_level.add(array)  # growing older, or moving house, ends no stay
            else:
                exits[state].append(name)
    arrays: dict[str, dict[str, sp.Expr | None]] = {}
    for element, stages in strata.shown(model.states).items():
        stay = _mean_stay(model, stages, exits)
        arrays.setdefault(strata.levels_of(element)[0], {})[element] = stay
    for array, stays in arrays.items():
        if len(set(stays.values())) == 1:
            stays = {array: next(iter(stays.values()))}
        elif array in changing_level:  # a stay would not keep one level's rates
            continue
        for name, stay in stays.items():
            if stay is not None:
                yield f"duration_{name}", _description(study, name, stay), evaluate(stay, first)


def _mean_stay(model: Model, stages: Sequence[str], exits: Mapping[str, Sequence[str]]) -> sp.Expr | None:
    """Return the sum, over the stages, of the chance of reaching each over the rate of leaving it."""
    stay, reached = sp.S.Zero, sp.S.One
    for state in stages:
        hazards = {}
        for name in exits[state]:
            rate = model.rates[name]
            if (names_in(rate) & model.states.keys()) - {state}:
                return None
            hazards[name] = -model.transitions[name].change(state) * sp.factor_terms(rate) / sp.Symbol(state)
        hazard = sp.Add(*hazards.values())
        if not hazards or state in names_in(hazard):
            return None
        stay += reached / hazard
        reached *= sp.Add(*(rate for name, rate in hazards.items() if name in model.strata.progress)) / hazard
    return stay


def _description(study: Study, name: str, stay: sp.Expr) -> str:
    model, caveat = study.model, ""
    stages = [stage for element in model.strata.elements(name) for stage in model.strata.parts(element)]
    if names_in(stay) & {TIME.name, *study.curves}:
        caveat = ", at the starting rates"
    elif len(model.strata.parts(name)) == 1 and any(source.has_lengths_of_stay(name) for source in study.observations):
        caveat = ", were its rates constant"
    meaning = model.states[stages[0]].description
    label = f"{name} ({meaning})" if meaning else name
    return f"mean {model.time_unit}s in {label}{caveat}"
