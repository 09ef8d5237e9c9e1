"""A series with ``strata``, written out as one ordinary series for each group that its file holds."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimation.observations.series.group_columns import Labels, columns_by_labels, is_pattern
from estimation.observations.series.group_labels import Group, Groups, groups_in
from estimation.observations.series.group_periods import set_periods
from estimation.sources.files import Files, refuse_empty
from estimation.sources.part_rows import PART, is_line_list
from estimation.sources.report_dates import REPORT_DATE, TRIANGLE, VERSION
from estimation.sources.timelines import COLUMN_KEYS
from simulators.errors import InputError, listed, suggest
from simulators.language.sections import Section
from simulators.language.strata.names import Dimensions, element_name
from simulators.reading.tables import Table

_IN_HEADERS = "columns"


def with_strata_written_out(top: Section, dimensions: Dimensions | None, files: Files) -> tuple[Section, list[str]]:
    """Return the study's keys with each group's series, and what to warn of.

    With no model, and so no ``dimensions``, each label is a group. ``files`` note nothing of this first look.
    """
    entries = top.data.get("series")
    if not isinstance(entries, Mapping) or not any(map(_has_strata, entries.values())):
        return top, []
    series, warnings = {}, []
    aliases: dict[tuple[str, ...], tuple[str, ...]] = {}
    for name, keys in entries.items():
        if not _has_strata(keys):
            series[name] = keys
            continue
        with top.problems.collecting():
            entry = StratifiedEntry(top.table("series").table(name), dimensions, files.unrecorded())
            parts = entry.parts()
            entry.warnings += set_periods(parts, entry.section, files.unrecorded())
            for part_name, part_keys in parts.items():
                if part_name in entries:
                    entry.section.complain(None, f"[series.{part_name!r}] has a group's name.", "Rename one of them.")
                series[part_name], aliases["series", part_name] = part_keys, ("series", name)
            warnings += [f"Series {name!r}: {text}" for text in entry.warnings]
    top.problems.raise_if_any()
    return replace(top, data={**top.data, "series": series}, aliases=aliases), warnings


def _has_strata(keys: Any) -> bool:
    return isinstance(keys, Mapping) and "strata" in keys


def all_groups_table(section: Section, files: Files) -> Table | None:
    """Return the rows that an entry chooses, with those of all its groups."""
    keys = {key: value for key, value in section.data.items() if not (key in COLUMN_KEYS and is_pattern(value))}
    given = section.data.get("strata")
    keys["strata"] = [name for name in given.values() if name != _IN_HEADERS] if isinstance(given, Mapping) else []
    return files.rows(replace(section, data=keys), (*COLUMN_KEYS, "strata"))


class StratifiedEntry:
    """A dimension's labels are either in a column, as in a long file, or in the headers, as in a wide one."""

    def __init__(self, section: Section, dimensions: Dimensions | None, files: Files) -> None:
        self.section, self.warnings = section, list[str]()
        noted, table = len(section.problems), all_groups_table(section, files)
        if table is None or len(section.problems) > noted:
            section.problems.raise_if_any()
        assert table is not None
        refuse_empty(table)
        self._table, columns = table, self._read_strata(table, dimensions)
        self._in_rows = {dimension: column for dimension, column in columns.items() if column is not None}
        self._in_headers = [dimension for dimension, column in columns.items() if column is None]
        self._is_line_list = is_line_list(section) and not self._in_headers
        self._labels = pd.DataFrame(
            {name: table.column(column, section.place("strata")).cells for name, column in self._in_rows.items()}
        )
        self._columns: dict[str, dict[Labels, str]] = {}
        if self._in_headers:
            keys = ["value", "out_of"] if "out_of" in section else ["value"]
            self._columns = {key: columns_by_labels(section, key, self._in_headers, table) for key in keys}
        self._groups = {name: self._groups_of(name, dimensions) for name in columns}

    @property
    def dimensions(self) -> list[str]:
        return list(self._groups)

    def parts(self) -> dict[str, dict[str, Any]]:
        """Return the keys of each group's series, and last those of the file's total."""
        parts, lacking = {}, []
        present = set(self._labels.drop_duplicates().itertuples(index=False, name=None))
        for chosen in itertools.product(*(found.groups for found in self._groups.values())):
            groups, label = dict(zip(self._groups, chosen, strict=True)), ",".join(group.name for group in chosen)
            if self._is_line_list or self._is_in_file(groups, present):
                parts[element_name(self.section.path[-1], [label])] = self._keys(groups, label)
            else:
                lacking.append(label)
        if lacking:
            self.warnings.append(f"the file has nothing for {listed(map(repr, lacking))}.")
        if not self._is_line_list and (totals := self._totals()) and self._is_in_file(totals, present):
            keys = self._keys(totals, "total")
            keys[PART]["total"] = True
            parts[element_name(self.section.path[-1], ["total"])] = keys
        return parts

    def _read_strata(self, table: Table, dimensions: Dimensions | None) -> dict[str, str | None]:
        """Return each dimension's column, or None where the headers hold it, in the order of the model's."""
        section, place = self.section, self.section.place("strata")
        columns: dict[str, str | None] = {}
        if section.is_table("strata"):
            for dimension, column in section.table("strata").data.items():
                columns[dimension] = None if column == _IN_HEADERS and not table.has(column) else str(column)
        else:
            has_values = isinstance(section.data.get("value"), str) and not is_pattern(section.data["value"])
            for dimension in section.texts("strata"):
                columns[dimension] = dimension if has_values or table.has(dimension) else None
        if not columns:
            raise InputError.at(place, "this names no dimension.", 'Write strata = { age = "age_group" }.')
        for dimension, column in columns.items():
            if dimensions is not None and dimension not in dimensions:
                remedy = suggest(dimension, dimensions) if dimensions else "Add [strata] to the model."
                raise InputError.at(place, f"{dimension!r} is not in the model's [strata].", remedy)
            if column is not None and not table.has(column):
                wide = f'If each level has a column of its own, write strata = {{ {dimension} = "{_IN_HEADERS}" }}.'
                remedy = f"{suggest(column, filter(None, table.headers))} {wide}"
                raise InputError.at(place, f"{table.file} has no column {column!r}.", remedy)
        return {dimension: columns[dimension] for dimension in dimensions or columns if dimension in columns}

    def _groups_of(self, dimension: str, dimensions: Dimensions | None) -> Groups:
        section, file = self.section, self._table.file
        if dimension in self._in_rows:
            labels = self._labels[dimension].unique().tolist()
            source = f"the labels in column {self._in_rows[dimension]!r} of {file}"
        else:
            labels = list(dict.fromkeys(each[self._in_headers.index(dimension)] for each in self._columns["value"]))
            source = f"the headers of {file}"
        if dimensions is None:
            return Groups([Group(label, (label,), (label,)) for label in labels if label], None, [], [], [], [])
        is_sparse = self._is_line_list or REPORT_DATE in section or section.data.get("absent") == "zero"
        try:
            found = groups_in(labels, dimension, dimensions[dimension], section, source, is_sparse)
        except InputError as error:
            if dimension in self._in_rows or "value" in section:
                raise
            problem = error.problems[0]
            pattern = 'If the headers hold more than the group, say so as in value = "cases_{}".'
            raise InputError(replace(problem, remedy=f"{problem.remedy.rstrip('.')}. {pattern}")) from None
        if dimension in self._in_headers and not found.absent and "value" not in section:
            found.strays = [label for label in found.strays if any(map(str.isdigit, label))]  # the rest are no groups
        if found.absent and found.strays and dimension in self._in_rows:
            cause = (
                f"{source} have nothing for {listed(map(repr, found.absent))}, and these are no level: "
                f"{listed(map(repr, found.strays))}."
            )
            remedy = f'Say what each is, as in levels = {{ "{found.strays[0]}" = "{found.absent[0]}" }}, '
            raise InputError.at(section.place("strata"), cause, remedy + "or pick the other rows with 'where'.")
        if self._is_line_list:  # a level with no row has had no event
            found.groups += [Group(level, (level,), ()) for level in found.absent]
            found.groups.sort(key=lambda group: dimensions[dimension].index(group.levels[0]))
            found.unknown += [*found.subtotals, *(found.total.labels if found.total else ())]
            found.subtotals = []
        self._say_what_is_left_out(dimension, found)
        return found

    def _say_what_is_left_out(self, dimension: str, found: Groups) -> None:
        self.warnings += found.doubts
        if found.unknown:
            size, labels = self._size_of(dimension, found.unknown, found), listed(map(repr, found.unknown))
            self.warnings.append(f"those of unknown {dimension} ({labels}) are left out{size}.")
        if found.strays:
            size, labels = self._size_of(dimension, found.strays, found), listed(map(repr, found.strays))
            self.warnings.append(f"no level of {dimension} is {labels}. They are left out{size}.")
        if found.subtotals:
            labels = listed(map(repr, found.subtotals))
            self.warnings.append(f"these add up other groups, so they are left out and not counted twice: {labels}.")
            if count := self._times_left_to_subtotals(dimension, found):
                self.warnings.append(
                    f"at {count:,} of the times of {labels}, some finer band has no row, so those people are not "
                    "fitted then. If the file changes its bands, give each set a series of its own, with 'where'."
                )
        if found.total and (found.strays or (found.unknown and found.absent)):
            found.total = None
            self.warnings.append("the file's total holds those too, so it is left out and nobody is counted twice.")
        if found.absent:
            fate = "so none is counted there" if self._is_line_list else "so no series shows that"
            self.warnings.append(f"the file has nothing for {dimension} {listed(map(repr, found.absent))}, {fate}.")

    def _times_left_to_subtotals(self, dimension: str, found: Groups) -> int:
        """Count the times at which a band that is left out has a row, and some group has none."""
        time = self.section.data.get("time")
        if dimension not in self._in_rows or not isinstance(time, str) or not self._table.has(time):
            return 0
        times, labels = np.asarray(self._table.column(time, self.section.place("time")).cells), self._labels[dimension]
        of_groups = [set(times[labels.isin(group.labels)]) for group in found.groups]
        return sum(
            any(time not in group_times for group_times in of_groups)
            for time in set(times[labels.isin(found.subtotals)])
        )

    def _size_of(self, dimension: str, labels: Sequence[str], found: Groups) -> str:
        """Say how many rows have these labels, and what share they are of the count."""
        known = [label for group in found.groups for label in group.labels]
        left_out, fitted = (self._count(dimension, chosen) for chosen in (labels, known))
        sizes = []
        if dimension in self._in_rows:
            rows = int(self._labels[dimension].isin(labels).sum())
            sizes.append("1 row" if rows == 1 else f"{rows:,} rows")
        is_added_up = not (self.section.data.get("cumulative") or VERSION in self.section or TRIANGLE in self.section)
        if is_added_up and left_out + fitted > 0:
            sizes.append(f"{left_out / (left_out + fitted):.1%} of the count")
        return f": {', '.join(sizes)}" if sizes else ""

    def _count(self, dimension: str, labels: Sequence[str]) -> float:
        rows = np.ones(len(self._table), dtype=bool)
        if dimension in self._in_rows:
            rows = self._labels[dimension].isin(labels).to_numpy()
        if self._is_line_list:
            return float(rows.sum())
        headers = [str(self.section.data.get("value"))]
        if self._in_headers:
            place = self._in_headers.index(dimension) if dimension in self._in_headers else None
            headers = [
                name
                for header_labels, name in self._columns["value"].items()
                if place is None or header_labels[place] in labels
            ]
        positions = [position for header in headers for position in self._table.positions(header)]
        cells = pd.Series(self._table.cells.iloc[rows, positions].to_numpy().ravel(), dtype=object)
        return float(pd.to_numeric(cells, errors="coerce").clip(lower=0).sum())

    def _totals(self) -> dict[str, Group]:
        """Return everybody in each dimension: by the file's label for that, or else by all its groups."""
        if not any(found.total for found in self._groups.values()):
            return {}
        totals = {}
        for dimension, found in self._groups.items():
            levels = tuple(level for group in found.groups for level in group.levels)
            labels = tuple(label for group in found.groups for label in group.labels)
            totals[dimension] = found.total or Group("total", levels, labels)
        return totals

    def _is_in_file(self, groups: Mapping[str, Group], present: set[tuple]) -> bool:
        in_rows = itertools.product(*(groups[dimension].labels for dimension in self._in_rows))
        if self._in_rows and present.isdisjoint(in_rows):
            return False
        return not self._in_headers or any(labels in self._columns["value"] for labels in self._header_labels(groups))

    def _header_labels(self, groups: Mapping[str, Group]) -> list[Labels]:
        return list(itertools.product(*(groups[dimension].labels for dimension in self._in_headers)))

    def _keys(self, groups: Mapping[str, Group], label: str) -> dict[str, Any]:
        name = self.section.path[-1]
        keys = {key: value for key, value in self.section.data.items() if key not in ("strata", "levels")}
        part: dict[str, Any] = {"of": name, "levels": {each: list(group.levels) for each, group in groups.items()}}
        if self._in_rows:
            part["rows"] = {column: list(groups[dimension].labels) for dimension, column in self._in_rows.items()}
        for key, columns in self._columns.items():
            if lacking := [labels for labels in self._header_labels(groups) if labels not in columns]:
                cause = f"{self._table.file} has no such column for {listed(repr(' '.join(each)) for each in lacking)}."
                raise InputError.at(self.section.place(key), cause, "Add it, or correct its header.")
            headers = [columns[labels] for labels in self._header_labels(groups)]
            keys[key] = " + ".join(headers)
            if len(headers) > 1:
                part.setdefault("columns", {})[keys[key]] = headers
        return keys | {"description": f"{self.section.text('description') or name} ({label})", PART: part}
