"""What a results folder keeps of a source: the cells that were used, written in the one way that needs no keys."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.times import DAY, is_dated
from estimation.sources.clock_times import Instants
from estimation.sources.files import SOURCE_KEYS
from estimation.sources.part_rows import PART
from estimation.sources.report_dates import HISTORY_KEYS
from estimation.sources.timelines import SourceRows, Timeline
from simulators.reading.columns import Column
from simulators.reading.texts import folded_name, tidy
from simulators.reading.typed_files import cell_text

SMALLEST_GROUP = 5  # people; the figures of fewer are not published

_ROWS_A_PART = 250_000

type Cells = NDArray | pd.Categorical | Instants


@dataclass
class Extract:
    """``keys`` take the place of the source's own; one that is None is removed.

    ``row_holds`` says what a row is, if each belongs to a person. The source was ``personal`` if its own rows did.
    """

    columns: dict[str, Cells] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    row_holds: str | None = None
    personal: bool = False

    def has(self, name: str) -> bool:
        return folded_name(name) in map(folded_name, self.columns)

    def add(self, name: str, cells: Cells) -> str:
        """Add a column, and return the name that it got."""
        while self.has(name):
            name += "_2"
        self.columns[name] = cells
        return name

    def add_region(self, column: str, region: str) -> None:
        """A study with ``by`` looks for its region's name in every source."""
        if not self.has(column):
            rows = len(next(iter(self.columns.values())))
            self.columns[column] = pd.Categorical.from_codes(np.zeros(rows, dtype=np.int8), pd.Index([region]))

    def section(self, original: Mapping[str, Any], file: str, sha256: str) -> dict[str, Any]:
        """Return the keys that read this from ``file``, as the ``original`` ones read the source."""
        kept = {key: value for key, value in original.items() if key == "description" or key not in SOURCE_KEYS}
        keys: dict[str, Any] = {"file": file, "sha256": sha256} | kept | self.keys
        if PART in keys:  # the copy holds this group's cells alone
            keys[PART] = {key: value for key, value in keys[PART].items() if key not in ("rows", "columns")}
        return {key: value for key, value in keys.items() if value is not None}

    def csv_parts(self) -> Iterator[bytes]:
        rows = len(next(iter(self.columns.values())))
        for first in range(0, max(rows, 1), _ROWS_A_PART):
            part = {name: _texts(cells[first : first + _ROWS_A_PART]) for name, cells in self.columns.items()}
            yield pd.DataFrame(part).to_csv(index=False, header=not first, lineterminator="\n").encode()


def _texts(cells: Cells) -> NDArray:
    if isinstance(cells, Instants):
        return np.where(cells.timed, _texts(cells.values), _texts(cells.days))
    if isinstance(cells, pd.Categorical) or cells.dtype == object:
        return np.asarray(cells, dtype=object)
    distinct, codes = np.unique(cells, return_inverse=True)
    if is_dated(cells):
        texts = np.where(np.isnat(distinct), "", np.datetime_as_string(distinct))
    else:
        texts = np.array([cell_text(value) for value in distinct.tolist()])
    return texts.astype(object)[codes]


def labels_of(column: Column, known: list[str]) -> NDArray:
    """Return a column's texts, with the source's own marks for a missing value as empty cells."""
    listed_in_study = {tidy(text).casefold() for text in known}
    empty = column.missing_texts & ~column.texts.str.casefold().isin(listed_in_study).to_numpy()
    return np.where(empty, "", column.texts.to_numpy(dtype=object))[column.codes]


def number_extract(name: str, value: float) -> Extract:
    """Keep the one number that was looked up."""
    extract = Extract(keys={"key": None, "on": None, "sum": None})
    extract.keys["value"] = extract.add(name, np.array([value]))
    return extract


def timeline_extract(source: SourceRows, line: Timeline, out_of: tuple[str, NDArray] | None = None) -> Extract:
    """Keep one row for each period: a line list becomes counts, and rows that were added up become their sum.

    ``out_of`` is the name of a column of denominators, and the number for each period.
    """
    entries, periods = source.entries, line.periods
    assert entries is not None
    is_line_list, has_spans = entries.value is None, entries.times.ends is not None
    extract = Extract(keys=dict.fromkeys(("year", "sum", "restarts", *HISTORY_KEYS)), personal=is_line_list)
    written = ~np.isnan(line.lower)
    written[[0, -1]] = True
    if not is_line_list:
        written[periods.of_row] = True
    dated, time_key = is_dated(periods.starts), source.section.data.get("time")
    keeps_its_name = isinstance(time_key, str) and entries.times.unit is None and "year" not in source.section
    time_name = "date" if dated else "time"
    if keeps_its_name:
        time_name = entries.time.name
    if has_spans and not is_line_list:
        ends = periods.ends - DAY if dated else periods.ends
        extract.keys["time"] = [extract.add("start", periods.starts[written]), extract.add("end", ends[written])]
        extract.keys |= {"period": None, "dated": "last" if source.dated_last else "first"}
    elif dated:
        dates = periods.ends - DAY if source.dated_last else periods.starts
        extract.keys["time"] = extract.add(time_name, dates[written])
        extract.keys |= {"period": periods.name, "dated": "last" if source.dated_last else "first"}
    else:
        if is_line_list:
            extract.keys["period"] = float(periods.ends[0] - periods.starts[0])
        else:  # the periods between numeric times are laid out from those times alone
            times = entries.times.values if source.all_times is None else source.all_times
            written &= np.isin(periods.ends, np.union1d(times, entries.times.values))
        extract.keys["time"] = extract.add(time_name, periods.ends[written])
    if not dated:
        extract.keys["date_format"] = "number"
    add_values(extract, entries.value, line.lower[written], line.upper[written])
    if out_of is not None:
        extract.keys["out_of"] = extract.add(out_of[0], out_of[1][written])
    return extract


def add_values(extract: Extract, original: Column | None, lower: NDArray, upper: NDArray) -> None:
    """Add the column of values, in which a suppressed count is a range."""
    cells, suppressed = _texts(lower), {}
    for i in np.flatnonzero(upper > lower):
        cells[i] = f"from {cell_text(lower[i])} to {cell_text(upper[i])}"
        suppressed[cells[i]] = [float(lower[i]), float(upper[i])]
    extract.keys |= {"suppressed": suppressed or None, "blank": "missing" if np.isnan(lower).any() else None}
    value_name = original.name if original is not None and original.headers is None else "count"
    extract.keys["value"] = extract.add(value_name, cells)
