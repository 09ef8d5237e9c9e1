"""A model, as far as a report needs it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from estimation.results.json_objects import JsonObject
from simulators.language.strata.names import array_of, split_name


@dataclass(frozen=True, kw_only=True)
class ModelDescription(JsonObject):
    """``states``, ``transitions`` and ``parameters`` hold the description of each.

    Attributes
    ----------
    highlighted
        The states and transitions that the objective or the data name.
    counts_individuals
        Whether the states are numbers of people, and not shares of a population.
    assumed, scaled
        For a fitted model, those of :class:`estimation.results.evidence.Evidence`. Those of a model with strata are
        by whole arrays.
    strata, by
        The levels of each dimension, and the dimensions of each array. The tables above have elements, such as
        ``I[0-19]``, and never stages.
    """

    name: str
    time_unit: str
    states: Mapping[str, str]
    transitions: Mapping[str, str]
    parameters: Mapping[str, str] = field(default_factory=dict)
    highlighted: tuple[str, ...]
    counts_individuals: bool = False
    assumed: Mapping[str, tuple[str, ...]] | None = None
    scaled: Mapping[str, tuple[str, ...]] | None = None
    strata: Mapping[str, tuple[str, ...]] | None = None
    by: Mapping[str, tuple[str, ...]] | None = None

    def description_of(self, name: str) -> str:
        """Return that of a state, a transition or a parameter: of one element, of a whole array, or of its total."""
        tables, array = (self.states, self.transitions, self.parameters), array_of(name)
        for table in tables:
            if name in table:
                return table[name]
        return next((text for table in tables for element, text in table.items() if array_of(element) == array), "")

    def by_entry(self, names: Iterable[str]) -> dict[str, dict[str, str]]:
        """Like :meth:`by_array`, for whatever has several levels, be it one of the model's arrays or a series."""
        entries: dict[str, dict[str, str]] = {}
        for name in names if self.strata else ():
            entry, levels = split_name(name)
            if levels:
                entries.setdefault(entry, {})[",".join(levels)] = name
        return {entry: by_level for entry, by_level in entries.items() if len(by_level) > 1}

    def by_array(self, names: Iterable[str]) -> dict[str, dict[str, str]]:
        """Sort out the elements among these names: for each array, their names by their levels, as in "0-19,female"."""
        arrays: dict[str, dict[str, str]] = {}
        for name in names:
            array, levels = split_name(name)
            if levels and array in (self.by or {}):
                arrays.setdefault(array, {})[",".join(levels)] = name
        return arrays

    def assumptions_behind(self, name: str) -> tuple[str, ...]:
        """Return the parameters that this state or transition rests on, and that no data inform."""
        return (self.assumed or {}).get(array_of(name), ())

    def is_assumed(self, name: str) -> bool:
        """Whether no data inform this state or transition."""
        return bool(self.assumptions_behind(name))

    def scale_factors(self, name: str) -> tuple[str, ...]:
        """Return the parameters, such as the share reported, that lie between this and what the data count."""
        return (self.scaled or {}).get(array_of(name), ())
