"""From flows per infected person to the matrices F and V as numbers, for many cases at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.reproduction.matrices import NEARLY_NOBODY
from simulators.reproduction.measures import Measure
from simulators.reproduction.per_person import Mixing, Split, evaluate_parts
from simulators.reproduction.sparse_matrices import MixedInfections, SparseMatrices

ABSENT = 1e-12  # a state that holds this share of the largest infected one, or less, holds only a solver's rounding

_MOST_ENTRIES_AT_ONCE = 1_000_000
_MOST_SPARSE_ENTRIES_AT_ONCE = 2_000_000
_MOST_CASES_AT_ONCE = 8192
_MOST_STATES_NEVER_ITERATED = 5
_LEAST_WORK_ITERATED = 2e6  # cases × states³


@dataclass(frozen=True)
class Flow:
    """A transition's effect on some infected states. One with a ``source`` is put down to the people who leave that."""

    transition: str
    changes: Mapping[str, int]
    split: Split
    source: str | None = None
    is_infection: bool = False


class LinearisedInfection:
    """``places`` numbers the infected states, and ``feeding_back`` marks those that can lie on a cycle."""

    def __init__(self, flows: Sequence[Flow], places: Mapping[str, int], feeding_back: NDArray) -> None:
        self._flows, self._places, self._feeding_back = flows, places, feeding_back

    def measured(
        self,
        measure: Measure,
        values: Mapping[str, Any],
        seeds: Sequence[Any],
        shape: tuple[int, ...],
        level: float | None,
    ) -> NDArray:
        """Return it for each case. ``values`` and each state's ``seeds``, if any, broadcast to the ``shape``."""
        size, result = len(self._places), np.zeros(math.prod(shape))
        is_iterated = size > _MOST_STATES_NEVER_ITERATED and len(result) * size**3 > _LEAST_WORK_ITERATED
        entries = sum(1 + len(flow.split.per_person) + len(flow.split.mixed) for flow in self._flows)
        batch = (
            min(_MOST_CASES_AT_ONCE, _MOST_SPARSE_ENTRIES_AT_ONCE // (1 + entries))
            if is_iterated
            else _MOST_ENTRIES_AT_ONCE // size**2
        )
        for start in range(0, len(result), max(1, batch)):
            cases = np.arange(start, min(start + max(1, batch), len(result)))
            taken = partial(_taken, shape=shape, indices=np.unravel_index(cases, shape or (1,)))
            with np.errstate(all="ignore"):
                matrices = self._matrices({name: taken(value) for name, value in values.items()}, len(cases), level)
                present = _present(matrices, list(map(taken, seeds)))
                found = np.full(len(cases), np.nan)
                if is_iterated:
                    found = measure.by_iteration(matrices, present)
                result[cases] = self._completed(found, measure, matrices, present)
        return result.reshape(shape)

    def _completed(
        self, found: NDArray, measure: Measure, matrices: SparseMatrices, present: NDArray | None
    ) -> NDArray:
        """Fill in from the whole matrices' eigenvalues each case that is NaN."""
        missing, batch = np.flatnonzero(np.isnan(found)), max(1, _MOST_ENTRIES_AT_ONCE // matrices.size**2)
        for start in range(0, len(missing), batch):
            cases = missing[start : start + batch]
            whole = (matrices if len(cases) == matrices.count else matrices.of_cases(cases)).dense()
            counted = whole.feeding_back(self._feeding_back, None if present is None else present[cases])
            found[cases] = measure.exactly(whole, counted)
        return found

    def _matrices(self, values: Mapping[str, Any], count: int, level: float | None) -> SparseMatrices:
        matrices, places = SparseMatrices(len(self._places), count), self._places
        people = {state: level or np.maximum(values[state], NEARLY_NOBODY) for state in places}
        value_of = partial(evaluate_parts, values={**values, **people}, known={})
        mixed: dict[Mixing, MixedInfections] = {}
        for flow in self._flows:
            remainder = value_of(flow.split.remainder)
            if flow.source is None:
                for state, change in flow.changes.items():
                    matrices.add_imports(places[state], change * np.nan_to_num(remainder))
            split = flow.split
            if flow.is_infection and flow.source is None and split.mixed and self._kept_mixed(flow, value_of, mixed):
                split = Split(split.remainder, split.per_person)
            rates = split.rates(value_of)
            if flow.source is None:
                rates = _without_negative_shares(rates, None if level else people)
            elif level is None:  # a fixed number who leave each day is shared among those who are there
                share = np.where(people[flow.source] > NEARLY_NOBODY, remainder / people[flow.source], 0.0)
                rates = {flow.source: rates.get(flow.source, 0.0) + share}
            for state, change in flow.changes.items():
                for cause, rate in rates.items():
                    if flow.is_infection:
                        matrices.add_new(places[state], places[cause], change * rate)
                    else:
                        matrices.add_move(places[state], places[cause], -change * rate)
        matrices.mixed += [infections for infections in mixed.values() if infections.targets]
        return matrices

    def _kept_mixed(self, flow: Flow, value_of: Callable, mixed: dict[Mixing, MixedInfections]) -> bool:
        """Add a flow's rows of contact matrices as they are, unless a rate is below zero. Say if that was done."""
        factors = {row: value_of(factor) for row, factor in flow.split.mixed.items()}
        for mixing, _ in factors:
            if mixing not in mixed:
                mixed[mixing] = MixedInfections(mixing.matrix.values)
                for column, term in enumerate(mixing.terms):
                    for cause, rate in term.per_person.items():
                        mixed[mixing].causes.append((column, self._places[cause], value_of(rate)))
        rates = [*factors.values(), *map(value_of, flow.split.per_person.values())]
        if any(np.any(rate < 0) for rate in rates) or not all(mixed[row.mixing].is_nonnegative for row in factors):
            return False
        for (mixing, row), factor in factors.items():
            mixed[mixing].targets += [(row, self._places[state], n * factor) for state, n in flow.changes.items()]
        return True


def _taken(value: Any, shape: tuple[int, ...], indices: tuple[NDArray, ...]) -> Any:
    return np.broadcast_to(value, shape)[indices] if np.ndim(value) else value


def _present(matrices: SparseMatrices, seeds: Sequence[Any]) -> NDArray | None:
    """Mark [case, state] where there are infected people, or imports."""
    if not seeds:
        return None
    people = np.abs([np.broadcast_to(seed, matrices.count) for seed in seeds]).T
    return np.maximum(people, matrices.dense_imports()) > ABSENT * people.max(axis=-1, keepdims=True)


def _without_negative_shares(rates: Mapping[str, Any], people: Mapping[str, Any] | None) -> dict[str, Any]:
    """A state that damps a flow infects nobody. What it prevents is taken from the states that cause the flow."""
    positive = {state: np.maximum(rate, 0.0) for state, rate in rates.items()}
    if people is None or not any(np.any(rate < 0) for rate in rates.values()):
        return positive
    net, gross = (sum(table[state] * people[state] for state in rates) for table in (rates, positive))
    scale = np.where(gross > 0, np.maximum(net, 0.0) / gross, 1.0)
    return {state: rate * scale for state, rate in positive.items()}
