"""What was fitted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from estimation.results.json_objects import INLINE, JsonObject
from estimation.results.summaries.data import DataFacts


@dataclass(frozen=True, kw_only=True)
class AssumedValue(JsonObject):
    """``value`` is a number, a formula, or the name of the file that it follows."""

    value: float | str
    description: str


@dataclass(frozen=True, kw_only=True)
class StudyDescription(JsonObject):
    """``end`` is the end of the data, in model time.

    Attributes
    ----------
    estimated
        The parameters that have a prior.
    derived, derived_from
        The study's ``[derived]`` quantities, and the names in the formula of each.
    sha256
        The digest of each data file, by its name.
    """

    name: str
    description: str
    end: float
    data: DataFacts = field(metadata=INLINE)
    assumed: Mapping[str, AssumedValue]
    estimated: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    derived_from: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    sha256: Mapping[str, str] = field(default_factory=dict)
