"""What a reader of R0 must be told about the population that it is for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from simulators.errors import listed
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.reproduction.next_generation import NextGeneration
from simulators.reproduction.populations import sources_of, targets_of

_NOTICEABLE = 0.01  # as a share of R0


def basic_reproduction_warnings(spreading: NextGeneration, inputs: Mapping[str, float] | None = None) -> list[str]:
    """Say where the model leaves the disease-free population open, and that changes R0."""
    values = {**spreading.model.inputs, **(inputs or {}), TIME.name: 0.0}
    warnings = [*_shared_states(spreading, values), *_protection(spreading, values), *_relapses(spreading, values)]
    warnings += _unlinked_states(spreading, values)
    disease_free = spreading.disease_free
    _, without_balance = disease_free.settled(disease_free.returned(values), values)
    if without_balance:
        warnings.append(
            f"Births and deaths do not balance in {listed(without_balance)}, so there is no disease-free equilibrium. "
            "R0 is for the population at its starting size."
        )
    return warnings


def _shared_states(spreading: NextGeneration, values: Mapping[str, float]) -> list[str]:
    disease_free, initial = spreading.disease_free, spreading.model.initial_state()
    if not disease_free.shared:
        return []
    groups = disease_free.never_infected
    each_in_turn = dict(zip(groups, np.eye(len(groups)), strict=True))
    extremes = spreading.invasion({**values, **disease_free.state(values, each_in_turn)})
    if not np.ptp(extremes) > _NOTICEABLE * extremes.max():
        return []
    shared = [state for _, states in disease_free.shared for state in states]
    occupied = [state for state in shared if initial[state] > 0] or shared
    return [
        f"The model does not say which group the people who start in {listed(occupied)} belong to. R0 divides them by "
        f"the groups' sizes; were they all of one group, it would be from {extremes.min():.3g} to "
        f"{extremes.max():.3g}. Give each group its own state, or write each group's susceptible as its size less "
        'the others, as in "N1 - I0 - immune1".'
    ]


def _relapses(spreading: NextGeneration, values: Mapping[str, float]) -> list[str]:
    one_each = {**values, **dict.fromkeys(spreading.model.states, 1.0), **dict.fromkeys(spreading.infected, 0.0)}
    return [
        f"R0 and the effective R count {flow} as importation, and leave it out. If it is relapse, they are too low: "
        f"list {listed([*spreading.infected, source])} in the model's 'infected'."
        for flow, source in spreading.relapses()
        if evaluate(spreading.model.rates[flow], one_each) > 0
    ]


def _unlinked_states(spreading: NextGeneration, values: Mapping[str, float]) -> list[str]:
    """In a model that is written term by term, nothing says that the recovered were once susceptible."""
    if spreading.susceptible:
        return []
    model, start = spreading.model, spreading.disease_free.returned(values)
    kept = {state for state in model.states if start[state] > 0}
    filled = {
        state
        for name, transition in model.transitions.items()
        if not sources_of(transition) and not names_in(model.rates[name]).isdisjoint(spreading.infected)
        for state in kept.intersection(targets_of(transition))
    }
    if not filled or kept.isdisjoint(names_in(*(model.rates[name] for name in spreading.infections))):
        return []
    return [
        f"No transition says where the people in {listed(sorted(filled))} come from, so R0 leaves those who start "
        "there as they are, even if they are immune. Write each move as one transition, with 'from' and 'to'."
    ]


def _protection(spreading: NextGeneration, values: Mapping[str, float]) -> list[str]:
    disease_free = spreading.disease_free
    if not disease_free.protective:
        return []
    start = disease_free.returned(values)
    reported, unprotected, protected = (
        float(spreading.invasion({**values, **disease_free.settled(start, values, protection)[0]}))
        for protection in (None, False, True)
    )
    flows = listed(disease_free.protective)
    if abs(unprotected - reported) > _NOTICEABLE * unprotected:
        return [f"R0 allows for the long-run effect of {flows}. Without that it would be {unprotected:.4g}."]
    if protected > 1e-6 * reported and abs(protected - reported) > _NOTICEABLE * reported:
        return [f"R0 leaves out the long-run effect of {flows}. With that it would be {protected:.4g}."]
    return []
