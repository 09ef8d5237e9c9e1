"""Parameters that are read from a file: one number, such as a population, or a value for each period."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from estimation.reading.times import Clock, is_dated
from estimation.sources.files import SOURCE_KEYS, Files, named_column
from estimation.sources.timelines import ROW_KEYS, SourceRows, Timeline, is_total
from estimation.sources.value_cells import negative_codes
from simulators.errors import InputError, Problem, listed, suggest
from simulators.inputs import Curve
from simulators.language.sections import Section


class MissingRegion(Problem):
    """Unlike a fault in one region's rows, this stops a run of them all."""


@dataclass(frozen=True)
class Driver:
    """A known rate that is level within each period. Beyond ``known_until`` its last value holds."""

    curve: Curve
    known_until: float
    file: str
    line: Timeline | None = field(default=None, repr=False, compare=False)
    source: SourceRows | None = field(default=None, repr=False, compare=False)


def look_up(entry: Section, files: Files) -> float | None:
    """Return the value of the row that ``where`` and the region pick; with ``sum``, the total of those rows."""
    entry.allow((*SOURCE_KEYS, "key", "on", "value", "sum"))
    table = files.rows(entry, ("time", "value", "key"), regional=False)
    if table is None or named_column(entry, "value", table, example="people") is None:
        return None
    if files.region is not None:
        joined = entry.text("on") or files.region[0]
        key, wanted = entry.text("key") or joined, _region_value(entry, files, joined)
        if not (rows := table.holding(key, wanted, entry.place("key"), exactly=True)).any():
            # Letter case and a code's leading zeros may differ, unless they are all that tells two regions apart.
            cells = table.column(key, entry.place("key"))
            wholes = [own.whole for own in files.tables if own.whole is not None and own.has(joined)]
            rivals = {_loosely(text) for own in wholes for text in own.column(joined, own.file).texts if text != wanted}
            rows = (cells.texts.map(_loosely) == _loosely(wanted)).to_numpy()[cells.codes] & (
                _loosely(wanted) not in rivals
            )
        if not rows.any():
            cause = f"{table.file} has no row for the region {files.region[1]!r}: no {wanted!r} in column {key!r}."
            raise InputError(
                MissingRegion(entry.place(), cause, suggest(wanted, table.column(key, entry.place("key")).texts))
            )
        table = table.keep(rows, f"another {key}")
    elif "key" in entry or "on" in entry:
        remedy = 'Add by = "column" at the top; or remove it, and pick rows with where = { column = "value" }.'
        raise InputError.at(entry.place("key"), "this joins on regions, but the study has none.", remedy)
    column = table.column(str(entry.text("value")), entry.place("value"))
    values = column.numbers(kind="count" if entry.path[-1] in ("N", "population") else "any")
    column.refuse((column.cells == "").to_numpy(), "the cell is empty.", "Fill it in.")
    column.refuse(np.isnan(values) | negative_codes(values), "{} stands for no value.", "Fill it in.")
    if len(values) > 1 and not entry.flag("sum") and np.ptp(values):
        cause = f"rows {listed(column.rows)} of {table.file} give several values."
        raise InputError.at(entry.place(), cause, "Add them up with sum = true, or pick one with 'where'.")
    if len(values) > 1 and entry.flag("sum"):
        for labels in map(table.column_at, range(len(table.headers))):
            total = np.array([is_total(text) for text in labels.texts])[labels.codes] & (len(labels.texts) > 1)
            labels.refuse(
                total, "{} is a total beside its parts, so the sum would count twice.", "Pick it with 'where'."
            )
    return float(values.sum() if entry.flag("sum") else values[0])


def _loosely(text: str) -> str:
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", text.casefold())


def _region_value(entry: Section, files: Files, column: str) -> str:
    """Return what the region's own rows of data hold in the column to join on."""
    assert files.region is not None
    if column == files.region[0]:
        return files.region[1]
    if not files.tables:
        cause = "this joins on a column of a series, stays or visits, and the study has none."
        raise InputError.at(entry.place("on"), cause, "Remove it, and give the file a column of the regions' names.")
    tables = [table for table in files.tables if table.has(column)] or files.tables[:1]
    found = {text for table in tables for text in table.column(column, entry.place("on")).texts} - {""}
    if len(found) != 1:
        cause = f"the rows of {files.region[1]!r} hold {listed(sorted(found)) or 'nothing'} in column {column!r}."
        raise InputError.at(entry.place("on"), cause, "Join on a column that has one value for each region.")
    return found.pop()


def read_driver(entry: Section, files: Files, clock: Clock, end: float) -> Driver | None:
    """Read a value for each period up to ``end`` at least. Gaps are filled in a straight line."""
    entry.allow((*SOURCE_KEYS, *ROW_KEYS, "counts", "lag"))
    entry.require("value", '"doses"')
    source, counts, lag = (
        SourceRows(entry, files, regional=None),
        bool(entry.flag("counts")),
        entry.number("lag") or 0.0,
    )
    if source.entries is None or source.entries.value is None:
        return None
    line, record = source.timeline("count" if counts else "any", counts), source.entries.time.record
    if (dated := is_dated(line.periods.starts)) and clock.origin is None:
        raise InputError.at(
            entry.place("time"), "these are dates, but nothing says which date t = 0 is.", "Add 'start'."
        )
    starts, ends = (clock.time(own) if dated else own for own in (line.periods.starts, line.periods.ends))
    values = (line.lower + line.upper) / 2 / (ends - starts if counts else 1.0)
    seen = ~np.isnan(values) & (ends <= clock.end + 1e-9 if clock.strict else True)
    starts, ends, slack = starts + lag, ends + lag, float(np.median(ends - starts))
    if not seen.any() or starts[seen][0] > slack + 1e-9 or ends[seen][-1] < end - slack - 1e-9:
        span = (
            f"{clock.label(starts[seen][0] + 1e-3 * dated)} to {clock.label(ends[seen][-1])}"
            if seen.any()
            else "nothing"
        )
        needed = f"{clock.label(1e-3) if dated else 't = 0'} to {clock.label(end)}"
        cause = f"{record.file} covers {span}{', with the lag' if lag else ''}, and the data need {needed}."
        raise InputError.at(
            entry.place(), cause, "Add rows, with zeros if that is what held; or move 'start' or 'end'."
        )
    kept = (starts >= starts[seen][0]) & (ends <= ends[seen][-1]) & (ends > min(0.0, ends[seen][-1] - slack))
    if (filled := kept & ~seen & (starts < end)).any():
        record.warn(
            f"{entry.path[-1]} has no value for {filled.sum():,} periods, the first at {clock.label(ends[filled][0])}. "
            'They are filled in a straight line; if they are zeros, add absent = "zero" for absent rows, or '
            'blank = "zero" for empty cells.'
        )
    values, edges = np.interp(ends[kept], ends[seen], values[seen]), np.append(starts[kept], ends[kept][-1])
    return Driver(Curve(np.repeat(edges, 2)[1:-1], np.repeat(values, 2)), float(edges[-1]), record.file, line, source)
