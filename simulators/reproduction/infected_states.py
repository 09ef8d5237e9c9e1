"""Which states are infected, for a model that does not list them."""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.reproduction.matrices import closure
from simulators.reproduction.per_person import Splitter
from simulators.reproduction.populations import Link, reachable, reversed_links, sources_of, targets_of


def infer_infected(model: Model, splitter: Splitter) -> list[str]:
    """Find the states on the way from catching an infection to passing it on."""
    causes = {name: _causes(model, splitter, name, model.states.keys()) for name in model.transitions}
    contacts = _contacts(model, causes)
    if not contacts:
        return []
    susceptible = _susceptible(model, splitter, contacts, causes)
    # The susceptible may stand in a rate as a part of the population, which causes nothing.
    causes |= {
        name: _causes(model, splitter, name, model.states.keys() - susceptible)
        for name, states in causes.items()
        if states & susceptible
    }
    infections = [name for name in contacts if susceptible.intersection(sources_of(model.transitions[name]))]
    caught = {state for name in infections for state in targets_of(model.transitions[name])}
    infectious = {state for name in infections for state in causes[name]}
    links = []
    for name, transition in model.transitions.items():
        if transition.consumes:
            sources = set(transition.consumes)
        elif splitter.entry(model.rates[name], causes[name] | transition.produces.keys()).vanishes:
            sources = causes[name]  # shedding, perhaps less decay, or births to the infected
        else:
            sources = set()  # arrivals
        links += [
            (source, target) for source in sources - susceptible for target in transition.produces.keys() - susceptible
        ]
    between = reachable(caught, links) & reachable(infectious, reversed_links(links))
    return [state for state in model.states if state in between and state not in susceptible]


def _causes(model: Model, splitter: Splitter, transition: str, candidates: Set[str]) -> set[str]:
    """Return the states that drive a flow, besides those that it takes from."""
    rate = model.rates[transition]
    drivers = (names_in(rate) & candidates) - set(sources_of(model.transitions[transition]))
    return splitter.raising(splitter.entry(rate, drivers))


def _contacts(model: Model, causes: dict[str, set[str]]) -> list[str]:
    """Return the moves that other states drive, and that lead back to those states."""
    driven = [name for name, transition in model.transitions.items() if causes[name] and sources_of(transition)]
    influences = [
        (source, target)
        for name, transition in model.transitions.items()
        for source in {*transition.consumes, *causes[name]}
        for target in targets_of(transition)
    ]
    states = {state: i for i, state in enumerate(model.states)}
    leads = np.zeros((len(states), len(states)), dtype=bool)
    for source, target in influences:
        leads[states[target], states[source]] = True
    leads = closure(leads)

    def leads_back(name: str) -> bool:
        ends, starts = (
            [states[state] for state in each] for each in (causes[name], targets_of(model.transitions[name]))
        )
        return bool(leads[ends][:, starts].any())

    return list(filter(leads_back, driven))


def _susceptible(model: Model, splitter: Splitter, contacts: list[str], causes: dict[str, set[str]]) -> set[str]:
    """Contacts may move the infected too, by reinfection or tracing. That does not make them susceptible."""
    at_risk = {state for name in contacts for state in sources_of(model.transitions[name])}
    caught = {state for name in contacts for state in targets_of(model.transitions[name])}
    causing = {state for name in contacts for state in causes[name]}
    contact_only = [name for name in contacts if not _also_progresses(model, splitter, name, causes[name])]
    infectious = causing & reachable(caught, _progressions(model, contact_only, ending_at=at_risk - caught))
    progressions = _progressions(model, contact_only, ending_at=infectious | (at_risk - caught))
    latent = reachable(caught, progressions) & reachable(infectious, reversed_links(progressions))
    return at_risk - latent or at_risk


def _also_progresses(model: Model, splitter: Splitter, contact: str, causes: Set[str]) -> bool:
    """Whether a flow has a part that owes nothing to contact, as k * E in (k + p * beta * I / N) * E."""
    split = splitter.entry(model.rates[contact], causes)
    if split.vanishes:
        return False
    shared = names_in(split.remainder) & names_in(split.direction)
    return shared <= model.transitions[contact].consumes.keys()


def _progressions(model: Model, contacts: list[str], ending_at: Set[str]) -> list[Link]:
    """Return the moves that need no contact, but for those out of ``ending_at``."""
    return [
        (source, target)
        for name, transition in model.transitions.items()
        if name not in contacts
        for source in transition.consumes.keys() - ending_at
        for target in targets_of(transition)
    ]
