"""Patterns in a series that come from how it was reported, and that would mislead a fit."""

from __future__ import annotations

import calendar
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.series.corrections import looks_cumulative
from estimation.observations.series.late_reports import Shortfall, incomplete_end
from estimation.observations.series.mixed_periods import in_latest_period, stretches
from estimation.observations.series.series import Series
from estimation.observations.series.zeros import lone_zeros
from estimation.reading.periods import NAMED_PERIODS
from estimation.reading.times import Clock
from estimation.reading.weeks import weekday
from simulators.errors import listed

MISSED = "a missed report"


def artefacts(series: Series, clock: Clock, dated: bool, sink: bool, declared: bool) -> Iterator[str]:
    """Yield warnings. A ``sink`` is a state that nobody leaves, whose level is a running total.

    ``declared`` is whether the study says that the series is cumulative, or that it is not.
    """
    seen = series.observed()
    suspect = not declared and looks_cumulative(seen.values)
    if suspect and (series.counts_events or sink or _levels_off(seen.values)):
        effect = "its errors are far from independent" if sink else "the fit will be wrong"
        yield (
            f"it hardly ever falls, so it looks cumulative. If it is, add cumulative = true, or {effect}. "
            "If it is not, add cumulative = false."
        )
    yield from _isolated_row_warnings(seen, clock, dated)
    if (series.counts_events and suspect) or series.out_of is not None:  # such a count moves with its denominator
        return
    found: list[str] = []
    for stretch in stretches(series, clock):
        rates = _per_usual_period(stretch)
        found += _missing_reports(stretch, rates, clock)
        if series.counts_events:
            found += _events_reported_late(stretch, rates, clock, dated)
    yield from dict.fromkeys(found)


def _events_reported_late(series: Series, rates: NDArray, clock: Clock, dated: bool) -> Iterator[str]:
    if not series.cumulative and _covers_gaps(rates):
        yield (
            "the rows after its gaps seem to hold the missing periods' events too, yet each is taken for its own "
            "period alone. If they do, give a running total with cumulative = true, or start and end columns."
        )
    catch_up = np.zeros(len(rates), dtype=bool)
    if dated and series.period == "day":
        days = weekday(clock.day_ending(series.times))
        closed = _closed_days(rates, days)
        catch_up = np.isin((days - 1) % 7, closed)
        if closed and series.weekday is None and series.catch_up is None:
            yield (
                f"it is nearly always zero on {listed(calendar.day_name[day] for day in closed)}, with a catch-up "
                "after. Add catch_up = true and weekday = true, or use weekly counts."
            )
    backlog = _backlogs(rates) & ~catch_up
    if backlog.any():
        late = [clock.label(time) for time in series.times[backlog]]
        yield (
            f"a count far above those around it looks like a backlog, at {listed(late)}. If those events "
            f"happened earlier, add leave_out = [{_as_in_file(series, series.times[backlog], clock)}]."
        )


class ShortPeriods(NamedTuple):
    """How many of the file's last periods look incomplete, and the warning that says so."""

    count_in_file: int
    warning: str


def _short_end(series: Series, clock: Clock) -> Shortfall | None:
    """Return the last complete rows that are far short of what those before them point to, if there are any."""
    if series.out_of is not None:
        return None
    even = in_latest_period(series, clock)
    shortfall = incomplete_end(_per_usual_period(even), _is_daily(even, clock))
    if shortfall is None or series.mix is None:
        return shortfall
    first = int(np.searchsorted(series.times, even.starts[shortfall.first] + series.spacing / 2))
    return Shortfall(first, shortfall.expected * (series.spacing / even.spacing if series.counts_events else 1.0))


def incomplete_periods(series: Series, clock: Clock, dated: bool, later: NDArray) -> ShortPeriods | None:
    """``later`` says how many of the file's periods follow each row."""
    rates = _per_usual_period(series)
    if (shortfall := _short_end(series, clock)) is None:
        return None
    seen = np.flatnonzero(~np.isnan(rates))
    late, last_whole = seen[seen >= shortfall.first], seen[seen < shortfall.first][-1]
    expected = shortfall.expected
    if series.counts_events:
        expected *= (series.times - series.starts)[late[-1]] / series.spacing
    unit = series.latest_period if series.latest_period in NAMED_PERIODS else "period"
    subject = f"the last {unit} looks" if len(late) == 1 else f"the last {len(late)} {unit}s look"
    if series.incomplete.any():
        subject = f"before those that are taken as lower bounds, {subject}"
    end = clock.label(series.times[last_whole]) if dated else f"{series.times[last_whole]:.10g}"
    remedy = f"Put end = {end} at the top of the study, or an earlier date if reports take longer."
    count = int(later[last_whole] if series.rolling else later[late[0]] + 1)
    if series.noise.takes_lower_bounds:
        remedy = f"Give the series incomplete = {count}, to fit such counts as lower bounds. Or p{remedy[1:]}"
    warning = (
        f"{subject} incomplete: {listed(f'{value:.10g}' for value in series.values[late])}, where the rows before "
        f"point to about {float(f'{expected:.2g}'):.10g}. If reports are still coming in, the fit will find a fall "
        f"that is not real. {remedy}" + ("" if series.incomplete.any() else " If the fall is real, set incomplete = 0.")
    )
    return ShortPeriods(count, warning)


def _per_usual_period(series: Series) -> NDArray:
    if not series.counts_events:
        return series.exact_values
    lengths = (series.times - series.starts) / series.spacing
    return series.exact_values / np.round(lengths, 9)


def _is_daily(series: Series, clock: Clock) -> bool:
    return series.spacing * clock.days_per_unit < 1.5


def misreported(series: Series, clock: Clock) -> dict[str, NDArray]:
    """Mark the rows that seem to be faults of reporting, by what each kind looks like."""
    rates = _per_usual_period(series)
    judged = _without_quiet_days(rates) if _is_daily(series, clock) else rates
    faults = {MISSED: lone_zeros(judged)}
    if series.counts_events:
        faults |= {"a backlog": _backlogs(rates), "a part of a report": _trickles(rates)}
    return faults


def _as_in_file(series: Series, times: NDArray, clock: Clock) -> str:
    if series.numbering.unit is not None:
        return ", ".join(f"{number:g}" for number in series.numbering.in_file(times))
    return ", ".join(clock.label(time).removeprefix("t = ") for time in times)


def _missing_reports(series: Series, rates: NDArray, clock: Clock) -> Iterator[str]:
    """A day that is closed every week is not a lone zero, and nor is one that is always quiet."""
    if _is_daily(series, clock):
        rates = _without_quiet_days(rates)
    lone = lone_zeros(rates)
    if not lone.any():
        return
    usual = pd.Series(rates).rolling(15, center=True, min_periods=1).median().to_numpy()
    catch_up = np.append(False, lone[:-1]) & (rates > 1.6 * usual) & series.counts_events
    zeros = [
        f"{clock.label(time)} (row {row})" if row else clock.label(time)
        for time, row in zip(series.times[lone], series.rows[lone], strict=True)
    ]
    to_leave_out = _as_in_file(series, series.times[lone | catch_up], clock)
    with_catch_up = ", which takes the catch-up after it too" if catch_up.any() else ""
    remedy = f"If it is, add leave_out = [{to_leave_out}]{with_catch_up}."
    if series.counts_events and series.catch_up is None and not series.rolling:
        remedy += " Or add catch_up = true, which joins such a zero to the next report."
    yield (
        f"a zero among values near {np.median(usual[lone]):.0f} looks like a missing report, at {listed(zeros)}. "
        f"{remedy}"
    )


def _without_quiet_days(rates: NDArray) -> NDArray:
    """Take as missing each day whose like, in the weeks around it, is far below the other days."""
    days = pd.Series(rates)
    usual = days.rolling(15, center=True, min_periods=1).median()
    same_weekday = pd.concat([days.shift(7 * weeks) for weeks in (-2, -1, 1, 2)], axis=1).median(axis=1)
    return days.mask(same_weekday < 0.3 * usual).to_numpy()


def _covers_gaps(rates: NDArray) -> bool:
    """Whether counts after a gap are, time and again, near what the whole gap would bring: as after a weekend."""
    seen = np.flatnonzero(~np.isnan(rates))
    lengths, values = np.diff(seen), rates[seen[1:]]
    after = lengths > 1
    if np.sum(after) < 3 or np.sum(~after) < 5:
        return False
    usual = pd.Series(values[~after]).rolling(5, center=True, min_periods=1).mean().to_numpy()
    ratios = (values[after] + 1) / (np.interp(seen[1:][after], seen[1:][~after], usual) + 1)
    return bool(np.mean(ratios > np.sqrt(lengths[after])) >= 0.8 and np.median(values[after]) >= 8)


def _levels_off(values: NDArray) -> bool:
    """A level may well rise all the time. But one that slows to a halt and never falls is a total."""
    steps = np.diff(values)
    return len(steps) >= 12 and steps[-len(steps) // 4 :].mean() < steps.max() / 10


def _isolated_row_warnings(series: Series, clock: Clock, dated: bool) -> Iterator[str]:
    times = series.times[series.values > 0] if not series.rows.any() else series.times
    if len(times) < 8:
        return
    gaps = np.diff(times)
    is_wide = gaps.max() > max(3 * (np.ptp(times) - gaps.max()), 30 * series.spacing)
    before = int(gaps.argmax()) + 1
    if is_wide and min(before, len(times) - before) <= max(2, len(times) // 20):
        stray = times[0] if before < len(times) / 2 else times[-1]
        slip = "a mistyped year" if dated else "a slip"
        yield f"the row at {clock.label(stray)} is far from the rest. Look for {slip}, or set 'start' and 'end'."


def _closed_days(rates: NDArray, days: NDArray) -> list[int]:
    """Return the days of the week that are zero where chance would not make them so."""
    usual = pd.Series(rates).rolling(7, center=True, min_periods=4).mean().to_numpy()
    telling = (usual >= 4) & ~np.isnan(rates)
    zeros = [rates[telling & (days == day)] == 0 for day in range(7)]
    return [day for day, is_zero in enumerate(zeros) if len(is_zero) >= 2 and is_zero.mean() >= 0.75]


def _backlogs(rates: NDArray) -> NDArray:
    """Mark counts over twice the highest of their fourteen neighbours, and beyond chance."""
    neighbours = _neighbours(rates)
    marks = (np.isfinite(neighbours).sum(axis=1) >= 6) & (rates > 2 * np.fmax.reduce(neighbours, axis=1) + 10)
    marks[marks] = rates[marks] > 4 * np.nanmedian(neighbours[marks], axis=1)
    return marks


def _trickles(rates: NDArray) -> NDArray:
    """Mark counts above zero that are under a fifth of the lowest of their fourteen neighbours, and beyond chance."""
    neighbours = _neighbours(rates)
    lowest = np.fmin.reduce(neighbours, axis=1)
    return (np.isfinite(neighbours).sum(axis=1) >= 8) & (rates > 0) & (5 * rates + 20 < lowest)


def _neighbours(rates: NDArray) -> NDArray:
    """Return the seven values on either side of each, with NaN beyond the ends."""
    padded = np.pad(rates.astype(float), 7, constant_values=np.nan)
    return padded[np.arange(len(rates))[:, np.newaxis] + [*range(7), *range(8, 15)]]


def has_weekday_pattern(values: NDArray) -> bool:
    """Test consecutive daily counts for an effect of the day of the week, by analysis of variance at 1%."""
    logs = pd.Series(np.log(np.where(values >= 0, values, np.nan) + 1))
    excess = (logs - logs.rolling(7, center=True).mean()).dropna()
    if len(excess) < 21:
        return False
    between = ((excess.groupby(excess.index % 7).transform("mean") - excess.mean()) ** 2).sum()
    within = ((excess - excess.mean()) ** 2).sum() - between
    return bool(between / 6 > 3.5 * within / (len(excess) - 7))
