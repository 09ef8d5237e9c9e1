"""The Markov chain that one person follows: a model's states and transitions, without the crowd."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.strata.names import element_name, places, split_name, stage_name

GONE = -1  # the target of a move that leads to none of the chain's states


@dataclass(frozen=True)
class Move:
    """One person's way out of a state. States are indices among the chain's.

    Attributes
    ----------
    transition
        Its name in the model file, without levels.
    parts, hazards
        In each stratum: the model's single transition, or None if there is none; and its rate per person.
    is_progress
        Whether it leads to the next stage. Each way out of a state with stages has its own such moves, at its own rate,
        so that a hazard ratio shortens the whole stay and not the last stage alone.
    is_alone
        Whether the transition moves one person and no other.
    """

    transition: str
    source: int
    target: int
    parts: tuple[str | None, ...]
    hazards: tuple[sp.Expr, ...] = ()
    is_progress: bool = False
    is_alone: bool = True


@dataclass(frozen=True)
class PersonChain:
    """The ``states`` have stages, but no levels of the ``dimensions``: the records give a person's stratum.

    Attributes
    ----------
    strata
        The level of each dimension, in each stratum. Without dimensions there is one stratum.
    model_states
        For each stratum, the model's name of each state.
    """

    model: Model
    dimensions: tuple[str, ...]
    strata: tuple[Mapping[str, str], ...]
    states: tuple[str, ...]
    model_states: tuple[tuple[str, ...], ...]
    moves: tuple[Move, ...]

    def states_named(self, names: Iterable[str]) -> list[int]:
        """Return the states that these names of the model file stand for, in order, with every stage."""
        strata, found = self.model.strata, []
        for name in names:
            parts = [part for element in strata.elements(name) for part in strata.parts(element)]
            labels = [_label(self.model, part, self.dimensions) for part in parts]
            found += [self.states.index(label) for label in labels if label in self.states]
        return list(dict.fromkeys(found))

    def moves_named(self, names: Iterable[str]) -> NDArray:
        """Return which moves belong to these transitions. A name may give levels, as ``death[male]`` does."""
        chosen = np.zeros(len(self.moves), dtype=bool)
        for transition, levels in map(split_name, names):
            for i, move in enumerate(self.moves):
                elements = [self.model.strata.element_of(part) for part in move.parts if part]
                has_levels = all(set(levels) <= set(split_name(element)[1]) for element in elements)
                chosen[i] |= move.transition == transition and has_levels
        return chosen

    @property
    def transitions(self) -> tuple[str, ...]:
        """The model's single transitions behind the moves."""
        return tuple(dict.fromkeys(part for move in self.moves for part in move.parts if part))

    @property
    def hazards(self) -> list[sp.Expr]:
        return list(dict.fromkeys(hazard for move in self.moves for hazard in move.hazards))

    @cached_property
    def sources(self) -> NDArray:
        return np.array([move.source for move in self.moves], dtype=int)

    @cached_property
    def targets(self) -> NDArray:
        return np.array([move.target for move in self.moves], dtype=int)

    @cached_property
    def reachable(self) -> NDArray:
        """Whether a person can get from each state (rows) to each (columns), in any number of moves or none."""
        reachable, inside = np.eye(len(self.states), dtype=bool), self.targets != GONE
        reachable[self.sources[inside], self.targets[inside]] = True
        while not np.array_equal(further := reachable @ reachable, reachable):
            reachable = further
        return reachable

    @property
    def active(self) -> list[bool]:
        """Whether each move can happen with the controls at their baselines."""
        rates, baselines = self.model.rates, self.model.exact_baselines
        return [any(part and not rates[part].xreplace(baselines).is_zero for part in move.parts) for move in self.moves]

    def with_moves(self, kept: Sequence[bool] | NDArray) -> PersonChain:
        return replace(self, moves=tuple(move for move, is_kept in zip(self.moves, kept, strict=True) if is_kept))

    def within(self, states: Sequence[int]) -> PersonChain:
        """Return the chain of these states alone, in this order."""
        index = {state: i for i, state in enumerate(states)}
        moves: dict[tuple, Move] = {}
        for move in self.moves:
            key = move.parts, move.source, move.is_progress  # a transition with several targets is one way out
            if move.source in index and (key not in moves or move.target in index):
                moves[key] = replace(move, source=index[move.source], target=index.get(move.target, GONE))
        return replace(
            self,
            states=tuple(self.states[i] for i in states),
            model_states=tuple(tuple(names[i] for i in states) for names in self.model_states),
            moves=tuple(moves.values()),
        )

    def with_hazards(self, model: Model) -> PersonChain:
        """Work out the hazards, from the ``model`` as the study has changed it."""
        moves = []
        for move in self.moves:
            hazards = [
                _hazard(model, part, states[move.source], move.is_progress) if part else sp.S.Zero
                for part, states in zip(move.parts, self.model_states, strict=True)
            ]
            moves.append(replace(move, hazards=tuple(hazards)))
        return replace(self, model=model, moves=tuple(moves))

    def by(self, dimensions: Sequence[str], place: str) -> PersonChain:
        """Keep one stratum for each combination of these dimensions. The others must not change the rates."""
        firsts: dict[tuple[str, ...], int] = {}
        for i, stratum in enumerate(self.strata):
            first = firsts.setdefault(tuple(stratum[dimension] for dimension in dimensions), i)
            for move in self.moves:
                if move.hazards[i] != move.hazards[first]:
                    other = next(name for name in self.dimensions if stratum[name] != self.strata[first][name])
                    cause = f"the rate of {move.transition!r} differs by {other}, and no column gives each row's level."
                    remedy = f'Add strata = {{ {other} = "column" }}, or give the level in each state\'s name.'
                    raise InputError.at(place, cause, remedy)
        kept = list(firsts.values())
        moves = [
            replace(move, parts=tuple(move.parts[i] for i in kept), hazards=tuple(move.hazards[i] for i in kept))
            for move in self.moves
        ]
        return replace(
            self,
            strata=tuple({dimension: self.strata[i][dimension] for dimension in dimensions} for i in kept),
            model_states=tuple(self.model_states[i] for i in kept),
            moves=tuple(moves),
        )


def written_names(model: Model, names: Iterable[str]) -> list[str]:
    """Return what a study may call these states or transitions: each array, alone or with some of its levels."""
    elements = [split_name(element) for element in model.strata.shown(names)]
    written = [
        element_name(array, chosen)
        for count in range(len(model.strata.dimensions) + 1)
        for array, levels in elements
        for chosen in itertools.combinations(levels, count)
    ]
    return list(dict.fromkeys(written))


def person_chain(model: Model, named: Collection[str], mapped: Sequence[str], place: str) -> PersonChain:
    """Return the chain, as yet without hazards, for records that show the ``named`` states.

    Columns give the levels of the ``mapped`` dimensions, which come first in the order of the strata.
    """
    dimensions = _dimensions(model, named, mapped, place)
    strata = tuple(places(dimensions, model.strata.dimensions))
    labels = {state: _label(model, state, dimensions) for state in model.states}
    states = tuple(dict.fromkeys(labels.values()))
    model_states = [dict.fromkeys(states, "") for _ in strata]
    for state, label in labels.items():
        for i in strata_with(model.strata.levels_of(state)[1], strata):
            model_states[i][label] = state
    # A further target that no rate reads and no record shows is a tally, and holds nobody.
    shown = [part for name in named for element in model.strata.elements(name) for part in model.strata.parts(element)]
    holding_people = {*names_in(*model.rates.values()), *shown}
    moves: dict[tuple, Move] = {}
    for name, transition in model.transitions.items():
        if name in model.strata.progress:
            continue
        changes = {state: transition.change(state) for state in labels if state in transition.produces}
        targets = [state for state, change in changes.items() if change > 0]
        targets = [state for state in targets if state in holding_people] or targets[:1]
        sources = [state for state in transition.consumes if transition.change(state) < 0]
        is_alone = sum(map(transition.change, sources)) == -1 and sum(map(transition.change, targets)) <= 1
        array = split_name(model.strata.element_of(name))[0]
        for source in sources:
            levels = model.strata.levels_of(source)[1]
            if targets:
                levels = model.strata.levels_of(targets[0])[1] | levels
            for before, after, is_progress in _steps(model, name, source, targets):
                if after is not None and labels[before] == labels[after]:
                    continue  # to another stratum, which the records give
                ends = states.index(labels[before]), GONE if after is None else states.index(labels[after])
                blank = Move(array, *ends, (None,) * len(strata), is_progress=is_progress, is_alone=is_alone)
                _add(moves, blank, name, strata_with(levels, strata))
    names = tuple(tuple(by_label.values()) for by_label in model_states)
    return PersonChain(model, dimensions, strata, states, names, tuple(moves.values()))


def _add(moves: dict[tuple, Move], blank: Move, part: str, strata: Sequence[int]) -> None:
    """Enter a single transition as this move in some ``strata``. If they have it already, it is a move beside that."""
    key = (blank, 0)
    while any(moves.setdefault(key, blank).parts[i] for i in strata):
        key = (blank, key[1] + 1)
    parts = tuple(part if i in strata else old for i, old in enumerate(moves[key].parts))
    moves[key] = replace(blank, parts=parts)


def _steps(model: Model, transition: str, source: str, targets: list[str]) -> list[tuple[str, str | None, bool]]:
    """Return the states before and after each move that a transition drives, and whether it is between stages."""
    steps: list[tuple[str, str | None, bool]] = [(source, target, False) for target in targets]
    if not targets:
        steps.append((source, None, False))
    strata, way = model.strata, model.strata.element_of(transition)
    if transition == strata.parts(way)[-1]:
        stages = strata.parts(strata.element_of(source))
        steps += [(stages[i], stages[i + 1], True) for i in range(len(strata.arrays.onward.get(way, ())))]
    return steps


def _hazard(model: Model, transition: str, state: str, is_progress: bool) -> sp.Expr:
    """Return the rate per person at which a single transition takes people from the state, or on to its next stage."""
    if not is_progress:
        return sp.factor_terms(model.rates[transition]) / sp.Symbol(state)
    strata = model.strata
    stage = strata.parts(strata.element_of(state)).index(state)
    return sp.factor_terms(model.expand(strata.arrays.onward[strata.element_of(transition)][stage]))


def _dimensions(model: Model, named: Collection[str], mapped: Sequence[str], place: str) -> tuple[str, ...]:
    """Return the ``mapped`` dimensions, and then any others of which a named state gives no level."""
    dimensions, fixed = list(mapped), {}
    for name in named:
        levels = [model.strata.levels_of(element)[1] for element in model.strata.elements(name, place)]
        for dimension, level in levels[0].items():
            if level in split_name(name)[1] and all(state_levels[dimension] == level for state_levels in levels):
                fixed[dimension] = name
            elif dimension not in dimensions:
                dimensions.append(dimension)
    if both := [dimension for dimension in dimensions if dimension in fixed]:
        cause = f"{fixed[both[0]]!r} gives a level of {listed(both)}, which is left to a column or left open elsewhere."
        raise InputError.at(place, cause, "Give a level in every state's name, or in none.")
    return tuple(dimensions)


def _label(model: Model, state: str, dimensions: Collection[str]) -> str:
    array, levels = model.strata.levels_of(state)
    label = element_name(array, (level for dimension, level in levels.items() if dimension not in dimensions))
    stages = model.strata.parts(model.strata.element_of(state))
    return stage_name(label, stages.index(state) + 1) if len(stages) > 1 else label


def strata_with(levels: Mapping[str, str], strata: Sequence[Mapping[str, str]]) -> list[int]:
    """Return the indices of the strata that agree with these ``levels``."""
    return [
        i
        for i, stratum in enumerate(strata)
        if all(levels.get(dimension, level) == level for dimension, level in stratum.items())
    ]
