"""How a model's single states, parameters and transitions follow from the arrays and stages in its file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from simulators.errors import InputError, Problems, suggest
from simulators.language.expressions import Constraint, Formula
from simulators.language.parts import Control, LevelValues, ModelParts, Objective, Quantity
from simulators.language.sections import is_number
from simulators.language.strata.arrays import Arrays, Expansion
from simulators.language.strata.names import (
    Dimensions,
    Place,
    arrays_first,
    dimension_of,
    name_at,
    place_of,
    places,
    split_name,
)


@dataclass(frozen=True)
class Strata:
    """That of a model with neither strata nor stages is empty, and each method then leaves a name as it is.

    Users know *elements*, such as ``I[0-19]``. The model's own tables hold those, except that an element with stages
    is there as its hidden :meth:`parts`.

    Attributes
    ----------
    written
        The model as its file has it, unless that is the same as the model itself.
    expanded
        What that gave, before any value was changed.
    """

    arrays: Arrays = field(default_factory=Arrays)
    written: ModelParts | None = None
    expanded: ModelParts | None = None

    @property
    def dimensions(self) -> Dimensions:
        """The levels of each dimension."""
        return self.arrays.dimensions

    def by(self, name: str) -> tuple[str, ...]:
        """Return the dimensions of a parameter, definition, state, transition or control."""
        return tuple(map(dimension_of, self.arrays.axes.get(name, ())))

    def elements(self, name: str, named_at: str = "name") -> list[str]:
        """Return the elements that a name stands for: all of an array's, or those with the levels that it gives."""
        array = split_name(name)[0]
        if array not in self.arrays.axes:
            return [name]
        axes = self.arrays.axes[array]
        fixed = place_of(name, axes, self.dimensions, named_at)
        open_places = places([axis for axis in axes if axis not in fixed], self.dimensions)
        return [name_at(array, axes, place | fixed) for place in open_places]

    def levels_of(self, name: str) -> tuple[str, dict[str, str]]:
        """Return the array that an element or a hidden part belongs to, and its level in each dimension."""
        element = self.element_of(name)
        array, levels = split_name(element)
        if array not in self.arrays.axes:
            return element, {}
        return array, dict(zip(self.arrays.axes[array], levels, strict=False))

    def parts(self, element: str) -> tuple[str, ...]:
        """Return the model's states or transitions whose sum the element is."""
        return self.arrays.parts.get(element, (element,))

    def element_of(self, part: str) -> str:
        return self._elements_of_parts.get(part, part)

    def shown(self, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """Return the elements that these states or transitions belong to, each with its parts.

        Moves from one stage to the next are left out.
        """
        progress = self.progress
        return {element: self.parts(element) for element in map(self.element_of, names) if element not in progress}

    @cached_property
    def progress(self) -> frozenset[str]:
        """The transitions from each stage to the next."""
        if self.expanded is None or self.written is None:
            return frozenset()
        named = self.written.transitions
        arrays = {name: self.levels_of(name)[0] for name in self.expanded.transitions}
        return frozenset(name for name, array in arrays.items() if array not in named)

    @cached_property
    def _elements_of_parts(self) -> dict[str, str]:
        return {part: element for element, parts in self.arrays.parts.items() for part in parts}

    def dimensions_in(self, formula: Formula) -> tuple[str, ...]:
        """Return the dimensions in whose levels a formula has different values."""
        return self.arrays.axes_in(formula)

    def resolved(self, formula: Formula, levels: Place | None = None) -> Formula:
        """Return a user's formula in the model's own names, at these ``levels``. It must come to one number there."""
        if self.written is not None:
            quantities = {*self.written.parameters, *self.written.states, *self.written.controls}
            for name in sorted({split_name(name)[0] for name in formula.names} & quantities):
                if name in self.written.transitions:
                    cause = f"{name!r} names both a transition and a parameter, state or control."
                    raise InputError.at(formula.place, cause, "Rename one of the two in the model file.")
        return Expansion(self.arrays, formula).at(levels or {})

    def resolved_objective(self, objective: Objective) -> Objective:
        """Return it in the model's own names, with a copy of a limit for each level in which that holds."""
        written = objective.as_written()
        return replace(
            replace(written, constraints=(), budgets=()).with_formulas(self.resolved),
            constraints=tuple(copy for limit in written.constraints for copy in self.in_each_level(limit)),
            budgets=tuple(copy for budget in written.budgets for copy in self.in_each_level(budget)),
        )

    def in_each_level(self, limit: Constraint) -> list[Constraint]:
        place = limit.smaller.place
        for dimension in limit.each:
            if dimension not in self.dimensions:
                cause = f"in {limit.text!r}, {dimension!r} is not in [strata]."
                raise InputError.at(place, cause, suggest(dimension, self.dimensions))
        varying = self.arrays.in_order([*self.dimensions_in(limit.smaller), *self.dimensions_in(limit.larger)])
        if lacking := [axis for axis in varying if axis in self.dimensions and axis not in limit.each]:
            cause = f"in {limit.text!r}, there is a value for each level of {lacking[0]}, where one number is wanted."
            remedy = f"Add them up with sum(...). Or, to limit each level, end it with: for each {', '.join(varying)}."
            raise InputError.at(place, cause, remedy)
        copies = []
        for levels in places([dimension for dimension in limit.each if dimension in varying], self.dimensions):
            copy = limit.with_sides(self.resolved(limit.smaller, levels), self.resolved(limit.larger, levels))
            copies.append(replace(copy, levels=tuple(levels.values())))
        return copies

    def single_values(self, values: Mapping[str, Any], place: str, problems: Problems) -> dict[str, Any]:
        """Return a caller's ``values`` by the model's own names. A state's goes to its first stage."""
        singles = {}
        for name in arrays_first(values):
            with problems.collecting():
                elements = self.elements(name, f"{place} {name}")
                numbers = [values[name]] * len(elements)
                if elements != [name] and isinstance(values[name], list | tuple | np.ndarray):
                    numbers = np.array(values[name], dtype=object).ravel().tolist()
                if len(numbers) != len(elements):
                    cause = f"there are {len(numbers)} values, and {name} has {len(elements)} elements."
                    raise InputError.at(f"{place} {name}", cause, "Give one number, or one for each.")
                for element, number in zip(elements, numbers, strict=True):
                    if element in self.arrays.steady:
                        cause = f"{name} starts spread over its stages, so it cannot be set in this way."
                        raise InputError.at(f"{place} {name}", cause, "Make its value a parameter, and set that.")
                    singles[(self.parts(element) or (element,))[0]] = number
        return singles

    def steady_values(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Return the numbers for states that start spread over their stages. Only expanding again can set those."""
        arrays = {split_name(element)[0] for element in self.arrays.steady}
        return {
            name: float(value) for name, value in values.items() if split_name(name)[0] in arrays and is_number(value)
        }

    def with_initial_values(self, written: ModelParts, values: Mapping[str, float]) -> ModelParts:
        """Return the model as it is ``written``, with these numbers for some states or their elements."""
        states = dict(written.states)
        for name in arrays_first(values):
            array, levels = split_name(name)
            if levels:
                states[name] = Quantity(values[name], place=states[array].place)
            else:
                states = {key: state for key, state in states.items() if key == name or split_name(key)[0] != name}
                states[name] = replace(states[name], value=values[name], level_values=None)
        return replace(written, states=states)

    def with_matrix_entries(self, written: ModelParts, entries: Mapping[str, float]) -> ModelParts:
        """Return the model as it is ``written``, with other numbers in some entries of its matrices."""
        parameters, changed = dict(written.parameters), dict[str, list[float | Formula]]()
        for entry, number in entries.items():
            name, levels = self.levels_of(entry)
            shape, given = self.arrays.matrices[name].shape, parameters[name].level_values
            if name not in changed:
                changed[name] = list(given.values) if given else self.arrays.matrices[name].ravel().tolist()
            changed[name][np.ravel_multi_index(self.arrays.indices(levels, levels), shape)] = number
        for name, values in changed.items():
            level_values = LevelValues(tuple(values), self.arrays.matrices[name].shape)
            parameters[name] = replace(parameters[name], level_values=level_values)
        return replace(written, parameters=parameters)

    def as_written(self, now: ModelParts) -> ModelParts:
        """Return the arrays and stages that give a model whose values, or whose objective, have been changed."""
        if self.written is None or self.expanded is None:
            return now
        first_stages = {parts[0]: element for element, parts in self.arrays.parts.items() if parts}
        states_now, states_before = (
            {first_stages.get(name, name): state for name, state in parts.states.items()}
            for parts in (now, self.expanded)
        )
        for part in self._elements_of_parts.keys() - first_stages.keys():
            states_now.pop(part, None)
        return replace(
            self.written,
            parameters=self._with_changes(self.written.parameters, self.expanded.parameters, now.parameters),
            states=self._with_changes(self.written.states, states_before, states_now),
            controls=self._with_changed_controls(now.controls),
            objective=now.objective and now.objective.as_written(),
        )

    def _with_changes(
        self, written: Mapping[str, Quantity], before: Mapping[str, Quantity], now: Mapping[str, Quantity]
    ) -> dict[str, Quantity]:
        result, changed_arrays = dict(written), dict[str, None]()
        for name, quantity in now.items():
            if quantity == before.get(name):
                continue
            value = quantity.value.as_written() if isinstance(quantity.value, Formula) else quantity.value
            staged = written.get(name, quantity)
            result[name] = replace(quantity, value=value, stages=staged.stages, time_shares=staged.time_shares)
            array = split_name(name)[0]
            if array != name and array not in self.arrays.matrices:
                changed_arrays[array] = None
        for array in changed_arrays:  # an array of numbers is written as one
            elements = self.elements(array)
            if all(element in now and isinstance(now[element].value, float) for element in elements):
                numbers = tuple(now[element].value for element in elements)
                shape = tuple(len(self.dimensions[dimension]) for dimension in self.by(array))
                result[array] = replace(
                    result[array], value=1.0, by=self.by(array), level_values=LevelValues(numbers, shape)
                )
                for element in elements:
                    result.pop(element, None)
        return result

    def _with_changed_controls(self, now: Mapping[str, Control]) -> dict[str, Control]:
        assert self.written is not None and self.expanded is not None
        changed = {name: control for name, control in now.items() if control != self.expanded.controls.get(name)}
        return {**self.written.controls, **changed}
