"""A draft by age, from a data file with ages and a file of the population."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimation.drafting.ages.age_columns import AgeColumn, BandColumns, age_column, band_columns
from estimation.drafting.ages.age_files import AGE, ArrayFile, bands_in, choose_levels
from estimation.drafting.ages.by_age import ByAge
from estimation.drafting.ages.totals import FileOfTotals
from estimation.drafting.drafter import Draft, Drafter
from simulators.errors import InputError, listed
from simulators.language.arrays.bands import Band
from simulators.language.expressions import names_in
from simulators.reading.tables import Table

_BY_AGE = '`population="FILE"`, with a file of the people by age'


def hint_of_ages(table: Table) -> str | None:
    """Say how to draft by age, if the table has ages."""
    if column := age_column(table):
        return f"The column {column.name!r} holds ages. For a study by age, draft with {_BY_AGE}."
    return f"Some columns are bands of age. For a study by age, draft with {_BY_AGE}." if band_columns(table) else None


class AgeDrafter:
    """``new_drafter`` gives a drafter of the data for these conditions on its rows."""

    def __init__(
        self,
        new_drafter: Callable[[dict[str, Any]], Drafter],
        where: Mapping[str, Any],
        population: str,
        contacts: str | None,
    ) -> None:
        self._population = ArrayFile("population", (AGE,), {"file": population})
        self._contacts = None if contacts is None else ArrayFile("contacts", (AGE, AGE), {"file": contacts})
        self._doubts: list[str] = []
        self._where = self._share_conditions(where, new_drafter({}).found.table())
        self._drafter = new_drafter(self._where)
        self._is_summed = bool(self._drafter.source.get("sum"))
        chosen = [value for values in where.values() for value in _as_list(values)]
        self._people_bands = bands_in(self._population.cells(chosen, self._is_summed))
        if not self._people_bands:
            cause = f"{population} does not give the people by age."
            raise InputError.at("population", cause, "Give a file with a row for each age or band, or else a number.")
        if self._contacts is not None:
            self._contacts.cells(chosen, add_up=False)  # settles which of its matrices is meant

    def draft(self, folder: Path) -> Draft:
        drafter = self._drafter
        table = drafter.found.table()
        column = age_column(table)
        groups = [] if column else band_columns(table)
        people = float(self._population.read([Band(0)]).values.sum())
        if not (column or groups):
            return self._draft_without_ages(table, people, folder)
        model = drafter.parts.model
        if drafter.parts.population not in names_in(*model.initial_expressions.values()) or model.strata.dimensions:
            cause = f"{drafter.model} cannot be given ages: its states must start from a parameter N, with no strata."
            raise InputError.at("model", cause, "Choose another model, or give `population` as a number.")
        source, files = dict(drafter.source), dict(drafter.found.opened)
        if column:
            self._add_up_rows(column)
        else:
            self._add_up_columns(groups)
        document, whole = drafter.document(people, may_be_stochastic=False)
        drafter.found.opened.update(files)
        observed = self._series_by_age(document["series"], source, column, groups)
        levels = choose_levels(observed.values(), self._people_bands)
        if len(levels) < 2:
            cause = "the ages of the data and of the population have no edge in common, so there would be one group."
            raise InputError.at(table.file, cause, "Check both files, or give `population` as a number.")
        by_age = ByAge(document, drafter.comments, drafter.parts, whole)
        self._allow_splitting(levels)
        contacts = None if self._contacts is None else self._contacts.keys
        by_age.extend_model(list(map(str, levels)), self._population.keys, contacts)
        by_age.give_ages(list(observed))
        has_same_bands = all(set(bands) == set(levels) for bands in observed.values())
        drafter.comments["model", "strata", AGE] = (
            "the data's bands" if has_same_bands else "bands that all the files fit"
        )
        if self._contacts is None and drafter.parts.spreading.infections:
            self._doubts.append(
                "No contact matrix was given, so the groups are taken to mix in proportion to their sizes. People "
                "really meet their own age most. Before you compare plans by age, draft again with `contacts`."
            )
        drafter.doubts += self._doubts
        return drafter.finished(document, drafter.load(document), folder)

    def _share_conditions(self, where: Mapping[str, Any], table: Table) -> dict[str, Any]:
        """Each file takes the conditions that it can meet. Return those for the data."""
        ages, kept = age_column(table), {}
        for column, given in where.items():
            values, taken = _as_list(given), []
            for file in filter(None, (self._population, self._contacts)):
                if ages is None or table.positions(column) != table.positions(ages.name):
                    taken += file.choose_rows(column, values)
            remaining = [value for value in values if value not in taken or _holds(table, column, value)]
            if len(remaining) == len(values) > 0:
                kept[column] = given
            elif remaining:
                kept[column] = remaining if len(remaining) > 1 else remaining[0]
        return kept

    def _draft_without_ages(self, table: Table, people: float, folder: Path) -> Draft:
        cause = f"no ages are found in {table.file}, neither in a column nor in the columns' names."
        if self._contacts is not None:
            raise InputError.at("contacts", cause, "Leave this out, or name the data's column of ages 'age'.")
        self._drafter.doubts.append(f"{cause[0].upper()}{cause[1:]} So the study is for all {people:,.0f} people.")
        return self._drafter.draft(people, folder)

    def _add_up_rows(self, column: AgeColumn) -> None:
        source, where = self._drafter.source, self._where
        has_parts_only = column.total is None
        source["where"] = {**where, column.name: list(column.bands) if has_parts_only else column.total}
        if has_parts_only:
            source["sum"] = True

    def _add_up_columns(self, groups: list[BandColumns]) -> None:
        opened, headers = self._drafter.found.opened, self._drafter.headers
        for name, file in opened.items():
            opened[name] = FileOfTotals(file, groups)
        for role, header in headers.items():
            headers[role] = next((group.name for group in groups if header in (*group.headers, group.total)), header)

    def _series_by_age(
        self,
        series: dict[str, dict[str, Any]],
        source: Mapping[str, Any],
        column: AgeColumn | None,
        groups: list[BandColumns],
    ) -> dict[str, list[Band]]:
        """Give each series that has ages its keys for them, and return their bands."""
        observed, comments = {}, self._drafter.comments
        for role, entry in series.items():
            if column is not None:
                for key in ("where", "sum"):
                    if key in source:
                        entry[key] = source[key]
                    else:
                        entry.pop(key, None)
                entry["strata"], observed[role] = {AGE: column.name}, list(column.bands.values())
                comments["series", role, "strata"] = "the column that gives each row's age"
            elif group := next((group for group in groups if group.name == entry.get("value")), None):
                entry["strata"] = {AGE: "columns"}
                comments["series", role, "strata"] = "each age has a column"
                if totals := next((each for each in groups if each.name == entry.get("out_of")), None):
                    entry["out_of"] = totals.pattern
                if group.prefix or group.suffix:
                    entry["value"] = group.pattern
                else:
                    del entry["value"]
                    comments["series", role, "file"] = comments.pop(("series", role, "value"))
                observed[role] = list(group.bands.values())
            else:
                entry["measures"] = f"sum({entry['measures']})"
        if not observed:
            cause = f"the columns by age ({listed(group.name for group in groups)}) are not among those to be fitted."
            raise InputError.at("population", cause, 'Name one of them, as with `cases="COLUMN"`, or give a number.')
        return observed

    def _allow_splitting(self, levels: list[Band]) -> None:
        edges = {level.low for level in levels}
        if cut := [band for band in self._people_bands if any(band.low < edge < band.high for edge in edges)]:
            self._population.keys["split"] = True
            self._doubts.append(
                f"The population's bands {listed(cut)} reach across the data's, so their people are spread evenly "
                "over their years. A population by single years would need no such assumption."
            )


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _holds(table: Table, column: str, value: Any) -> bool:
    return table.has(column) and bool(np.any(table.holding(column, value, "where")))
