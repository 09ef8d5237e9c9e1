"""The population that R0 is for: nobody infected, and nobody immune from an earlier infection."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from simulators.language.expressions import evaluate
from simulators.language.model import Model
from simulators.reproduction.balance import run_to_balance
from simulators.reproduction.populations import (
    connected_groups,
    moves_of,
    net_change,
    reachable,
    reversed_links,
    sources_of,
    states_with_exits,
    targets_of,
)


class DiseaseFree:
    """Everybody goes back to the susceptible state that they came from. Then births and movement reach their balance.

    ``susceptibility`` has a number for each susceptible state, which is larger where infection is easier to catch.
    """

    def __init__(self, model: Model, infected: Collection[str], susceptibility: Mapping[str, float]) -> None:
        self.model, self.infected, self.susceptibility = model, set(infected), susceptibility
        self.moves = moves_of(model)
        self._links = {(move.source, move.target) for move in self.moves}
        self._with_exits = states_with_exits(model)
        # Imported infections are left out with the others.
        self.transitions = {
            name: transition
            for name, transition in model.transitions.items()
            if self.infected.isdisjoint([*sources_of(transition), *targets_of(transition)])
        }

    def state(self, values: Mapping[str, Any], shares: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the disease-free state. ``shares`` says how to divide the people whose group is not known."""
        return self.settled(self.returned(values, shares), values)[0]

    def returned(self, values: Mapping[str, Any], shares: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the initial state, with everybody back among the susceptible."""
        initial = {name: evaluate(expr, values) for name, expr in self.model.initial_expressions.items()}
        # Where the susceptible are only implied, as N - I - R, emptying the recovered returns them.
        ever_infected = self.infected if self.susceptibility else reachable(self.infected, self._links)
        emptied = {*self.origins, *ever_infected}
        state = {name: 0.0 if name in emptied else initial[name] for name in initial}
        for name, origins in self.origins.items():
            if len(origins) == 1:
                state[origins[0]] = state[origins[0]] + initial[name]
        for susceptible, shared in self.shared:
            weights = {name: state[name] for name in susceptible}
            if shares is not None:  # an empty group, such as those not yet vaccinated, has had no infections
                weights = {name: (shares[name] + 1e-12) * state[name] for name in susceptible}
            stated = {name: evaluate(self.stated_size(name), values) for name in susceptible}
            everyone = sum(state[name] for name in susceptible) + sum(initial[name] for name in shared)
            adds_up = np.isclose(sum(stated.values()), everyone, rtol=1e-9, atol=0)
            for name in susceptible:
                adds_up = adds_up & (stated[name] >= state[name] * (1 - 1e-9))
            for name in shared:
                total = sum(weights[origin] for origin in self.origins[name])
                for origin in self.origins[name]:
                    with np.errstate(all="ignore"):
                        share = np.where(total > 0, np.divide(weights[origin], total), 1 / len(self.origins[name]))
                    state[origin] = state[origin] + share * initial[name]
            state |= {name: np.where(adds_up, stated[name], state[name]) for name in susceptible}
        return state

    def stated_size(self, susceptible: str) -> sp.Expr:
        """Return the size of a group as its initial value gives it: N1, from "N1 - I0 - R0"."""
        terms = sp.Add.make_args(self.model.initial_expressions[susceptible])
        return sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))

    def settled(
        self, state: Mapping[str, Any], values: Mapping[str, Any], protection: bool | None = None
    ) -> tuple[dict[str, Any], list[str]]:
        """Return the state at the balance of births and movement, and the states that have none and are left alone.

        Flows of :attr:`protective`, such as vaccination, act only in a population with births, unless ``protection``
        says that they act everywhere or nowhere.
        """
        known, balanced = {**values, **state}, dict(state)
        without_balance: list[str] = []
        settling: list[tuple[list[str], Any]] = []
        left_out = set(self.protective) if protection is False else set()
        for group in self._uninfected_groups:
            births = self._births(group)
            protective = {name for name in self.protective if sources_of(self.transitions[name])[0] in group}
            has_births = sum(evaluate(self.model.rates[name], known) for name in births) > 0
            if self._travels(group) or (protection and protective):
                settling.append((group, True))
            elif np.any(has_births):
                settling.append((group, has_births))
            if not (protection or np.any(has_births)):
                left_out |= protective
        if not settling:
            return balanced, without_balance
        flows = [name for name in self.transitions if name not in left_out]
        levels, last_changes = run_to_balance(self.model, flows, [s for group, _ in settling for s in group], known)
        for group, wanted in settling:
            change = sum(np.abs(last_changes[name]) for name in group)
            total, total_at_start = (sum(table[name] for name in group) for table in (levels, state))
            has_balance = (change <= 1e-7 * total) & (total > 1e-12 * total_at_start)
            for name in group:  # fixed daily doses that outrun the births balance only below zero
                has_balance = has_balance & (levels[name] >= -1e-7 * total)
            balanced |= {name: np.where(wanted & has_balance, levels[name], state[name]) for name in group}
            if np.any(wanted & ~has_balance):
                without_balance += [name for name in group if name in self.susceptibility]
        return balanced, without_balance

    @cached_property
    def never_infected(self) -> list[str]:
        """The susceptible states, but for those that hold the partly immune who have recovered."""
        recoveries = [link for link in self._links if link[0] not in self.susceptibility]
        recovered = reachable(self.infected, recoveries)
        born_into = {
            state
            for transition in self.transitions.values()
            if not sources_of(transition)
            for state in targets_of(transition)
        }
        first = self.susceptibility.keys() - recovered
        partly_immune = set()
        for state in (recovered & self.susceptibility.keys()) - born_into:
            earlier = reachable([state], reversed_links(self._links))
            if any(self.susceptibility[state] < 0.999 * self.susceptibility[origin] for origin in earlier & first):
                partly_immune.add(state)
        return [state for state in self.susceptibility if state not in partly_immune]

    @cached_property
    def origins(self) -> dict[str, list[str]]:
        """For each other state of a population at risk, the susceptible states that its people may have come from."""
        roots, before = set(self.never_infected), defaultdict(set)
        for source, target in self._links:
            before[target].add(source)
        links = []
        for state in before.keys() - roots:
            # Someone who has aged into a band belongs to it, as those who were infected there do.
            array = self.model.strata.levels_of(state)[0]
            within_level = {source for source in before[state] if self.model.strata.levels_of(source)[0] != array}
            if self.model.strata.by(array) and within_level:
                before[state] = within_level
            if state in self.infected and before[state] & roots:
                sources = before[state] & roots
            else:
                # People who travel to and fro belong where they are now.
                one_way = {source for source in before[state] if source in roots or (state, source) not in self._links}
                sources = one_way or before[state]
            links += [(source, state) for source in sources]
        origins = defaultdict(list)
        for root in self.never_infected:
            for state in reachable([root], links) - roots:
                origins[state].append(root)
        # Those whom nothing brings, such as the immune at the start whose immunity wanes, go to their population.
        with_exits = [state for state in self.model.states if state in self._with_exits]
        for states in (with_exits, self.model.states):
            for group in connected_groups(states, self.moves):
                if susceptible := [state for state in group if state in roots]:
                    origins.update(dict.fromkeys(set(group) - roots - origins.keys(), susceptible))
        return {state: origins[state] for state in self.model.states if state in origins}

    @cached_property
    def shared(self) -> list[tuple[list[str], list[str]]]:
        """Each set of susceptible states that feed common states, with those common states."""
        pairs = []
        for group in connected_groups(self.model.states, self.moves):
            if shared := [state for state in group if len(self.origins.get(state, ())) > 1]:
                feeding = {origin for state in shared for origin in self.origins[state]}
                pairs.append(([state for state in group if state in feeding], shared))
        return pairs

    @cached_property
    def protective(self) -> list[str]:
        """The transitions that shield the susceptible, such as vaccination."""
        names = []
        for source, target, name in self.moves:
            if name not in self.transitions or source not in self.never_infected or target not in self._with_exits:
                continue
            if target not in self.susceptibility or self._protects_in_part(source, target):
                names.append(name)
        return list(dict.fromkeys(names))

    def _protects_in_part(self, source: str, target: str) -> bool:
        if self.susceptibility[target] >= self.susceptibility[source] or self._travels([source]):
            return False
        # Ageing, too, may lower the risk, but it leads one way, and to infected states of its own.
        return (target, source) in self._links or self._caught_from(source) == self._caught_from(target)

    @cached_property
    def _uninfected_groups(self) -> list[list[str]]:
        states = [state for state in self.model.states if state in self._with_exits and state not in self.infected]
        return connected_groups(states, self.moves)

    @cached_property
    def _travellers(self) -> set[str]:
        """The susceptible states of patches. Travel goes both ways, and unlike vaccination it moves others too."""
        between_patches = [
            (self.origins[source], self.origins[target])
            for source, target in self._links
            if (target, source) in self._links and source in self.origins and target in self.origins
        ]
        return {
            state
            for here, there in between_patches
            if len(here) == len(there) == 1 and (here[0], there[0]) in self._links and here != there
            for state in (*here, *there)
        }

    def _births(self, group: Collection[str]) -> list[str]:
        entering = {name for state in group for name in self._ways_in[state]}
        return [name for name in sorted(entering) if net_change(self.transitions[name], group) > 0]

    @cached_property
    def _ways_in(self) -> dict[str, list[str]]:
        ways_in = defaultdict(list)
        for name, transition in self.transitions.items():
            for state in targets_of(transition):
                ways_in[state].append(name)
        return ways_in

    def _travels(self, states: Collection[str]) -> bool:
        return not self._travellers.isdisjoint(states)

    def _caught_from(self, susceptible: str) -> set[str]:
        return {target for source, target in self._links if source == susceptible and target in self.infected}
