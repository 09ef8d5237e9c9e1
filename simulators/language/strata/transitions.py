"""A transition for each level, and for each stage."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

import sympy as sp

from simulators.errors import InputError, Problems, listed
from simulators.language.expressions import Formula, names_in
from simulators.language.parts import Transition
from simulators.language.products import RowProduct
from simulators.language.strata.arrays import Arrays, Expansion
from simulators.language.strata.names import Place, name_at, place_of, places, split_name, stage_name
from simulators.language.strata.stage_shares import shares_of_whole

type Stages = Mapping[str, Mapping[str, sp.Expr]]  # for each element, its stages with their shares of the stay's time


def transition_axes(name: str, transition: Transition, arrays: Arrays) -> tuple[str, ...]:
    """Return the dimensions in each of whose levels the transition happens: those of its states."""
    place = transition.rate.place
    sources, targets = (_open_axes(side, arrays, place) for side in (transition.consumes, transition.produces))
    if transition.along and not (transition.along in sources and transition.along in targets):
        cause = f"{name!r} moves along {transition.along}, but 'from' and 'to' are not both by {transition.along}."
        raise InputError.at(place, cause, f'Give both states by = "{transition.along}", and name no level of it.')
    repeated = [axis for axis in targets if axis not in (*sources, *arrays.axes_in(transition.rate))]
    if transition.consumes and repeated:
        cause = f"{name!r} would take this whole flow from {listed(transition.consumes)} once for each {repeated[0]}."
        remedy = f"Name one level in 'to', multiply the rate by shares by {repeated[0]}, or put 'from' by it too."
        raise InputError.at(place, cause, remedy)
    return tuple(dict.fromkeys([*sources, *targets]))


def _open_axes(side: Mapping[str, int], arrays: Arrays, named_at: str) -> list[str]:
    open_axes = []
    for state in side:
        axes = arrays.axes.get(split_name(state)[0], ())
        fixed = place_of(state, axes, arrays.dimensions, named_at)
        open_axes += [axis for axis in axes if axis not in fixed]
    return open_axes


def at_each_level(name: str, transition: Transition, axes: tuple[str, ...], arrays: Arrays) -> dict[str, Transition]:
    """Nobody moves on from the last level of ``along``, so that level has no such transition."""
    rate, along, elements = Expansion(arrays, transition.rate), transition.along, {}
    following = dict(itertools.pairwise(arrays.dimensions[along])) if along else {}
    for place in places(axes, arrays.dimensions):
        if along and place[along] not in following:
            continue
        destination = place | {along: following[place[along]]} if along else place
        elements[name_at(name, axes, place)] = replace(
            transition,
            consumes=_side_at(transition.consumes, place, arrays, transition.rate.place),
            produces=_side_at(transition.produces, destination, arrays, transition.rate.place),
            rate=rate.at(place),
            exit_shares=tuple(Expansion(arrays, share).at(place) for share in transition.exit_shares),
        )
    return elements


def _side_at(side: Mapping[str, int], place: Place, arrays: Arrays, named_at: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    for state, count in side.items():
        name = split_name(state)[0]
        axes = arrays.axes.get(name, ())
        element = name_at(name, axes, {**place, **place_of(state, axes, arrays.dimensions, named_at)})
        counts[element] = counts.get(element, 0) + count
    return counts


class StagedTransitions:
    """Turns transitions between whole states into those between stages.

    Take ways out at the rates hⱼ per person. If stage i has the share wᵢ of the time, and the share sⱼᵢ of the exits by
    way j, people leave it that way at hⱼ sⱼᵢ / wᵢ, and move on at Σⱼ hⱼ Σₗ sⱼₗ / wᵢ, over the later stages l. So the
    stay keeps its mean and its shares of outcomes. It is Coxian; or Erlang, with equal times and all exits at the end.

    Attributes
    ----------
    parts
        For each transition that acts on several stages, its name in each.
    onward
        For each way out, its part of the rate of moving on, from each stage before the last that it leaves.
    """

    def __init__(self, stages: Stages, states: set[str], written_out: Callable[[sp.Expr], sp.Expr]) -> None:
        self._stages = {state: tuple(shares) for state, shares in stages.items()}
        self._time_shares, self._states, self._written_out = stages, states, written_out
        self._ways_out: dict[str, dict[str, Formula]] = {state: {} for state in stages}
        self.onward: dict[str, tuple[sp.Expr, ...]] = {}
        self.transitions: dict[str, Transition] = {}
        self.parts: dict[str, tuple[str, ...]] = {}

    def add(self, name: str, transition: Transition) -> None:
        consumes, produces = dict(transition.consumes), dict(transition.produces)
        for state in consumes.keys() & produces.keys() & self._stages.keys():  # it takes part, and stays as it is
            unchanged = min(consumes[state], produces[state])
            consumes[state], produces[state] = consumes[state] - unchanged, produces[state] - unchanged
        consumes, produces = ({state: n for state, n in side.items() if n} for side in (consumes, produces))
        entered = self._entering(produces)
        plain = Transition(consumes, entered, transition.rate, transition.description, is_net=transition.is_net)
        leaving = [state for state in consumes if state in self._stages]
        if transition.exit_shares and (not leaving or transition.along or transition.any_stage):
            cause = f"{split_name(name)[0]!r} has 'exit_shares', but does not end a stay that has stages."
            raise InputError.at(transition.exit_shares[0].place, cause, "Give its state 'stages', or remove them.")
        if not leaving:
            self.transitions[name] = plain
            return
        source, stages = leaving[0], self._stages[leaving[0]]
        if len(leaving) > 1 or consumes[source] > 1:
            cause = f"{split_name(name)[0]!r} takes more than one person from states with stages."
            raise InputError.at(transition.rate.place, cause, "Split it into transitions of one person each.")
        per_person = self._per_person(transition.rate, source)
        others = {state: count for state, count in consumes.items() if state != source}
        if not (transition.along or transition.any_stage):
            self._add_way_out(name, source, replace(plain, consumes=others, rate=per_person), transition.exit_shares)
            return
        self.parts[name] = tuple(stage_name(name, number + 1) for number in range(len(stages)))
        for number, (part, stage) in enumerate(zip(self.parts[name], stages, strict=True)):
            self.transitions[part] = replace(
                plain,
                consumes={stage: 1, **others},
                produces={self._stage_reached(transition, source, state, number): n for state, n in produces.items()},
                rate=_times(per_person, sp.Symbol(stage)),
            )

    def _add_way_out(self, name: str, source: str, way: Transition, exit_shares: tuple[Formula, ...]) -> None:
        """The ``way`` has the rate per person, and does not yet take anyone from the ``source``."""
        time_shares = self._time_shares[source]
        shares = [*[sp.S.Zero] * (len(time_shares) - 1), sp.S.One]
        if exit_shares:
            shares = shares_of_whole(exit_shares, len(time_shares), split_name(source)[0])
        self._ways_out[source][name] = way.rate
        parts, onward = [], []
        for number, (stage, time_share) in enumerate(time_shares.items()):
            if not shares[number].is_zero:
                parts.append(stage_name(name, number + 1) if exit_shares else name)
                rate = _times(way.rate, shares[number] / time_share * sp.Symbol(stage))
                self.transitions[parts[-1]] = replace(way, consumes={stage: 1, **way.consumes}, rate=rate)
            if not (later := sp.Add(*shares[number + 1 :])).is_zero:
                onward.append(way.rate.expr * sp.factor_terms(later) / time_share)
        self.onward[name] = tuple(onward)
        if exit_shares:
            self.parts[name] = tuple(parts)

    def add_progress(self, places_of_states: Mapping[str, str], problems: Problems) -> None:
        """Add the moves from each stage to the next, once every way out is known."""
        left = {split_name(state)[0] for state, ways_out in self._ways_out.items() if ways_out}
        for state, stages in self._stages.items():
            ways_out, name = self._ways_out[state], split_name(state)[0]
            if name not in left:
                cause = f"{name} has stages, but no transition ends its stay."
                problems.add(
                    places_of_states[state], cause, "Add one without 'along' or 'any_stage', or remove 'stages'."
                )
            if not ways_out:
                continue
            text = f"{len(stages)} * ({' + '.join(way.text for way in ways_out.values())})"
            place = next(iter(ways_out.values())).place
            for number, (stage, following) in enumerate(itertools.pairwise(stages), start=1):
                onward = sp.Add(*(self.onward[way][number - 1] for way in ways_out if number <= len(self.onward[way])))
                rate = _times(Formula(text, onward, frozenset(), place), sp.Symbol(stage))
                self.transitions[f"{state} (stage {number} to {number + 1})"] = Transition(
                    {stage: 1}, {following: 1}, rate
                )

    def _entering(self, produces: Mapping[str, int]) -> dict[str, int]:
        return {self._stages.get(state, (state,))[0]: count for state, count in produces.items()}

    def _stage_reached(self, transition: Transition, source: str, target: str, number: int) -> str:
        """A move to another level keeps the stage. Anyone else starts a stay afresh."""
        stages = self._stages.get(target, (target,))
        changes_level = bool(transition.along) or split_name(source)[0] == split_name(target)[0]
        return stages[number] if changes_level and len(stages) == len(self._stages[source]) else stages[0]

    def _per_person(self, rate: Formula, source: str) -> Formula:
        """Return the rate over the number in the ``source``. That number may remain only in a total of states."""
        stages = [sp.Symbol(stage) for stage in self._stages[source]]
        expr = rate.expr
        if not set(stages) <= expr.free_symbols:
            expr = self._written_out(expr)
        whole = sp.Dummy()
        # With the later stages empty, the first holds the whole state.
        quotients = []
        for term in sp.Add.make_args(expr.xreplace(dict.fromkeys(stages[1:], sp.S.Zero) | {stages[0]: whole})):
            quotients.append(term / whole if whole in sp.Mul.make_args(term) else sp.factor_terms(term) / whole)
        per_person = sp.Add(*quotients)
        spelled = self._written_out(per_person).xreplace(dict.fromkeys(stages, whole))
        if any(self._stands_alone(term, whole) for term in sp.Add.make_args(spelled)):
            name = split_name(source)[0]
            cause = f"{name} has stages, so each way out must be proportional to it, and {rate.text!r} is not."
            raise InputError.at(rate.place, cause, f"Write a rate per person times {name}, or remove 'stages'.")
        return replace(rate, expr=per_person.xreplace({whole: sp.Add(*stages)}))

    def _stands_alone(self, expr: sp.Expr, state: sp.Symbol) -> bool:
        """Whether the ``state`` stands anywhere but in a sum with other states."""
        if expr == state:
            return True
        if state not in expr.free_symbols or isinstance(expr, RowProduct):
            return False
        if expr.is_Add and not names_in(expr).isdisjoint(self._states):
            return False
        return any(self._stands_alone(argument, state) for argument in expr.args)


def _times(per_person: Formula, people: sp.Expr) -> Formula:
    expr = per_person.expr * people
    return replace(per_person, expr=expr, names=frozenset(names_in(expr) - {"t"}))
