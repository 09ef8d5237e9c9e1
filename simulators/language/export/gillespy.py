"""A reaction network as a model of GillesPy2.

Its names collide with users' (``e``), its C++ solver counts in unsigned integers, and its Python solver knows few
functions. So states get generated names and are made floats, and whatever holds no state becomes one parameter.
So does every number: on Python 3.14 its parser drops them.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from simulators.errors import InputError
from simulators.language.export.gillespy_rates import LARGEST_COUNT, USE_OURS, RateWriter
from simulators.language.expressions import TIME
from simulators.language.parts import ReactionNetwork, Transition

_FAULT = "fault"


def to_gillespy2(
    network: ReactionNetwork, tallies: Sequence[Mapping[str, int]] = (), max_events: int | None = None
) -> Any:
    """Return a ``gillespy2.Model`` whose species ``x0``, ``x1`` ... are the states, then the tallies.

    No event takes from a state that has too few, and a rate that is negative or 0/0 counts as zero.

    With ``max_events``, a path stops once the last tally has passed it. It then also stops wherever ours would, and
    a last species says why: 2k + 1 for a bad rate of transition k, and 2k + 2 for a state with too few.
    """
    import gillespy2

    for state, count in network.counts.items():
        if count > LARGEST_COUNT:
            raise InputError.at(network.places[state], f"{state} is too large for GillesPy2's counts.", USE_OURS)
    species = {state: f"x{i}" for i, state in enumerate(network.counts)}
    tally_species = [f"x{len(species) + i}" for i in range(len(tallies))]
    result = gillespy2.Model(name="model")
    # One at a time keeps their order: it sorts a list by name, which puts x10 before x2.
    for state, count in network.counts.items():
        result.add_species(gillespy2.Species(species[state], count))
    for name in tally_species:
        result.add_species(gillespy2.Species(name, 0))

    @functools.cache
    def constant(value: float) -> str:
        name = f"k{len(result.listOfParameters)}"
        result.add_parameter(gillespy2.Parameter(name, repr(float(value))))
        return name

    def at_least(count: str, least: str) -> str:
        """Write 1 if one whole number is at least the other, and else 0."""
        gap = f"({constant(1)} * {count} - {least})"
        return f"((abs({gap} + {constant(1)}) - abs({gap}) + {constant(1)}) / {constant(2)})"

    def in_species(counts: Mapping[str, int]) -> dict[str, int]:
        return {name: counts[state] for state, name in species.items() if state in counts}

    still_running = []
    if max_events is not None:
        result.add_species(gillespy2.Species(_FAULT, 0))
        still_running = [at_least(constant(max_events), tally_species[-1]), at_least(constant(0), _FAULT)]

    def stop_at(fault_rate: str, code: int) -> None:
        propensity = " * ".join([fault_rate, *still_running])
        result.add_reaction(gillespy2.Reaction(f"stop{code}", {}, {_FAULT: code}, propensity))

    for k, (name, transition) in enumerate(network.transitions.items()):
        if transition.rate.expr.has(TIME):
            cause = f"the rate of {name!r} changes with time, which GillesPy2's exact solvers do not follow."
            raise InputError.at(transition.rate.place, cause, USE_OURS)
        rate, bad_rate = RateWriter(network, name, constant).write()
        enough = [at_least(species[state], constant(count)) for state, count in _unproven_needs(transition).items()]
        products = in_species(transition.produces)
        for tally_name, tally in zip(tally_species, tallies, strict=True):
            if tally.get(name):
                products[tally_name] = tally[name]
        propensity = " * ".join([rate, *enough, *still_running])
        result.add_reaction(gillespy2.Reaction(f"r{k}", in_species(transition.consumes), products, propensity))
        if still_running and bad_rate:
            stop_at(bad_rate, 2 * k + 1)
        if still_running and enough:
            stop_at(f"{rate} * ({constant(1)} - {' * '.join(enough)})", 2 * k + 2)
    return result


def _unproven_needs(transition: Transition) -> dict[str, int]:
    """Return how many an event takes from each state, unless its rate is plainly zero when there are fewer."""
    rate = transition.rate.expr
    return {
        state: count
        for state, count in transition.consumes.items()
        if not all(rate.xreplace({sp.Symbol(state): sp.Integer(fewer)}) == 0 for fewer in range(count))
    }
