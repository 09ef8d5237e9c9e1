"""The keys ``effects``, ``strata``, ``levels`` and ``ageing``, which stays and visits share."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.multistate import traits
from estimation.observations.multistate.chain import PersonChain, written_names
from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.intervals import Intervals
from estimation.observations.multistate.traits import Trait
from estimation.parameters.priors import Prior
from estimation.sources.extracts import Extract
from simulators.errors import InputError, suggest
from simulators.language.model import DAYS_PER_UNIT, Model
from simulators.language.sections import Section, is_number
from simulators.reading.tables import Table
from simulators.reading.texts import words
from simulators.reading.typed_files import cell_text

COVARIATE_KEYS = ("effects", "strata", "levels", "ageing")

_PRIOR_SD = 2.0  # of the log hazard ratio: for a level, or for two sds of a number
_READABLE_SPANS = 1e-2, 1e6  # beyond them, the ratio for one unit has dozens of digits, or is shown as 1.00
_INSTANT = 1e-9  # of a year, so that rounding does not move a birthday


@dataclass(frozen=True)
class _Entry:
    """One entry of ``effects``. ``between`` is the user's prior range for a hazard ratio."""

    section: Section
    on: tuple[str, ...]
    trait: Trait
    reference: str | None
    between: tuple[float, float] | None


class Covariates:
    """Reads the keys, and notes each mistake in the ``section``. ``people`` has a number for each row's person."""

    def __init__(self, section: Section, table: Table, model: Model, people: NDArray) -> None:
        self._section, self._table, self._model, self._people = section, table, model, people
        self._years_per_unit = DAYS_PER_UNIT[model.time_unit] / DAYS_PER_UNIT["year"]
        self._entries: list[_Entry] = []
        for entry in _entry_sections(section):
            with section.problems.collecting():
                self._read_entry(entry)
        self._strata: dict[str, Trait] = {}
        for dimension in section.table("strata").data:
            with section.problems.collecting():
                self._read_stratum(dimension)
        if "levels" in section and "strata" not in section:
            section.complain("levels", "there is no 'strata' for these to belong to.", "Add it, or remove them.")
        self._ageing = self._read_ageing()
        self._births: dict[str, NDArray] = {}  # of each row's person, by the column of ages

    @property
    def dimensions(self) -> list[str]:
        return list(self._strata)

    @property
    def traits(self) -> list[Trait]:
        return [*(entry.trait for entry in self._entries), *self._strata.values()]

    def share_within_visits(self, times: NDArray) -> list[str]:
        """Let one person's rows at one time fill each other's empty cells. Return the columns in which they differ."""
        repeats = np.flatnonzero(pd.DataFrame({"person": self._people, "time": times}).duplicated(keep=False))
        differing = []
        for trait in self.traits:
            values = pd.Series(trait.values[repeats])
            by_visit = values.groupby([self._people[repeats], times[repeats]])
            if (by_visit.nunique() > 1).any():
                differing.append(trait.column)
            trait.values[repeats] = values.fillna(by_visit.transform("last"))
        return list(dict.fromkeys(differing))

    def date_births(self, times: NDArray, order: NDArray) -> None:
        """Take each age to hold at its row's time. The ``order`` has each person's rows together, by their times.

        An age that a person's later rows repeat or leave empty goes on rising from the first of them.
        """
        for trait in filter(self._ages, self.traits):
            ages, people = pd.Series(trait.values[order]), self._people[order]
            is_new = ages != ages.groupby(people).ffill().groupby(people).shift()
            births = (times[order] - ages / self._years_per_unit).where(is_new).groupby(people).ffill()
            self._births[trait.column] = np.empty(len(order))
            self._births[trait.column][order] = births

    def lacking(self) -> NDArray:
        """Return which rows have no value in some column."""
        lacking = np.zeros(len(self._people), dtype=bool)
        for trait in self.traits:
            lacking |= np.isnan(self._births[trait.column] if self._ages(trait) else trait.values)
        return lacking

    def columns_text(self, rows: NDArray) -> str:
        """Name the columns that these rows lack."""
        return " or ".join(dict.fromkeys(trait.column for trait in self.traits if np.isnan(trait.values[rows]).any()))

    def attach(self, intervals: Intervals, chain: PersonChain) -> tuple[Intervals, tuple[Effect, ...]]:
        """Return the intervals with their covariates and strata, cut where an age enters a band; and the effects."""
        counted = intervals.take(intervals.weights > 0)
        for trait in filter(self._ages, self.traits):
            assert trait.cuts is not None
            cuts = (trait.cuts + _INSTANT) / self._years_per_unit
            intervals = intervals.cut(cuts, -self._births[trait.column][intervals.rows])
            self._table.record.note(f"The column {trait.column!r} is an age in years, which rises during follow-up.")
        rows, middles = intervals.rows, (intervals.starts + intervals.ends) / 2
        strata = np.zeros(len(intervals), dtype=int)
        for trait in self._strata.values():
            strata = strata * len(trait.levels) + self._values(trait, rows, middles).astype(int)
        effects: list[Effect] = []
        columns = []
        self._check_transitions(chain)
        for entry in self._entries:
            values = self._values(entry.trait, rows, middles)
            at_starts = self._values(entry.trait, counted.rows, counted.starts)
            for effect in _effects(entry, at_starts, values):
                while effect.key in [other.key for other in effects]:
                    effect = replace(effect, key=f"{effect.key}2")
                effects.append(effect)
                self._warn_of_unit(effect)
                levels = entry.trait.levels
                columns.append(effect.scaled(values if effect.level is None else values == levels.index(effect.level)))
        covariates = np.reshape(columns, (len(columns), len(intervals))).T
        return replace(intervals, covariates=covariates, strata=strata), tuple(effects)

    def add_to(self, extract: Extract, order: NDArray | slice = slice(None)) -> None:
        for trait in [*self._strata.values(), *self.traits]:  # a stratum needs even the labels that an effect hides
            if not extract.has(trait.column):
                extract.add(trait.column, trait.cells[order])
                extract.keys["decimal"] = "."

    def _warn_of_unit(self, effect: Effect) -> None:
        if not _READABLE_SPANS[0] <= effect.span <= _READABLE_SPANS[1]:
            self._table.record.warn(
                f"the values of {effect.of!r} differ by about {effect.span:g}, so a hazard ratio for one unit cannot "
                "be read. Give the column in another unit."
            )

    def _ages(self, trait: Trait) -> bool:
        return trait.cuts is not None and trait.column in self._ageing

    def _values(self, trait: Trait, rows: NDArray, times: NDArray) -> NDArray:
        if self._ages(trait):
            return trait.level_of((times - self._births[trait.column][rows]) * self._years_per_unit + _INSTANT)
        return trait.values[rows] if trait.cuts is None else trait.level_of(trait.values[rows])

    def _check_transitions(self, chain: PersonChain) -> None:
        affected: dict[tuple[str, bool], NDArray] = {}
        known = list(dict.fromkeys(move.transition for move in chain.moves))
        for entry in self._entries:
            for name in entry.on:
                moves, key = chain.moves_named([name]), (entry.trait.column, bool(entry.trait.levels))
                if not moves.any():
                    cause = f"these records say nothing of {name!r} by itself, so it can have no effect here."
                    raise InputError.at(entry.section.place("on"), cause, suggest(name, known))
                if np.any(affected.get(key, False) & moves):
                    cause = f"{name!r} has an effect of {entry.trait.column!r} already."
                    raise InputError.at(entry.section.place("on"), cause, "Name it in one entry for that column.")
                affected[key] = affected.get(key, False) | moves

    def _read_entry(self, entry: Section) -> None:
        entry.allow(("on", "of", "reference", "bands", "between"))
        if entry.require("on", '["death"]') and not entry.data["on"]:
            entry.complain("on", "no transition is named.", 'Write on = ["death"].')
        on = entry.choices("on", written_names(self._model, self._model.transitions), "a transition")
        entry.require("of", '"age"')
        between = entry.interval("between")
        if between and between[0] <= 0:
            entry.complain("between", "a hazard ratio is above zero.", "Write a range such as [0.5, 2].")
        if (name := entry.text("of")) is None:
            return
        column = self._table.column(name, entry.place("of"))
        if len(column) and column.missing.all():
            raise InputError.at(
                entry.place("of"), f"the column {name!r} is empty.", "Fill it in, or remove the effect."
            )
        reference = cell_text(entry.data["reference"]) if "reference" in entry else None
        if "bands" in entry:
            trait = traits.banded_trait(name, column, _cuts(entry))
        elif reference is None and traits.holds_numbers(column):
            trait = traits.numeric_trait(name, column)
        else:
            trait = traits.text_trait(name, column, self._people, reference, entry.place("of"))
        self._entries.append(_Entry(entry, tuple(on), trait, reference, between))

    def _read_stratum(self, dimension: str) -> None:
        strata, dimensions = self._section.table("strata"), self._model.strata.dimensions
        if dimension not in dimensions:
            remedy = suggest(dimension, dimensions) if dimensions else "Add it there, or use 'by' or 'effects' here."
            raise InputError.at(strata.place(dimension), f"{dimension!r} is not in the model's [strata].", remedy)
        if (name := strata.text(dimension)) is None:
            return
        levels = self._section.table("levels")
        renamed: dict[str, str] = {}
        for label, target in (levels.table(dimension) if levels.is_table(dimension) else levels).data.items():
            if isinstance(target, list | tuple):  # a level, with the labels that it joins
                renamed |= dict.fromkeys(map(cell_text, target), label)
            elif not isinstance(target, Mapping):
                renamed[label] = cell_text(target)
        column = self._table.column(name, strata.place(dimension))
        self._strata[dimension] = traits.stratum_trait(name, column, dimensions[dimension], renamed)

    def _read_ageing(self) -> list[str]:
        if "ageing" not in self._section:
            return [trait.column for dimension, trait in self._strata.items() if "age" in words(dimension)]
        banded = [trait.column for trait in self.traits if trait.cuts is not None]
        return self._section.choices("ageing", banded, "a column of numbers in 'strata', or in an effect with 'bands'")


def _entry_sections(section: Section) -> list[Section]:
    given = section.data.get("effects", [])
    entries = [given] if isinstance(given, Mapping) else given
    if not (isinstance(entries, list | tuple) and all(isinstance(entry, Mapping) for entry in entries)):
        remedy = 'Write effects = [{ on = ["death"], of = "age" }].'
        section.complain("effects", f"{given!r} is not a list of tables.", remedy)
        return []
    return [
        replace(section, data=entry, path=(*section.path, "effects", str(number)))
        for number, entry in enumerate(entries, start=1)
    ]


def _cuts(entry: Section) -> list[float]:
    cuts = entry.data["bands"]
    if not (isinstance(cuts, list | tuple) and cuts and all(map(is_number, cuts)) and np.all(np.diff(cuts) > 0)):
        raise InputError.at(entry.place("bands"), f"{cuts!r} is not a rising list of numbers.", "Write [50, 70].")
    return list(cuts)


def _effects(entry: _Entry, counted: NDArray, values: NDArray) -> list[Effect]:
    """The means are those of the ``counted`` values. The levels are those that occur among all the ``values``."""
    trait, on = entry.trait, entry.on
    if not trait.levels:
        span, sd = _span(counted)
        key = trait.column if span == 1 else f"{trait.column}_per_{span:g}"
        mean = float(counted.mean()) if np.ptp(counted) else float(counted[0])
        prior = _prior(entry, span, _PRIOR_SD * span / (2 * sd))
        return [Effect(_key(key, on), on, trait.column, None, None, mean, span, prior)]
    levels = [trait.levels[index] for index in np.unique(values).astype(int)]
    reference = levels[0]
    if entry.reference is not None:
        by_folded_name = {level.casefold(): level for level in levels}
        if entry.reference.casefold() not in by_folded_name:
            cause = f"{entry.reference!r} is not among the values of {trait.column!r} in the rows that are used."
            raise InputError.at(entry.section.place("reference"), cause, suggest(entry.reference, levels))
        reference = by_folded_name[entry.reference.casefold()]
    effects = []
    # A lone level is set against itself, and so comes out as not determined.
    for level in [level for level in levels if level != reference] or levels:
        share, prior = float(np.mean(counted == trait.levels.index(level))), _prior(entry, 1.0, _PRIOR_SD)
        effects.append(
            Effect(_key(f"{trait.column}_{level}", on), on, trait.column, level, reference, share, 1.0, prior)
        )
    return effects


def _span(numbers: NDArray) -> tuple[float, float]:
    """Return the round number of units for which the hazard ratio is fitted, and the spread that sets its prior."""
    distinct = np.unique(numbers)
    if len(distinct) <= 2:
        span = float(f"{np.ptp(distinct):.6g}") or 1.0
        return span, span / 2
    return 10.0 ** round(math.log10(numbers.std())), float(numbers.std())


def _prior(entry: _Entry, span: float, log_sd: float) -> Prior:
    if entry.between is None:
        return Prior("LogNormal", {"mu": 0.0, "sigma": float(f"{log_sd:.3g}")})
    for_a_unit = Prior.between(*entry.between)
    if span == 1:
        return for_a_unit
    return Prior("LogNormal", {name: span * value for name, value in for_a_unit.arguments.items()})


def _key(subject: str, on: tuple[str, ...]) -> str:
    return re.sub(r"\W+", "_", f"{subject}_on_{'_'.join(on)}").strip("_")


def left_out_warning(title: str, count: int, what: str, columns: str) -> str:
    subject = f"1 {what} has" if count == 1 else f"{count:,} {what}s have"
    return f"{title}: {subject} no value of {columns}, and {'is' if count == 1 else 'are'} left out."
