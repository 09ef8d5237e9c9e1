"""A fit follows the gradient, which cannot see an unknown that only moves a jump."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import sympy as sp

from simulators.language.expressions import TIME, names_in
from simulators.language.functions import Floor, sudden_steps
from simulators.language.model import Model
from simulators.language.sections import Section

_HOW_TO_ESTIMATE = (
    "Give it a fixed value, and compare fits at several. Or write a gradual switch in the model file, such as "
    "step(t - start, 1), which takes one time unit. `convert_model` makes a model file from SBML."
)


def check_switch_times(model: Model, estimated: Collection[str], parameters: Section) -> None:
    in_jumps = names_in(*_jumps(model))
    for name in estimated:
        if name in in_jumps:
            cause = f"{name!r} decides where a sudden step or a floor jumps, so it cannot be estimated."
            parameters.complain(name, cause, _HOW_TO_ESTIMATE)


def _jumps(model: Model) -> Iterator[sp.Expr]:
    if not any("step" in formula.text or "floor" in formula.text for formula in model.parts.formulas):
        return  # a large model's rates are slow to search
    for expr in (*model.rates.values(), *model.initial_expressions.values()):
        yield from expr.atoms(Floor)
        yield from (argument for argument in sudden_steps(expr) if argument.has(TIME))
