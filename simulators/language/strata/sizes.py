"""The sizes past which a model is refused, counted before anything is expanded."""

from __future__ import annotations

from collections.abc import Mapping

from simulators.errors import InputError
from simulators.language.parts import ModelParts, named_formulas
from simulators.language.strata.arrays import Arrays
from simulators.language.strata.names import split_name

MOST_NUMBERS = 1_000_000
MOST_EXPANDED = {"states": 2000, "transitions": 10_000, "controls": 200, "formulas": 50_000}


def check_expanded_size(
    written: ModelParts, arrays: Arrays, transition_axes: Mapping[str, tuple[str, ...]], file: str
) -> None:
    def size(name: str) -> int:
        return 0 if split_name(name)[1] else arrays.size(arrays.axes.get(name, ()))

    states = sum(size(name) * state.stages for name, state in written.states.items())
    transitions = states - sum(map(size, written.states))  # from each stage to the next
    for name, transition in written.transitions.items():
        copies = arrays.size(transition_axes[name])
        if transition.along:
            copies -= copies // arrays.size([transition.along])
        if transition.along or transition.any_stage or transition.exit_shares:
            copies *= max((written.states[split_name(state)[0]].stages for state in transition.consumes), default=1)
        transitions += copies
    named = named_formulas(written.parameters, written.named_expressions)
    counts = {
        "states": states,
        "transitions": transitions,
        "controls": sum(map(size, written.controls)),
        "formulas": sum(size(name) for name in named if name not in arrays.matrix_formulas),
    }
    for kind, count in counts.items():
        if count > MOST_EXPANDED[kind]:
            cause = (
                f"with its strata and stages, the model has {count:,} {kind}, and the limit is {MOST_EXPANDED[kind]:,}."
            )
            raise InputError.at(file, cause, "Join levels into wider bands, or use fewer stages or dimensions.")
