"""A known rate that follows a column of data, such as doses of a vaccine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.block import ParameterBlock
from estimation.reading.times import Clock, is_dated
from estimation.sources.extracts import Extract, timeline_extract
from estimation.sources.files import SOURCE_KEYS, Files
from estimation.sources.part_rows import PART
from estimation.sources.timelines import ROW_KEYS, SourceRows
from simulators.errors import InputError
from simulators.inputs import Curve
from simulators.language.sections import Section

_JUST_AFTER = 1e-3  # a date's label is that of the day which a time ends or falls in


@dataclass(frozen=True)
class Driver(ParameterBlock):
    """A known rate that is level within each period. Beyond ``known_until`` its last value holds."""

    is_curve = True

    name: str
    curve: Curve
    known_until: float
    file: str

    def model_input(self, values: NDArray) -> Curve:
        return self.curve

    def future_warnings(self, until: float, clock: Clock) -> list[str]:
        if self.known_until >= until - 1e-9:
            return []
        return [f"{self.name} is known up to {clock.label(self.known_until)}, and keeps its last value after that."]


def read_driver(entry: Section, files: Files, clock: Clock, end: float) -> tuple[Driver, Extract] | None:
    """Read a value for each period up to ``end`` at least. Gaps are filled in a straight line."""
    entry.allow((*SOURCE_KEYS, *ROW_KEYS, "counts", "lag", PART))
    entry.require("value", '"doses"')
    name, source = entry.path[-1], SourceRows(entry, files, regional=None)
    counts, lag = bool(entry.flag("counts")), entry.number("lag") or 0.0
    if source.entries is None or source.entries.value is None:
        return None
    line, record = source.timeline("count" if counts else "any", counts), source.entries.time.record
    periods = source.in_model_time(line).periods
    starts, ends, dated = periods.starts, periods.ends, is_dated(periods.starts)
    if dated:
        if clock.origin is None:
            cause = "these are dates, but nothing says which date t = 0 is."
            raise InputError.at(entry.place("time"), cause, "Add 'start'.")
        starts, ends = clock.time(starts), clock.time(ends)
    values = (line.lower + line.upper) / 2
    if counts:
        values = values / (ends - starts)
    seen = ~np.isnan(values)
    if clock.strict:
        seen &= ends <= clock.end + 1e-9
    starts, ends, slack = starts + lag, ends + lag, float(np.median(ends - starts))
    if not seen.any() or starts[seen][0] > slack + 1e-9 or ends[seen][-1] < end - slack - 1e-9:
        covered = "nothing"
        if seen.any():
            first = starts[seen][0] + _JUST_AFTER if dated else starts[seen][0]
            covered = f"{clock.label(first)} to {clock.label(ends[seen][-1])}"
        needed = f"{clock.label(_JUST_AFTER) if dated else 't = 0'} to {clock.label(end)}"
        cause = f"{record.file} covers {covered}{', with the lag' if lag else ''}, and the data need {needed}."
        remedy = "Add rows, with zeros if that is what held; or move 'start' or 'end'."
        raise InputError.at(entry.place(), cause, remedy)
    kept = (starts >= starts[seen][0]) & (ends <= ends[seen][-1]) & (ends > min(0.0, ends[seen][-1] - slack))
    filled = kept & ~seen & (starts < end)
    if filled.any():
        record.warn(
            f"{name} has no value for {filled.sum():,} periods, the first at {clock.label(ends[filled][0])}. "
            'They are filled in a straight line; if they are zeros, add absent = "zero" for absent rows, or '
            'blank = "zero" for empty cells.'
        )
    values, edges = np.interp(ends[kept], ends[seen], values[seen]), np.append(starts[kept], ends[kept][-1])
    curve = Curve(np.repeat(edges, 2)[1:-1], np.repeat(values, 2))
    return Driver(name, curve, float(edges[-1]), record.file), timeline_extract(source, line)
