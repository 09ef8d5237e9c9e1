"""A model's reproduction numbers and growth rate, for many draws at once."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.language.expressions import TIME, evaluate, evaluate_all, names_in
from simulators.language.model import Model
from simulators.reproduction.disease_free import DiseaseFree
from simulators.reproduction.infected_states import infer_infected
from simulators.reproduction.linearised import ABSENT, Flow, LinearisedInfection
from simulators.reproduction.matrices import NEARLY_NOBODY, closure, on_cycles
from simulators.reproduction.measures import GrowthRate, HostToHost, Measure, PerGeneration
from simulators.reproduction.per_person import Split, Splitter, with_nobody_infected
from simulators.reproduction.populations import (
    connected_groups,
    moves_of,
    net_change,
    sources_of,
    states_with_exits,
    targets_of,
)

_EXACT = 1e-11  # the error allowed where a model is large enough for its eigenvalues to be found by iteration
_FOR_CURVES = 1e-7


class NextGeneration:
    """The spectral radius of F·V⁻¹, where F holds new infections and V all other moves, both per infected person.

    Imported infections are left out, and so are the states from which infection does not come round again.
    Methods take ``inputs`` whose values are numbers or arrays that broadcast together. A value that does not exist,
    as when the infected never leave, is NaN.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._splitter = model, Splitter.of(model)
        self.infected: list[str] = []
        if not model.net_flows:  # which do not say what part of them is new infections
            self.infected = list(model.infected) or infer_infected(model, self._splitter)
        self._place = {state: i for i, state in enumerate(self.infected)}
        self._entries: dict[str, Split] = {}
        self._losses: list[Flow] = []
        for name in model.transitions:
            if self.infected_by(name) > 0:
                self._add_entry(name)
        infecting = [name for name, split in self._entries.items() if split.causes]
        caught = {name for name in infecting if self._uninfected_sources(name)}
        at_risk = {state for name in caught for state in self._uninfected_sources(name)}
        self.susceptible = [state for state in model.states if state in at_risk]
        # The states that individuals move between, such as people apart from mosquitoes.
        self.groups = connected_groups(model.states, moves_of(model))
        hosts = {state for group in self.groups if at_risk.intersection(group) for state in group}
        if caught:
            # A birth into a host's infected state is a new infection; shedding into the environment is not.
            self.infections = [
                name for name in infecting if name in caught or hosts & model.transitions[name].produces.keys()
            ]
        else:
            # The susceptible are only implied, as in beta * I * (N - I). Infection uses them up; shedding does not.
            self.infections = [name for name in infecting if not self._is_shedding(name)] or infecting

    @property
    def exists(self) -> bool:
        """Whether the model has transmission at all."""
        return bool(self.infections)

    @property
    def infectious(self) -> list[str]:
        """The infected states that pass the infection on, be it through water or mosquitoes that they infect."""
        causes = {state for name in self.infections for state in self._entries[name].causes}
        shedding = {state for split in self._entries.values() for state in split.causes} - causes
        causes |= {state for state in shedding if self._feeding_back[self._place[state]]}
        return [state for state in self.infected if state in causes]

    def infected_by(self, transition: str) -> int:
        """Return by how many one event raises the number infected."""
        return net_change(self.model.transitions[transition], self._place)

    def basic(
        self, inputs: Mapping[str, Any] | None = None, *, seeded_only: bool = False, host_to_host: bool = False
    ) -> NDArray:
        """Return R0: at t = 0, in the disease-free state with nobody immune from an earlier infection.

        With ``seeded_only``, a strain that is absent at the start does not count. ``host_to_host`` needs
        :attr:`vectors`, and counts a whole cycle instead of one generation.
        """
        values = {**self.model.inputs, **(inputs or {}), TIME.name: 0.0}
        values_when_free = values | self.disease_free_state(values)
        if not seeded_only:
            return self.invasion(values_when_free, host_to_host=host_to_host)
        seeds = {state: evaluate(self.model.initial_expressions[state], values) for state in self.infected}
        return self.invasion(values_when_free, seeds, host_to_host=host_to_host)

    def invasion(
        self, values: Mapping[str, Any], seeds: Mapping[str, Any] | None = None, *, host_to_host: bool = False
    ) -> NDArray:
        """Return the reproduction number of a first infection in the population of ``values``."""
        measure = self._host_to_host if host_to_host else PerGeneration(_EXACT)
        at_limit = self._measure(measure, values, seeds, NEARLY_NOBODY)
        near_limit = self._measure(measure, values, seeds, NEARLY_NOBODY**0.7)
        # Under a power of I, as in beta * S * I^0.9, the rate per person tends to zero or has no limit.
        without_limit = np.where(at_limit < near_limit, 0.0, np.nan)
        return np.where(np.isclose(at_limit, near_limit, rtol=1e-6, atol=0), at_limit, without_limit)

    def effective(
        self,
        time: Any,
        states: Mapping[str, Any],
        inputs: Mapping[str, Any] | None = None,
        *,
        host_to_host: bool = False,
    ) -> NDArray:
        """Return the reproduction number of the infections that are present, with the population as in ``states``."""
        values = {**self.model.inputs, **(inputs or {}), **states, TIME.name: time}
        return self._measure(self._host_to_host if host_to_host else PerGeneration(_FOR_CURVES), values, values)

    def growth_rate(self, values: Mapping[str, Any]) -> NDArray:
        """Return the leading eigenvalue of F − V: the rate at which infections settle to grow, all else held still."""
        return self._measure(GrowthRate(_EXACT), values, values)

    def importing(self, values: Mapping[str, Any]) -> list[str]:
        """Return the transitions that at ``values`` would still bring infections if nobody were infected."""
        if not self.exists:
            return []
        spreads = self._structure[1][self._feeding_back].any(axis=0)
        most_infected = np.max(np.broadcast_arrays(*(np.abs(values[state]) for state in self.infected)), axis=0)
        return [
            flow.transition
            for flow in self._flows
            if flow.source is None
            and not flow.split.vanishes
            and any(spreads[self._place[state]] for state in flow.changes)
            and np.any(evaluate(flow.split.remainder, values) > ABSENT * most_infected)
        ]

    def imported_share(self, values: Mapping[str, Any]) -> NDArray:
        """Return the share of new infections that is imported, in the populations into which any are."""
        importing = self.importing(values)
        gains = [flow for flow in self._flows if flow.source is None and flow.transition in self._entries]
        reached = {state for flow in gains if flow.transition in importing for state in flow.changes}
        hosts = {state for group in self.groups if reached.intersection(group) for state in group}
        imported = total = np.zeros(())
        for flow in gains:
            if flow.transition in importing or (flow.transition in self.infections and hosts & flow.changes.keys()):
                size = self.infected_by(flow.transition)
                total = total + size * evaluate(self.model.rates[flow.transition], values)
                if flow.transition in importing:
                    imported = imported + size * evaluate(flow.split.remainder, values)
        with np.errstate(all="ignore"):
            return imported / total

    def relapses(self) -> list[tuple[str, str]]:
        """Return each flow that counts as importation though only the once infected take it, with its source."""
        moves, initial = moves_of(self.model), self.model.initial_state()
        imports = [
            (name, source)
            for name, split in self._entries.items()
            if not split.vanishes
            for source in self._uninfected_sources(name)
        ]
        spared = set(self.susceptible) - {source for _, source in imports}
        relapses = []
        for name, source in imports:
            before = {move.source for move in moves if move.target == source}
            population = next(group for group in self.groups if source in group)
            # True imports would reach the bulk of the susceptible too.
            spares_most = any(initial[state] > initial[source] for state in spared.intersection(population))
            if before and before <= self._place.keys() and spares_most:
                relapses.append((name, source))
        return relapses

    def disease_free_state(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Make each population wholly susceptible; then let births and travel settle to their equilibrium."""
        return self.disease_free.state(values)

    @cached_property
    def disease_free(self) -> DiseaseFree:
        one_each = {**self.model.inputs, **dict.fromkeys(self.model.states, 1e-3), TIME.name: 0.0}
        susceptibility = dict.fromkeys(self.susceptible, 0.0)
        rates = evaluate_all((self.model.rates[name] for name in self.infections), one_each)
        for name, rate in zip(self.infections, rates, strict=True):
            for state in self._uninfected_sources(name):
                susceptibility[state] += float(rate)
        return DiseaseFree(self.model, self.infected, susceptibility)

    @cached_property
    def vectors(self) -> list[str]:
        """The infected states of the vectors: a population that catches the infection only from another.

        Where that holds of both, the vectors are those who do not recover, or else the later in the model.
        """
        moves = moves_of(self.model)
        populations = connected_groups([state for state in self.model.states if state in self._with_exits], moves)
        population_of = {state: i for i, population in enumerate(populations) for state in population}
        cyclic = {state for state in self.infected if self._feeding_back[self._place[state]]}
        contacts = {
            (population_of.get(cause), population_of[source])
            for name in self.infections
            for cause in cyclic.intersection(self._entries[name].causes)
            for source in self._uninfected_sources(name) or self._implied_sources(name)
        }
        neighbours = {population: set[int]() for _, population in contacts}
        for causing, catching in contacts:
            if causing in neighbours:
                neighbours[causing].add(catching)
                neighbours[catching].add(causing)
        recovering = {
            population_of[source] for source, target, _ in moves if source in cyclic and target not in self._place
        }
        chosen: set[int] = set()
        for population in sorted(neighbours, key=lambda i: (i in recovering, -i)):
            if neighbours[population] and neighbours[population].isdisjoint({population, *chosen}):
                chosen.add(population)
        return [state for state in self.infected if population_of.get(state) in chosen]

    def symbolic_matrices(self) -> tuple[sp.Matrix, sp.Matrix]:
        """Return F and V for a first infection, over the states that can feed back."""
        new, moves = sp.zeros(len(self.infected)), sp.zeros(len(self.infected))
        for flow in self._flows:
            for cause, rate in flow.split.written_out().per_person.items():
                limit = with_nobody_infected(rate)
                for state, change in flow.changes.items():
                    if flow.is_infection:
                        new[self._place[state], self._place[cause]] += change * limit
                    else:
                        moves[self._place[state], self._place[cause]] -= change * limit
        counted = np.flatnonzero(self._feeding_back).tolist()
        return new[counted, counted], moves[counted, counted]

    def _uninfected_sources(self, transition: str) -> list[str]:
        return [state for state in sources_of(self.model.transitions[transition]) if state not in self._place]

    def _implied_sources(self, transition: str) -> list[str]:
        """Where the susceptible have no state, a population is known by its infected."""
        if self.susceptible:
            return []
        infected = self._with_exits & self._place.keys()
        return [state for state in targets_of(self.model.transitions[transition]) if state in infected]

    @cached_property
    def _with_exits(self) -> set[str]:
        return states_with_exits(self.model) | {state for loss in self._losses for state in loss.changes}

    def _is_shedding(self, name: str) -> bool:
        """Whether other states fill a state at a rate per person that no state changes."""
        split = self._entries[name]
        if not self.model.transitions[name].produces.keys().isdisjoint(split.causes):
            return False
        return names_in(*split.written_out().per_person.values()).isdisjoint(self.model.states)

    def _add_entry(self, name: str) -> None:
        """Split a flow into the infected states. A net inflow, such as xi * (I - W), is a gain and a loss."""
        transition = self.model.transitions[name]
        split = self._splitter.entry(self.model.rates[name], self._place.keys())
        targets = targets_of(transition)
        if not sources_of(transition) and len(targets) == 1:
            losses = self._splitter.losses(split, targets[0])
            if losses.per_person:
                self._losses.append(Flow(name, {targets[0]: -transition.change(targets[0])}, losses, targets[0]))
                split = split.plus(losses)
        self._entries[name] = split

    def _both_ways(self, name: str) -> list[Flow]:
        """Return the two moves that a net flow between infected states stands for, such as m * (I1 - I2), or none."""
        transition = self.model.transitions[name]
        ends = [*sources_of(transition), *targets_of(transition)]
        changes = {state: transition.change(state) for state in ends if state in self._place}
        if len(ends) != 2 or sorted(changes.values()) != [-1, 1]:
            return []
        forth = self._splitter.exit(self.model.rates[name], ends[0])
        back = self._splitter.exit(forth.remainder, ends[1])
        if not (back.vanishes and back.per_person and self._splitter.is_negative(back.per_person[ends[1]])):
            return []
        return [
            Flow(name, changes, Split(sp.S.Zero, forth.per_person), ends[0]),
            Flow(name, changes, back, ends[1]),
        ]

    @cached_property
    def _host_to_host(self) -> Measure:
        return HostToHost(_FOR_CURVES, ~np.isin(self.infected, self.vectors))

    @cached_property
    def _flows(self) -> list[Flow]:
        flows = list(self._losses)
        for name, transition in self.model.transitions.items():
            if both_ways := self._both_ways(name):
                flows += both_ways
                continue
            gains = {state: transition.change(state) for state in targets_of(transition) if state in self._place}
            exits = {
                state: self._splitter.exit(self.model.rates[name], state)
                for state in sources_of(transition)
                if state in self._place
            }
            flows += [Flow(name, {state: transition.change(state)}, split, state) for state, split in exits.items()]
            if gains:
                source = next(iter(exits), None)
                split = self._entries[name] if source is None else exits[source]
                flows.append(Flow(name, gains, split, source, name in self.infections))
        return flows

    @cached_property
    def _structure(self) -> tuple[NDArray, NDArray]:
        """Whatever the values, whether state j can infect people into state i, and whether it can lead there at all."""
        infects, leads = np.zeros((2, len(self.infected), len(self.infected)), dtype=bool)
        for flow in self._flows:
            entries = np.ix_(*([self._place[s] for s in states] for states in (flow.changes, flow.split.causes)))
            leads[entries] = True
            infects[entries] |= flow.is_infection
        return infects, closure(leads)

    @cached_property
    def _feeding_back(self) -> NDArray:
        infects, leads = self._structure
        return on_cycles(leads, infects)

    def _measure(
        self,
        measure: Measure,
        values: Mapping[str, Any],
        seeds: Mapping[str, Any] | None,
        level: float | None = None,
    ) -> NDArray:
        """Take a measure over the states that ``seeds`` reach, with each infected state at ``level`` if it is given."""
        names = [name for name in (*self.model.inputs, *self.model.states, TIME.name) if name in values]
        sizes = [] if seeds is None else [seeds[state] for state in self.infected]
        shape = np.broadcast_shapes(*{np.shape(value) for value in (*(values[name] for name in names), *sizes)})
        if not self.infected:
            return np.zeros(shape)
        used = {name: values[name] for name in names if name in self._flow_names}
        return self._linearised.measured(measure, used, sizes, shape, level)

    @cached_property
    def _flow_names(self) -> set[str]:
        return {*self.infected, *names_in(*(self.model.rates[flow.transition] for flow in self._flows))}

    @cached_property
    def _linearised(self) -> LinearisedInfection:
        return LinearisedInfection(self._flows, self._place, self._feeding_back)
