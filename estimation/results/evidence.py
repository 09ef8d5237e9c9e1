"""Which of a model's states and flows the data inform, and on which assumed values each of the others rests.

A fit to cases alone still gives beds and deaths, but only by multiplying the cases by the model's defaults.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import sympy as sp

from estimation.results.whole_arrays import whole_name, with_whole_arrays
from simulators.language.expressions import names_in
from simulators.language.model import Model

_MOST_OPERATIONS_EXPANDED = 40


@dataclass(frozen=True)
class Evidence:
    """Parameters by the names of states and transitions. A name in neither is fitted.

    Attributes
    ----------
    assumed
        What no data count, with the parameters that it rests on and that no data inform.
    scaled
        What the data count only a multiple of, with the parameters of that multiple, such as the share reported.
    """

    assumed: dict[str, list[str]]
    scaled: dict[str, list[str]]


def weigh_evidence(model: Model, measured: Iterable[Collection[str]], estimated: Collection[str]) -> Evidence:
    """``measured`` has, for each kind of data, the names in what it measures. An array counts as one name."""
    measures = [{whole_name(model, name) for name in names} for names in measured]
    estimated = {whole_name(model, name) for name in estimated}
    model = with_whole_arrays(model)
    graph = _FlowGraph(model)
    scales: dict[str, set[str]] = {}
    for names in measures:
        quantities = names & graph.quantities
        if len(quantities) == 1:  # a sum does not show its parts
            (name,) = quantities
            factors = names & graph.parameters
            scales[name] = scales.get(name, factors) & factors
    graph.extend_by_conservation(scales)
    felt = graph.parameters_behind(set().union(*measures) & graph.quantities)
    informed = (set(estimated) & felt) - graph.undivided(scales, set(estimated))

    assumed, scaled = {}, {}
    for name in (*model.states, *model.transitions):
        if name not in graph.quantities:
            continue
        parameters, counted = graph.trace(name, scales)
        if not counted:  # it comes before all that is counted, and is worked back from that
            parameters |= felt
        unfounded = parameters - informed
        factors = {factor for source in counted for factor in scales[source]}
        if unfounded:
            assumed[name] = [parameter for parameter in model.parameters if parameter in unfounded]
        elif factors:
            scaled[name] = [parameter for parameter in model.parameters if parameter in factors]
    return Evidence(assumed, scaled)


class _FlowGraph:
    """The model as it was while the data were gathered: with each control at its baseline."""

    def __init__(self, model: Model) -> None:
        self.model = model
        switched_off = {sp.Symbol(name): sp.Integer(0) for name, value in model.constants.items() if value == 0}
        rates = {name: rate.xreplace(model.exact_baselines) for name, rate in model.rates.items()}
        self.rates = {name: rate for name, rate in rates.items() if rate.xreplace(switched_off) != 0}
        self.rate_names = {name: names_in(rate) for name, rate in self.rates.items()}
        self.quantities = {*model.states, *self.rates}
        # The population is known, and is no assumption about the disease.
        self.parameters = {
            name for name, entry in model.parameters.items() if name != "N" and entry.description != "population"
        }
        self._equation_names: dict[tuple[str, frozenset[str]], set[str]] = {}
        self.inflows: dict[str, list[str]] = {state: [] for state in model.states}
        self.outflows: dict[str, list[str]] = {state: [] for state in model.states}
        for name in self.rates:
            transition = model.transitions[name]
            for state in {*transition.consumes, *transition.produces}:
                change = transition.change(state)
                if change > 0:
                    self.inflows[state].append(name)
                elif change < 0:
                    self.outflows[state].append(name)

    def extend_by_conservation(self, scales: dict[str, set[str]]) -> None:
        """Add what follows from the counts at any rates: who enters a state with one way out must leave by it."""
        pairs = []
        for state in self.model.states:
            inflows, outflows = self.inflows[state], self.outflows[state]
            if len(inflows) == len(outflows) == 1:
                pairs.append((inflows[0], outflows[0]))
            elif len(inflows) + len(outflows) == 1:
                pairs.append((state, (inflows + outflows)[0]))
        pairs += [(second, first) for first, second in pairs]
        while True:
            added = {second: scales[first] for first, second in pairs if first in scales and second not in scales}
            if not added:
                return
            scales |= added

    def parameters_behind(self, quantities: set[str]) -> set[str]:
        """Return the parameters that move these quantities. A share that only divides a state's exits does not."""
        reached, waiting = set(quantities), list(quantities)
        while waiting:
            name = waiting.pop()
            moving = self._names_driving(name) - reached
            reached |= moving
            waiting += moving & self.model.states.keys()
        return reached & self.parameters

    def undivided(self, counted: Collection[str], estimated: set[str]) -> set[str]:
        """Return the estimated rates of a state's uncounted exits, if it has several: data show at most their sum."""
        undivided: set[str] = set()
        for exits in self.outflows.values():
            uncounted = [name for name in exits if name not in counted]
            if len(uncounted) < 2:
                continue
            elsewhere = set().union(*(names for name, names in self.rate_names.items() if name not in uncounted))
            rates = [self.rate_names[name] & estimated & self.parameters for name in uncounted]
            rates = [names - elsewhere for names in rates if names - elsewhere]
            if len(rates) > 1:
                undivided |= set.union(*rates) - set.intersection(*rates)
        return undivided

    def trace(self, name: str, counted: Collection[str]) -> tuple[set[str], set[str]]:
        """Follow a quantity back to what is counted. Return the parameters on the way, and the counts reached."""
        reached, waiting = {name}, [name]
        while waiting:
            current = waiting.pop()
            if current in counted:
                continue
            if current in self.rates:
                sources = self.rate_names[current]
            else:
                # How many are in a state that people pass through depends on the rate of leaving, counted or not.
                flows = self.inflows[current] or self.outflows[current]
                sources = {flow for flow in flows if flow in counted}
                sources |= self._names_driving(current, without=frozenset(sources))
            waiting += (sources - reached) & self.quantities
            reached |= sources
        return reached & self.parameters, reached & set(counted)

    def _names_driving(self, name: str, without: frozenset[str] = frozenset()) -> set[str]:
        """Return the names in a transition's rate, or in a state's equation ``without`` some of its flows."""
        if name in self.rates:
            return self.rate_names[name]
        if (name, without) not in self._equation_names:
            self._equation_names[name, without] = names_in(self._derivative(name, without))
        return self._equation_names[name, without]

    def _derivative(self, state: str, without: Collection[str]) -> sp.Expr:
        flows = [name for name in self.inflows[state] + self.outflows[state] if name not in without]
        terms = [self.model.transitions[name].change(state) * self.rates[name] for name in flows]
        is_small = sum(sp.count_ops(term) for term in terms) < _MOST_OPERATIONS_EXPANDED
        return sp.Add(*map(sp.expand_mul, terms)) if is_small else sp.Add(*terms)  # so that p and 1 - p cancel
