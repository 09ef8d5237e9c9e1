"""Warnings on strata and stages that are allowed, but seldom what was meant."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from simulators.language.expressions import names_in
from simulators.language.parts import Transition
from simulators.language.strata.stratification import Strata


def strata_warnings(strata: Strata, transitions: Mapping[str, Transition], rates: Mapping[str, sp.Expr]) -> list[str]:
    """``rates`` are the expanded ``transitions``' own, in states and inputs."""
    if strata.expanded is None:
        return []
    states = strata.expanded.states.keys()
    drivers = {name: names_in(rate) & states for name, rate in rates.items() if name not in strata.progress}
    read = set[str]().union(*drivers.values())
    contacts = [name for name in drivers if _needs_contact(strata, transitions[name], drivers[name])]
    warnings = list(
        dict.fromkeys(filter(None, (_staged_contact(strata, name, transitions[name]) for name in contacts)))
    )
    for dimension, levels in strata.dimensions.items():
        by_level = [name for name in contacts if dimension in strata.levels_of(name)[1]]
        involved = (drivers[name] | read.intersection(transitions[name].produces) for name in drivers)
        if by_level and len(levels) > 1 and not any(_spans_levels(strata, each, dimension) for each in involved):
            warnings.append(
                f"Nothing passes between the levels of {dimension}, so each has an epidemic of its own. If they mix, "
                f'give {strata.levels_of(by_level[0])[0]} a contact matrix, as in mixing = "contacts", or use sum().'
            )
    return warnings


def _needs_contact(strata: Strata, transition: Transition, drivers: set[str]) -> bool:
    """Whether people leave a state at a rate that another state sets."""
    sources = set(map(strata.element_of, transition.consumes))
    return bool(sources) and any(strata.element_of(state) not in sources for state in drivers)


def _staged_contact(strata: Strata, name: str, transition: Transition) -> str | None:
    staged = [state for state in transition.consumes if strata.element_of(state) != state]
    if not staged or strata.element_of(name) != name:
        return None
    way_out, state = strata.levels_of(name)[0], strata.levels_of(staged[0])[0]
    return (
        f"{state} has stages, so {way_out} takes only those who have been through them all, though other states set "
        f"its rate. If it is infection, this is wrong, and so is R0: give {way_out} any_stage = true."
    )


def _spans_levels(strata: Strata, states: set[str], dimension: str) -> bool:
    """A state that lacks the dimension joins its levels too."""
    return len({strata.levels_of(state)[1].get(dimension) for state in states}) > 1
