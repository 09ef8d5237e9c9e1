"""Reproduction numbers by the next-generation matrix (van den Driessche and Watmough 2002), for many draws at once."""

from __future__ import annotations

from collections.abc import Container, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model


class NextGeneration:
    """The spectral radius of F·V⁻¹, where F holds new infections and V all other moves of the infected.

    Methods take ``inputs`` whose values are numbers or arrays that broadcast together. A value that does not exist,
    as when the infected never leave, is NaN.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.infected = list(model.infected) or _infer_infected(model)
        self._infected = set(self.infected)
        infecting = [name for name in model.transitions if self._infects(name)]
        caught = {name for name in infecting if self._sources(name)}
        at_risk = {state for name in caught for state in self._sources(name)}
        self.susceptible = [state for state in model.states if state in at_risk]
        self.groups = self._populations()
        hosts = {state for group in self.groups if at_risk.intersection(group) for state in group}
        # A birth into a host's infected state is a new infection; shedding into the environment is not.
        self.infections = [
            name
            for name in infecting
            if name in caught or not caught or hosts & model.transitions[name].produces.keys()
        ]

    @property
    def exists(self) -> bool:
        """Whether the model has transmission at all."""
        return bool(self.infections)

    @property
    def infectious(self) -> list[str]:
        """The infected states that pass the infection on."""
        sources = names_in(*(self.model.rates[name].as_numer_denom()[0] for name in self.infections))
        return [state for state in self.infected if state in sources]

    def infected_by(self, transition: str) -> int:
        """Return by how many one event raises the number infected."""
        return _net(self.model, transition, self._infected)

    def basic(self, inputs: Mapping[str, Any] | None = None) -> NDArray:
        """Return R0: at t = 0, in the disease-free state with nobody immune from an earlier infection."""
        values = {**self.model.inputs, **(inputs or {}), TIME.name: 0.0}
        return self._radius(values | self.disease_free_state(values))

    def effective(self, time: Any, states: Mapping[str, Any], inputs: Mapping[str, Any] | None = None) -> NDArray:
        """Return the reproduction number with the population as it is in ``states``."""
        return self._radius({**self.model.inputs, **(inputs or {}), **states, TIME.name: time})

    def disease_free_state(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Make each population wholly susceptible; then let those with births settle to their equilibrium."""
        model = self.model
        initial = {name: evaluate(expr, values) for name, expr in model.initial_expressions.items()}
        state: dict[str, Any] = {name: 0.0 if name in self.infected else initial[name] for name in model.states}
        settling = []
        for group in self.groups:
            if susceptible := [name for name in group if name in self.susceptible]:
                everyone, at_risk = (sum(initial[name] for name in names) for names in (group, susceptible))
                with np.errstate(all="ignore"):
                    shares = {
                        name: np.where(at_risk > 0, np.divide(initial[name], at_risk), 1 / len(susceptible))
                        for name in susceptible
                    }
                state |= {name: everyone * shares.get(name, 0.0) for name in group}
            uninfected = [
                name for name in group if name not in self.infected and name in names_in(*model.rates.values())
            ]
            if any(_net(model, name, uninfected) > 0 and _net(model, name, group) > 0 for name in model.transitions):
                settling += uninfected
        return state | _settle(model, settling, {**values, **state}) if settling else state

    def _sources(self, transition: str) -> list[str]:
        own = self.model.transitions[transition]
        return [state for state in own.consumes if state not in self._infected and own.change(state) < 0]

    def _infects(self, transition: str) -> bool:
        if self.infected_by(transition) <= 0:
            return False
        return not self._infected.isdisjoint(names_in(self.model.rates[transition].as_numer_denom()[0]))

    def _populations(self) -> list[list[str]]:
        """Group the states that individuals move between, such as people apart from mosquitoes."""
        states, used = list(self.model.states), names_in(*self.model.rates.values())
        place = {state: i for i, state in enumerate(states)}
        links = [(i, i) for i in place.values()]
        for own in self.model.transitions.values():
            targets = sorted(place[state] for state in own.produces if own.change(state) > 0)
            # A second target that no rate reads is a tally, such as cumulative cases, and holds nobody.
            holders = [i for i in targets if states[i] in used] or targets[:1]
            links += [(place[state], i) for state in own.consumes if own.change(state) < 0 for i in holders]
        count, labels = connected_components(coo_array((np.ones(len(links)), np.transpose(links))), directed=False)
        return [[state for state, label in zip(states, labels, strict=True) if label == i] for i in range(count)]

    @cached_property
    def matrices(self) -> tuple[sp.Matrix, sp.Matrix]:
        """F and V, at any state."""
        new, moves = sp.zeros(len(self.infected)), sp.zeros(len(self.infected))
        for name, transition in self.model.transitions.items():
            # The denominator is held still: in S·I/(S + I + R) it is the population, not a source of infection.
            numerator, denominator = self.model.rates[name].as_numer_denom()
            for source in names_in(numerator) & self._infected:
                j, slope = self.infected.index(source), sp.diff(numerator, sp.Symbol(source)) / denominator
                for target in self._infected & {*transition.consumes, *transition.produces}:
                    i, change = self.infected.index(target), transition.change(target)
                    if name in self.infections and change > 0:
                        new[i, j] += change * slope
                    else:
                        moves[i, j] -= change * slope
        return new, moves

    def eigenvalues(self, values: Mapping[str, Any]) -> NDArray:
        """Return those of F·V⁻¹, along the last axis."""
        f, v = np.broadcast_arrays(*(_matrices(matrix, values) for matrix in self.matrices))
        found = np.full(f.shape[:-1], np.nan, dtype=complex)
        with np.errstate(all="ignore"):
            usable = np.isfinite(f + v).all(axis=(-2, -1)) & (np.linalg.slogdet(v)[0] > 0)
        found[usable] = np.linalg.eigvals(np.linalg.solve(v[usable], f[usable]))
        return found

    def growth_rate(self, values: Mapping[str, Any]) -> NDArray:
        """Return the leading eigenvalue of F − V: the rate at which infections settle to grow, all else held still."""
        f, v = (_matrices(matrix, values) for matrix in self.matrices)
        usable = np.isfinite(f - v).all(axis=(-2, -1))
        return np.where(usable, np.linalg.eigvals(np.nan_to_num(f - v, posinf=0, neginf=0)).real.max(axis=-1), np.nan)

    def _radius(self, values: Mapping[str, Any]) -> NDArray:
        return np.abs(self.eigenvalues(values)).max(axis=-1, initial=0.0)


def _net(model: Model, transition: str, states: Container[str]) -> int:
    own = model.transitions[transition]
    return sum(own.change(state) for state in {*own.consumes, *own.produces} if state in states)


def _matrices(matrix: sp.Matrix, values: Mapping[str, Any]) -> NDArray:
    entries = np.stack(np.broadcast_arrays(*(evaluate(entry, values) for entry in matrix)), axis=-1)
    return entries.reshape(*entries.shape[:-1], *matrix.shape)


def _settle(model: Model, states: list[str], values: Mapping[str, Any]) -> dict[str, NDArray]:
    """Run ``states`` to equilibrium by ever longer implicit steps, which keep conserved totals. NaN if it has none."""
    terms = sp.Matrix([[t.change(s) * model.rates[name] for name, t in model.transitions.items()] for s in states])
    flow = terms * sp.ones(terms.cols, 1)
    jacobian = flow.jacobian([sp.Symbol(state) for state in states])
    now = dict(values)
    for step in np.repeat(2.0 ** np.arange(-10, 26), 3):
        matrix = np.nan_to_num(np.eye(len(states)) / step - _matrices(jacobian, now))
        change = (np.linalg.pinv(matrix) @ _matrices(flow, now))[..., 0]
        now |= {state: now[state] + change[..., i] for i, state in enumerate(states)}
    settled = np.abs(change).max(axis=-1) <= 1e-7 * sum(np.abs(now[state]) for state in states)
    return {state: np.where(settled, now[state], np.nan) for state in states}


def _infer_infected(model: Model) -> list[str]:
    """Find the states on the way from catching an infection to passing it on."""
    susceptible, caught, infectious = set(), set(), set()
    for name, transition in model.transitions.items():
        sources = {state for state in transition.consumes if transition.change(state) < 0}
        numerator = model.rates[name].as_numer_denom()[0]
        others = (names_in(numerator) & model.states.keys()) - sources
        if sources and others and numerator.xreplace({sp.Symbol(state): sp.S.Zero for state in others}) == 0:
            susceptible |= sources
            caught |= {state for state in transition.produces if transition.change(state) > 0}
            infectious |= others
    edges = {
        (source, target)
        for name, transition in model.transitions.items()
        for source in transition.consumes or names_in(model.rates[name]) & model.states.keys()
        for target in transition.produces
        if not {source, target} & susceptible
    }

    def reach(found: set[str], steps: set[tuple[str, str]]) -> set[str]:
        more = {target for source, target in steps if source in found} - found
        return reach(found | more, steps) if more else found

    between = reach(caught, edges) & reach(infectious, {(target, source) for source, target in edges})
    return [state for state in model.states if state in between and state not in susceptible]
