"""A model, as far as a report needs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from estimation.results.json_objects import JsonObject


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
        For a fitted model, those of :class:`estimation.results.evidence.Evidence`.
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

    def assumptions_behind(self, name: str) -> tuple[str, ...]:
        """Return the parameters that this state or transition rests on, and that no data inform."""
        return (self.assumed or {}).get(name, ())

    def is_assumed(self, name: str) -> bool:
        """Whether no data inform this state or transition."""
        return bool(self.assumptions_behind(name))

    def scale_factors(self, name: str) -> tuple[str, ...]:
        """Return the parameters, such as the share reported, that lie between this and what the data count."""
        return (self.scaled or {}).get(name, ())
