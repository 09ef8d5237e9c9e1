"""A series that is one group's part of a study's entry with ``strata``, such as ``admissions[80+]``."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from estimation.sources.part_rows import PART
from simulators.errors import Problem, suggest
from simulators.language.sections import Section
from simulators.language.strata.names import Dimensions

SEPARABLE = ("noise", "weekday", "delay")


class NoValues(Problem):
    """A series has none in the study's span. If other groups of its entry have, it is just left out."""


@dataclass(frozen=True)
class Part:
    """It is the sum over every combination of its ``levels``.

    Attributes
    ----------
    of
        The name of the study's entry.
    entry
        Its own key among the series of ``Study.document``.
    is_total
        Whether it is the file's total, which stands in at times for which the groups have no values.
    separate
        Which of ``SEPARABLE`` each part has settings of its own for.
    shared
        The keys of the settings that are one unknown for all the parts.
    """

    of: str
    entry: str
    levels: Mapping[str, tuple[str, ...]]
    is_total: bool = False
    separate: tuple[str, ...] = ()
    shared: frozenset[str] = frozenset()

    @property
    def places(self) -> list[dict[str, str]]:
        return [dict(zip(self.levels, levels, strict=True)) for levels in itertools.product(*self.levels.values())]

    def facts(self) -> dict[str, Any]:
        levels = {dimension: list(names) for dimension, names in self.levels.items()}
        return {"of": self.of, "levels": levels, "is_total": self.is_total}


def read_part(section: Section, dimensions: Dimensions) -> Part | None:
    if PART not in section:
        for key in ("levels", "separate"):
            if key in section:
                section.complain(key, "this is for a series with 'strata'.", "Add 'strata', or remove it.")
        return None
    keys = section.table(PART)
    keys.allow(("of", "levels", "total", "rows", "columns", "error"))
    keys.require("of", '"admissions"')
    given, levels = keys.table("levels"), {}
    for dimension in given.data:
        if dimension in dimensions:
            levels[dimension] = tuple(given.choices(dimension, dimensions[dimension], f"a level of {dimension}"))
        else:
            given.complain(dimension, f"{dimension!r} is not in the model's [strata].", suggest(dimension, dimensions))
    separate = tuple(section.choices("separate", SEPARABLE, "something that the groups share"))
    return Part(keys.text("of") or "", section.path[-1], levels, bool(keys.flag("total")), separate)
