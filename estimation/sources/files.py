"""What every kind of data in a study shares: a file, how it is written, a choice of its rows, and named columns."""

from __future__ import annotations

import codecs
import functools
import json
import os
import re
import zoneinfo
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimation.reading.dated_files import DatedFiles, is_pattern
from estimation.reading.dates import DATE_FORMATS
from estimation.sources.near_misses import near_misses
from estimation.sources.part_rows import as_in_file, rows_of_part
from simulators.errors import InputError, listed, nearest, suggest
from simulators.language.sections import Section, is_number
from simulators.reading.columns import Column, Notation
from simulators.reading.data_files import DataFile, Request
from simulators.reading.record import Record
from simulators.reading.tables import Table
from simulators.reading.texts import tidy

_FILE_KEYS = ("file", "sha256", "member", "sheet", "encoding", "separator", "header_row", "skip_rows")
_NOTATION_KEYS = ("decimal", "missing", "dash", "date_format", "weeks", "week_year", "year_starts", "timezone")
SOURCE_KEYS = (*_FILE_KEYS, *_NOTATION_KEYS, "where", "description")


class _Condition(NamedTuple):
    """A ``column`` must hold one of the ``values``. A region's name must match exactly, and a ``where`` need not."""

    column: str
    values: list[Any]
    place: str
    is_region: bool


class Files:
    """Reads each of a study's files once, and remembers how each source was read.

    With a ``region``, given as a column and its value, every source of data keeps that region's rows alone. What
    was reported after ``as_of`` is not to be seen. A pattern of dated files stands for the latest of them.
    Numbered times are turned into the ``model_unit``, if there is one.
    """

    def __init__(
        self,
        folder: Path,
        opened: dict[str, DataFile] | None = None,
        region: tuple[str, str] | None = None,
        as_of: np.datetime64 | float | None = None,
        model_unit: str | None = None,
    ) -> None:
        self.folder, self.region, self.as_of, self.model_unit = folder, region, as_of, model_unit
        self.opened = {} if opened is None else opened
        self.names: dict[tuple[str, ...], str] = {}
        self.records: dict[str, Record] = {}
        self.tables: list[Table] = []

    @property
    def originals(self) -> dict[str, DataFile]:
        return {name: self.opened[name] for name in self.names.values()}

    def unrecorded(self) -> Files:
        """Return the same files, for a look that leaves no trace in these."""
        return Files(self.folder, self.opened, self.region, self.as_of, self.model_unit)

    def rows(self, section: Section, column_keys: Sequence[str], regional: bool | None = True) -> Table | None:
        """Return the rows that a section chooses, or None after a mistake.

        ``column_keys`` are its keys that name columns, that of the times first. If ``regional`` is None, the file
        need not have the region's column.
        """
        with section.problems.collecting():
            if (file := self._open(section, streamed=False)) is not None:
                table = self.rows_of(file, section, column_keys, regional)
                self.records[".".join(section.path)] = table.record
                self._note_pattern(section, table.record)
                if regional:
                    self.tables.append(table)
                return table
        return None

    def rows_of(
        self, file: DataFile, section: Section, column_keys: Sequence[str], regional: bool | None = True
    ) -> Table:
        """Like :meth:`rows`, for a file that is open. A mistake is raised."""
        named = [name for key in column_keys for name in _names(section.data.get(key))]
        table = file.table(_request(section, as_in_file(section, named), timed=column_keys[0] in section))
        (table,) = self._chosen([table], section, regional, _names(section.data.get(column_keys[0])))
        return rows_of_part(table, section)

    def is_pattern(self, section: Section) -> bool:
        given = section.data.get("file")
        if not isinstance(given, str | os.PathLike):
            return False
        name = os.fspath(given)
        return isinstance(self.opened[name], DatedFiles) if name in self.opened else is_pattern(name, self.folder)

    def dated_files(self, section: Section) -> list[tuple[np.datetime64, DataFile]]:
        """Return the files of a section's pattern that had been published, with their dates; none if it has none."""
        opened = self.opened[self.names[section.path]]
        return opened.published_by(self.as_of, section.place("file")) if isinstance(opened, DatedFiles) else []

    def _note_pattern(self, section: Section, record: Record) -> None:
        opened = self.opened[self.names[section.path]]
        if isinstance(opened, DatedFiles):
            dates = [date for date, _ in self.dated_files(section)]
            if len(dates) == 1:
                record.note(f"Only one file matches so far, which is dated {dates[0]}.")
            else:
                record.note(f"This is the latest of the files that match, which are dated {dates[0]} to {dates[-1]}.")
            if opened.undated:
                record.warn(f"no date is in the name of {listed(opened.undated)}, so that is left out.")

    def parts(self, section: Section, columns: Sequence[str]) -> Iterator[Table] | None:
        """Like :meth:`rows`, a part at a time, for a file whose columns have fixed names."""
        file = self._open(section, streamed=True)
        return None if file is None else self._parts_of(file, section, columns)

    def _parts_of(self, file: DataFile, section: Section, columns: Sequence[str]) -> Iterator[Table]:
        for table in self._chosen(file.parts(_request(section, columns, True)), section, True):
            self.records[".".join(section.path)] = table.record
            yield table

    def _open(self, section: Section, streamed: bool) -> DataFile | None:
        if not section.require("file", '"data.csv"'):
            return None
        given = section.data["file"]
        if isinstance(given, pd.DataFrame):
            name = f"DataFrame {id(given)}"
            if name not in self.opened:
                self.opened[name] = DataFile.of_frame(given, f"{section.path[-1]}_dataframe.csv")
        elif (path := os.fspath(given) if isinstance(given, os.PathLike) else section.text("file")) is not None:
            name, digest = str(path), section.text("sha256")
            if digest is not None and not re.fullmatch("[0-9a-fA-F]{64}", digest):
                raise InputError.at(section.place("sha256"), "this is not 64 hexadecimal digits.", "Copy it again.")
            if name not in self.opened and is_pattern(name, self.folder):
                if digest is not None:
                    raise InputError.at(section.place("sha256"), "a pattern has many files.", "Remove 'sha256'.")
                date_format = section.text("date_format")
                self.opened[name] = DatedFiles.matching(name, self.folder, section.place("file"), date_format)
            if name not in self.opened or (self.opened[name].content is None and not streamed):
                digest = None if digest is None else digest.lower()
                self.opened[name] = DataFile.open(name, self.folder, section.place("file"), digest, streamed)
        else:
            return None
        self.names[section.path] = name
        dated = self.dated_files(section)
        return dated[-1][1] if dated else self.opened[name]

    def _chosen(
        self, parts: Iterable[Table], section: Section, regional: bool | None, times: Sequence[str] = ()
    ) -> Iterator[Table]:
        """Keep the rows in which each column holds one of its wanted values. Every value must turn up.

        ``times`` are the columns of times, which show whether one label stands in for another.
        """
        where = section.table("where")
        conditions = [_Condition(name, _values(value), where.place(name), False) for name, value in where.data.items()]
        if self.region and regional is not False:
            conditions.append(_Condition(self.region[0], [self.region[1]], section.place("file"), True))
        # For each value that has yet to turn up, the labels that its column has instead.
        unmet: dict[tuple[str, str, str], set[str]] = {
            (column, str(value), place): set() for column, values, place, _ in conditions for value in values
        }
        for table in parts:
            for index, (column, values, place, is_region) in enumerate(conditions):
                if is_region and regional is None and not table.has(column):
                    unmet.pop((column, values[0], place), None)
                    continue
                if is_region:
                    table = replace(table, whole=replace(table, record=Record(table.file)))
                kept = np.zeros(len(table), dtype=bool)
                for value in values:
                    matching = table.holding(column, value, place, is_region)
                    kept |= matching
                    if matching.any():
                        unmet.pop((column, str(value), place), None)
                    elif (column, str(value), place) in unmet:
                        unmet[column, str(value), place].update(table.column(column, place).texts[:10_000])
                _warn_of_labels_given_once(table, column, kept)
                _warn_of_near_misses(table, conditions[index:], kept, times)
                table = table.keep(kept, f"another {column}")
            yield table
        if unmet:
            (column, value, place), labels = next(iter(unmet.items()))
            cause = f"no row of {table.file} has {value!r} in column {column!r}"
            if (column, place) != (conditions[0].column, conditions[0].place):
                cause += " among those that the other conditions leave"
            raise InputError.at(place, f"{cause}.", suggest(value, sorted(filter(None, labels))))


def _warn_of_near_misses(table: Table, conditions: list[_Condition], kept: np.ndarray, times: Sequence[str]) -> None:
    """The first of the ``conditions`` has ``kept`` these rows. One that the later conditions drop anyway is no loss."""
    (name, values, place, is_region), *later = conditions
    if kept.all() or not kept.any():
        return
    labels, quiet = table.column(name, place), replace(table, record=Record(table.file))

    def row_times() -> np.ndarray | None:
        positions = [position for time in times for position in table.positions(time)]
        cells = table.cells.iloc[:, positions].set_axis(range(len(positions)), axis=1)
        return cells.groupby(list(cells.columns), sort=False).ngroup().to_numpy() if positions else None

    for value in _names(values):
        missed = near_misses(labels, value, kept, None if is_region else row_times)
        for condition in later:
            if missed.any() and table.has(condition.column):
                matching = [
                    quiet.holding(condition.column, wanted, place, condition.is_region) for wanted in condition.values
                ]
                missed &= np.any(matching, axis=0)
        if missed.any():
            spellings = [labels.texts.iloc[code] for code in pd.unique(labels.codes[missed])]
            count = "1 row reads" if missed.sum() == 1 else f"{missed.sum():,} rows read"
            both = json.dumps([*map(str, values), *spellings], ensure_ascii=False)
            remedy = "correct the file" if is_region else f'write where = {{ "{name}" = {both} }}'
            table.record.warn(
                f"{count} {labels.cells_named(missed)}, not {value!r}, and {'is' if missed.sum() == 1 else 'are'} left "
                f"out. If the same is meant, {remedy}."
            )


def _warn_of_labels_given_once(table: Table, name: str, kept: np.ndarray) -> None:
    """In a printed table a label stands once, and the rows below it are left empty."""
    if 0 < kept.sum() < len(table) / 4 and not (kept[1:] & kept[:-1]).any():
        cells = table.cells.iloc[:, table.positions(name)[0]].to_numpy()
        labels = cells[cells != ""]
        if (cells[1:][kept[:-1]] == "").all() and len(labels) < len(cells) / 2 and len(set(labels)) == len(labels):
            table.record.warn(
                f"column {name!r} is empty in most rows, and those are left out. If a label holds for the rows below "
                "it, fill it down."
            )


def _values(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _names(value: Any) -> list[str]:
    return [name for name in _values(value) if isinstance(name, str)]


def _request(section: Section, columns: Sequence[str], timed: bool) -> Request:
    where, sheet = section.table("where").data, section.data.get("sheet")
    skipped = _values(section.data.get("skip_rows", []))
    if not all(is_number(row) and row == int(row) for row in skipped):
        section.complain("skip_rows", "these are not the numbers of rows.", "Write skip_rows = [12, 40].")
        skipped = []
    return Request(
        columns=(*columns, *where),
        values=[name for value in where.values() for name in _names(value)],
        sheet=sheet if type(sheet) is int else section.text("sheet"),
        member=section.text("member"),
        encoding=_encoding(section),
        separator=section.choice("separator", (",", ";", "\t", "|", " ", ":"), "a separator"),
        header_row=section.count("header_row"),
        skip_rows=skipped,
        timed=timed,
        notation=_notation(section),
        counts=_names(section.data.get("value")),
    )


def _encoding(section: Section) -> str | None:
    try:
        if (name := section.text("encoding")) is None:
            return None
        "a".encode(name).decode(name, "replace")
        return "utf-8-sig" if codecs.lookup(name).name == "utf-8" else name
    except LookupError, ValueError:
        section.complain("encoding", f"{name!r} is not an encoding.", 'Give one such as "cp1252", "cp1251" or "gbk".')
        return None


def _notation(section: Section) -> Notation:
    form, month = section.text("date_format"), section.count("year_starts")
    if form is not None and "%" not in form:
        form = section.choice("date_format", DATE_FORMATS, "a form of dates, or a pattern such as %d%m%Y")
    elif form is not None and not re.search("%[yYG]", form):
        section.complain("date_format", "the pattern has no year.", "Add %Y or %y; or remove it, and add year = 2021.")
    if month is not None and month > 12:
        section.complain("year_starts", f"{month} is not a month.", "Give its number, such as 4 for April.")
    return Notation(
        decimal=section.choice("decimal", (".", ","), "a decimal mark"),
        missing=frozenset(
            tidy(f"{mark}{ending}").lower()
            for mark in _values(section.data.get("missing", []))
            for ending in ("", ".0", ",0", ".00")
        ),
        dash=section.choice("dash", ("zero", "missing"), "a meaning of '-'"),
        date_format=form,
        weeks=section.choice("weeks", ("iso", "epi"), "a way to number weeks"),
        week_year=section.choice("week_year", ("calendar", "own"), "a kind of year"),
        year_starts=month if month and month <= 12 else None,
        timezone=_timezone(section),
    )


def _timezone(section: Section) -> str | None:
    if (name := section.text("timezone")) is None:
        return None
    zones = {zone.casefold(): zone for zone in _known_zones()}
    if name.casefold() in zones:
        return zones[name.casefold()]
    cities = {zone.rpartition("/")[2]: zone for zone in sorted(_known_zones(), reverse=True) if "/" in zone}
    city = nearest(name.rpartition("/")[2].replace(" ", "_"), cities)
    remedy = f'Did you mean "{cities[city]}"?' if city else 'Give its region and city, as in "Asia/Jakarta", or "UTC".'
    section.complain("timezone", f"{name!r} is not a time zone.", remedy)
    return None


@functools.cache
def _known_zones() -> set[str]:
    return zoneinfo.available_timezones() - {"localtime"}  # a study must mean the same on every machine


def named_column(section: Section, key: str, table: Table | None, example: str | None = None) -> Column | None:
    """Return the column that ``key`` names. With an ``example`` for the message, the key is required."""
    if example is not None:
        section.require(key, f'"{example}"')
    name = section.text(key)
    if name is not None and table is not None:
        with section.problems.collecting():
            column = table.column(name, section.place(key))
            refuse_empty(table)
            return column
    return None


def selection_text(section: Section) -> str:
    """Say which part of its file a source takes, as in "sheet Weekly, region = North or South"."""
    parts = [f"{key} {section.data[key]}" for key in ("member", "sheet") if key in section]
    for column, value in section.table("where").data.items():
        parts.append(f"{column} = {' or '.join(map(str, _values(value)))}")
    return ", ".join(parts)


def refuse_empty(table: Table) -> None:
    if not len(table):
        raise InputError.at(table.file, "the file has no rows below its header.", "Add the data.")


def renamed_files(document: Mapping[str, Any], names: Mapping[tuple[str, ...], str]) -> dict[str, Any]:
    """Return a copy of a study in which the source at each path of keys has this name for its ``file``."""
    copy = dict(document)
    for path, name in names.items():
        table = copy
        for key in path:
            table[key] = dict(table[key])
            table = table[key]
        table["file"] = name
    return copy
