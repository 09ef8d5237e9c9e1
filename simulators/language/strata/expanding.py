"""From a model as it is written to one whose every state, parameter and transition is a single number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from graphlib import TopologicalSorter

import numpy as np
import sympy as sp

from simulators.errors import InputError, Problems, listed
from simulators.language.expressions import Formula
from simulators.language.level_operations import MatrixProduct, Total
from simulators.language.parts import Control, Definition, ModelParts, Quantity, Transition, named_formulas, written_out
from simulators.language.strata.arrays import Arrays, Expansion
from simulators.language.strata.names import (
    Dimensions,
    arrays_first,
    axes_of,
    column_axes,
    dimension_of,
    element_name,
    name_at,
    place_of,
    places,
    split_name,
    stage_name,
)
from simulators.language.strata.sizes import check_expanded_size
from simulators.language.strata.stage_shares import Share, shares_of_whole, starting_in_stages
from simulators.language.strata.stratification import Strata
from simulators.language.strata.transitions import StagedTransitions, Stages, at_each_level, transition_axes


def expanded(written: ModelParts, dimensions: Dimensions, file: str) -> tuple[ModelParts, Strata]:
    """The names in ``written`` must all be defined, and in no circle.

    Raises
    ------
    InputError
        With every mistake in the use of levels and stages.
    """
    if not dimensions and not _needs_expanding(written):
        return written, Strata()
    problems = Problems()
    arrays = _arrays(written, dimensions, problems)
    problems.raise_if_any()
    axes = {}
    for name, transition in written.transitions.items():
        with problems.collecting():
            axes[name] = transition_axes(name, transition, arrays)
    problems.raise_if_any()
    check_expanded_size(written, arrays, axes, file)

    stages: dict[str, Mapping[str, sp.Expr]] = {}
    for name, state in written.states.items():
        with problems.collecting():
            stages |= _stages_of(name, state, arrays)
    arrays.parts |= {element: tuple(shares) for element, shares in stages.items()}
    parameters = _quantities(written.parameters, arrays, problems)
    states = _quantities(written.states, arrays, problems)
    definitions, transitions = dict[str, Definition](), dict[str, Transition]()
    for name, definition in written.named_expressions.items():
        if name not in arrays.matrix_formulas:
            with problems.collecting():
                formulas = _formula_at_each_level(name, definition.formula, arrays)
                definitions |= {element: replace(definition, formula=formula) for element, formula in formulas}
    for name, transition in written.transitions.items():
        with problems.collecting():
            transitions |= at_each_level(name, transition, axes[name], arrays)
    problems.raise_if_any()

    parts = ModelParts(parameters, _with_stages(states, stages, arrays), transitions, {}, None, (), definitions)
    absent = {
        element: () for name in axes for element in _names(name, axes[name], arrays) if element not in transitions
    }
    if stages or written.stage_shares:
        parts = replace(parts, transitions=_between_stages(parts, stages, arrays, problems))
    arrays.parts |= absent
    # Only now, since a rate cannot name a transition, and a parameter may have a transition's name.
    arrays.axes |= {name: by for name, by in axes.items() if by and name not in written.quantities}
    strata = Strata(arrays, written)
    with problems.collecting():
        parts = replace(parts, objective=written.objective and strata.resolved_objective(written.objective))
    with problems.collecting():
        infected = [element for name in written.infected for element in _named(name, strata, f"{file} (infected)")]
        parts = replace(parts, infected=tuple(part for name in dict.fromkeys(infected) for part in strata.parts(name)))
    problems.raise_if_any()
    controls: dict[str, Control] = {}
    for name in arrays_first(written.controls):
        controls |= dict.fromkeys(strata.elements(name), replace(written.controls[name], by=()))
    parts = replace(parts, controls=controls)
    return parts, Strata(arrays, written, parts)


def _named(name: str, strata: Strata, named_at: str) -> list[str]:
    place_of(name, strata.by(split_name(name)[0]), strata.dimensions, named_at)  # refuses levels that it lacks
    return strata.elements(name, named_at)


def _needs_expanding(written: ModelParts) -> bool:
    if written.stage_shares or any(state.stages > 1 for state in written.states.values()):
        return True
    objective = written.objective
    if objective and any(limit.each for limit in (*objective.constraints, *objective.budgets)):
        return True
    formulas = written.formulas
    names = [*written.quantities, *written.infected, *(name for formula in formulas for name in formula.names)]
    names += [state for each in written.transitions.values() for state in (*each.consumes, *each.produces)]
    if any(split_name(name)[1] for name in names):
        return True
    marked = [formula for formula in formulas if "@" in formula.text or "sum" in formula.text]
    return any(formula.expr.has(MatrixProduct, Total) for formula in marked)


def _arrays(written: ModelParts, dimensions: Dimensions, problems: Problems) -> Arrays:
    """Find the axes of each name. Those of a definition, or of a parameter without ``by``, are its formula's."""
    arrays = Arrays(dimensions, parameters=frozenset(written.parameters))
    arrays.axes |= {name: axes_of(entry.by) for name, entry in written.quantities.items() if entry.by}
    formulas = named_formulas(written.parameters, written.named_expressions)
    formulas = {name: formula for name, formula in formulas.items() if not split_name(name)[1]}
    uses = {name: sorted(split_name(used)[0] for used in formula.names) for name, formula in formulas.items()}
    for name in TopologicalSorter(uses).static_order():
        if name in formulas:
            with problems.collecting():
                _add_formula(name, formulas[name], arrays)
    for name, parameter in written.parameters.items():
        if column_axes(arrays.axes.get(name, ())) and name not in arrays.matrix_formulas:
            _add_matrix(name, parameter, arrays)
    for name, entry in written.quantities.items():
        array, levels = split_name(name)
        if levels:
            with problems.collecting():
                _add_element(name, array, entry.place, arrays)
    return arrays


def _add_formula(name: str, formula: Formula, arrays: Arrays) -> None:
    formula_axes = arrays.axes_in(formula)
    axes = arrays.axes.get(name, formula_axes)
    if axes:
        arrays.axes[name] = axes
    if not column_axes(axes):
        return
    if not set(formula_axes) <= set(axes) or any(
        dimension_of(axis) in formula_axes for axis in column_axes(set(axes) - set(formula_axes))
    ):
        cause = f"{name} is a matrix by {listed(map(dimension_of, axes))}, and {formula.text!r} is not one."
        raise InputError.at(formula.place, cause, "Make it from other matrices and single numbers.")
    arrays.matrix_formulas[name] = formula.expr


def _add_matrix(name: str, parameter: Quantity, arrays: Arrays) -> None:
    axes = arrays.axes[name]
    shape = tuple(arrays.size([axis]) for axis in axes)
    arrays.named_entries[name] = {}
    if parameter.level_values is None:
        arrays.matrices[name] = np.full(shape, parameter.value)
        return
    numbers = [np.nan if isinstance(value, Formula) else value for value in parameter.level_values.values]
    arrays.matrices[name] = np.reshape(numbers, shape)
    for indices in np.argwhere(np.isnan(arrays.matrices[name])).tolist():
        levels = (arrays.dimensions[dimension_of(axis)][i] for axis, i in zip(axes, indices, strict=True))
        arrays.named_entries[name][tuple(indices)] = element_name(name, levels)


def _add_element(name: str, array: str, named_at: str, arrays: Arrays) -> None:
    """Check an entry that gives some elements of an array another value."""
    axes = arrays.axes.get(array, ())
    fixed = place_of(name, axes, arrays.dimensions, named_at)
    if array in arrays.matrix_formulas:
        cause = f"{array} is made from other matrices, so {name} has no value of its own."
        raise InputError.at(named_at, cause, "Set an entry of one of those.")
    if array in arrays.matrices:
        for place in places([axis for axis in axes if axis not in fixed], arrays.dimensions):
            arrays.named_entries[array][arrays.indices(axes, place | fixed)] = name_at(array, axes, place | fixed)


def _names(name: str, axes: tuple[str, ...], arrays: Arrays) -> list[str]:
    return [name_at(name, axes, place) for place in places(axes, arrays.dimensions)]


def _elements(name: str, arrays: Arrays) -> list[str]:
    return _names(name, arrays.axes.get(name, ()), arrays)


def _formula_at_each_level(name: str, formula: Formula, arrays: Arrays) -> Iterator[tuple[str, Formula]]:
    """``name`` is an array's, with any levels that it fixes."""
    array, expansion = split_name(name)[0], Expansion(arrays, formula)
    axes = arrays.axes.get(array, ())
    fixed = place_of(name, axes, arrays.dimensions, formula.place)
    formula_axes = arrays.axes_in(formula)
    if not column_axes(formula_axes) and (lacking := [axis for axis in formula_axes if axis not in axes]):
        cause = f"{formula.text!r} has a value for each level of {listed(lacking)}, and {array} has no such levels."
        by = ", ".join(f'"{dimension_of(axis)}"' for axis in (*axes, *lacking))
        raise InputError.at(formula.place, cause, f"Give {array} by = [{by}], or add the values up with sum(...).")
    for place in places([axis for axis in axes if axis not in fixed], arrays.dimensions):
        yield name_at(array, axes, place | fixed), expansion.at(place | fixed)


def _quantities(written: Mapping[str, Quantity], arrays: Arrays, problems: Problems) -> dict[str, Quantity]:
    quantities: dict[str, Quantity] = {}
    for name in arrays_first(written):
        if name not in arrays.matrix_formulas:
            whole = written.get(split_name(name)[0], written[name])
            description = written[name].description or whole.description
            single = Quantity(1.0, description, written[name].place, whole.is_rounded, is_signed=whole.is_signed)
            with problems.collecting():
                values = _values(name, written[name], arrays)
                quantities |= {element: replace(single, value=value) for element, value in values}
    return quantities


def _values(name: str, quantity: Quantity, arrays: Arrays) -> Iterator[tuple[str, float | Formula]]:
    """A matrix gives only its entries that are formulas."""
    given, value = quantity.level_values, quantity.value
    if given is not None:
        elements = _elements(name, arrays) if name not in arrays.matrices else []
        values = dict(zip(elements, given.values, strict=False))
        for indices, element in arrays.named_entries.get(name, {}).items():
            values[element] = given.values[np.ravel_multi_index(indices, given.shape)]
        for element, value in values.items():
            if isinstance(value, Formula):
                yield from _formula_at_each_level(element, value, arrays)
            else:
                yield element, value
    elif isinstance(value, Formula):
        yield from _formula_at_each_level(name, value, arrays)
    elif name not in arrays.matrices:
        yield from ((element, value) for element in Strata(arrays).elements(name, quantity.place))


def _stages_of(name: str, state: Quantity, arrays: Arrays) -> Stages:
    if state.stages == 1 and not state.time_shares:
        return {}
    stages, axes = {}, arrays.axes.get(name, ())
    for place in places(axes, arrays.dimensions):
        element = name_at(name, axes, place)
        given = [Expansion(arrays, share).at(place) for share in state.time_shares]
        arrays.shares += [Share(formula, is_of_time=True) for formula in given]
        shares = shares_of_whole(given, state.stages, name) if given else [sp.Rational(1, state.stages)] * state.stages
        stages[element] = {stage_name(element, number): share for number, share in enumerate(shares, start=1)}
    if state.is_steady:
        arrays.steady |= set(stages)
    return stages


def _with_stages(states: Mapping[str, Quantity], stages: Stages, arrays: Arrays) -> dict[str, Quantity]:
    staged: dict[str, Quantity] = {}
    for name, state in states.items():
        staged |= starting_in_stages(state, stages[name], name in arrays.steady) if name in stages else {name: state}
    return staged


def _between_stages(parts: ModelParts, stages: Stages, arrays: Arrays, problems: Problems) -> dict[str, Transition]:
    definitions = written_out(named_formulas({}, parts.named_expressions))
    staged = StagedTransitions(stages, set(parts.states), partial(sp.Expr.xreplace, rule=definitions))
    for name, transition in parts.transitions.items():
        with problems.collecting():
            staged.add(name, transition)
    problems.raise_if_any()
    staged.add_progress({element: parts.states[arrays.parts[element][0]].place for element in stages}, problems)
    arrays.parts |= staged.parts
    arrays.onward |= staged.onward
    arrays.shares += [Share(formula, is_of_time=False) for formula in parts.stage_shares]
    return staged.transitions
