"""Where individuals move: the steps between states, and the populations that they join."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Container, Iterable
from typing import NamedTuple

from simulators.language.expressions import names_in
from simulators.language.model import Model, Transition

Link = tuple[str, str]


class Move(NamedTuple):
    source: str
    target: str
    transition: str


def sources_of(transition: Transition) -> list[str]:
    return [state for state in transition.consumes if transition.change(state) < 0]


def targets_of(transition: Transition) -> list[str]:
    return [state for state in transition.produces if transition.change(state) > 0]


def net_change(transition: Transition, states: Container[str]) -> int:
    return sum(transition.change(state) for state in {*transition.consumes, *transition.produces} if state in states)


def states_with_exits(model: Model) -> set[str]:
    return {state for transition in model.transitions.values() for state in sources_of(transition)}


def moves_of(model: Model) -> list[Move]:
    """Return the steps that individuals take. A second target, such as cases so far, is a tally and holds nobody."""
    with_exits, influential = states_with_exits(model), _influential(model)
    place = {state: i for i, state in enumerate(model.states)}
    sole_targets, feeders = set(), defaultdict(set)
    for transition in model.transitions.values():
        targets = targets_of(transition)
        if len(targets) == 1 and sources_of(transition):
            sole_targets.add(targets[0])
        for target in targets:
            feeders[target].update(sources_of(transition))

    def likeness_to_a_tally(state: str) -> tuple[bool, int, bool, int]:
        return state not in sole_targets, len(feeders[state]), state not in influential, place[state]

    moves = []
    for name, transition in model.transitions.items():
        targets = targets_of(transition)
        holders = [state for state in targets if state in with_exits and state in influential]
        holders = holders or sorted(targets, key=likeness_to_a_tally)[:1]
        moves += [Move(source, target, name) for source in sources_of(transition) for target in holders]
    return moves


def _influential(model: Model) -> set[str]:
    """Return the states that set the rate of a flow out of some other state, and those that lead to them."""
    setting, links = set(), []
    for name, transition in model.transitions.items():
        setting |= (names_in(model.rates[name]) & model.states.keys()) - set(sources_of(transition))
        links += [(source, target) for source in sources_of(transition) for target in targets_of(transition)]
    return reachable(setting, reversed_links(links))


def reachable(starts: Iterable[str], links: Iterable[Link]) -> set[str]:
    """Return ``starts`` and every state that the links lead to from them."""
    following = defaultdict(list)
    for source, target in links:
        following[source].append(target)
    reached = set(starts)
    waiting = list(reached)
    while waiting:
        for target in following.pop(waiting.pop(), ()):
            reached.add(target)
            waiting.append(target)
    return reached


def reversed_links(links: Iterable[Link]) -> list[Link]:
    return [(target, source) for source, target in links]


def connected_groups(states: Collection[str], moves: Iterable[Move]) -> list[list[str]]:
    """Group ``states`` by the moves among them, in either direction, and keep their order."""
    group_of = {state: {state} for state in states}
    for source, target, _ in moves:
        if source in group_of and target in group_of and group_of[source] is not group_of[target]:
            joined = group_of[source] | group_of[target]
            group_of.update(dict.fromkeys(joined, joined))
    groups = defaultdict(list)
    for state in states:
        groups[id(group_of[state])].append(state)
    return list(groups.values())
