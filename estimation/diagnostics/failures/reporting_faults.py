"""Departures that lie in how a series was reported: weekdays, missed reports, wild rows, and a jump in level."""

from __future__ import annotations

import calendar
import itertools

import numpy as np
import pandas as pd
import scipy  # its parts load at first use
from numpy.typing import NDArray

from estimation.diagnostics.failures import advice
from estimation.diagnostics.failures.departure import Departure, FittedRows, against
from estimation.study.study import Study
from simulators.errors import listed

_BESIDE = 3  # rows on each side that show what a row should have been
_SURPRISING = 1e-4
_WILD_SDS, _WILD_FACTOR = 5.0, 2.0
_JUMP_SDS, _JUMP_FACTOR, _JUMP_WINDOW = 4.5, 1.4, 12
_LEAST_LEVEL, _LEAST_MISSING = 5, 20  # of counts beside a run of zeros, and of those that it should have had


def reporting_faults(study: Study, rows: FittedRows) -> tuple[list[Departure], FittedRows]:
    """Return them, and the rows that are not at fault, in which other departures can be seen."""
    weekdays = _weekday_pattern(rows)
    is_missed = _missed_reports(rows, in_a_row=4 if weekdays else 1)
    is_wild = np.zeros(len(rows), dtype=bool)
    is_wild[~is_missed] = _wild(rows.take(~is_missed), period=7 if weekdays else 1)
    found = [weekdays, _zeros_departure(study, rows, is_missed), _wild_departure(study, rows, is_wild)]
    sound = rows.take(~(is_missed | is_wild))
    found.append(_jump(study, sound))
    return list(filter(None, found)), sound


def _weekday_pattern(rows: FittedRows) -> Departure | None:
    series = rows.series
    if series.weekday is not None or series.period != "day" or rows.clock.origin is None or len(rows) < 21:
        return None
    weekdays = pd.DatetimeIndex(rows.clock.day_ending(rows.times)).day_of_week.to_numpy()
    deviations = rows.misses - pd.Series(rows.misses).rolling(7, center=True, min_periods=4).mean().to_numpy()
    by_day = {day: deviations[weekdays == day] for day in np.unique(weekdays).tolist()}
    medians = {day: float(np.median(each)) for day, each in by_day.items()}
    low, high = min(medians, key=medians.__getitem__), max(medians, key=medians.__getitem__)
    ratio = np.exp(medians[high] - medians[low])
    if ratio < 1.2 or scipy.stats.kruskal(*by_day.values()).pvalue > _SURPRISING:
        return None
    finding = (
        f"{rows.name!r} follows the days of the week: a {calendar.day_name[high]} is {against(ratio)} a "
        f"{calendar.day_name[low]}."
    )
    return Departure("weekday", finding, (advice.weekday_effects(series),), rows.name)


def _missed_reports(rows: FittedRows, in_a_row: int) -> NDArray:
    """Mark each run of zeros among large values, and a row after it that makes up for them."""
    values, marked = rows.values, np.zeros(len(rows), dtype=bool)
    for is_zero, run in itertools.groupby(range(len(rows)), key=lambda row: values[row] == 0):
        first, *_, last = 2 * list(run)
        if not is_zero or first == 0 or last - first + 1 < in_a_row:
            continue
        sides = values[max(first - _BESIDE, 0) : first], values[last + 1 : last + 1 + _BESIDE]
        level = min(np.median(side) for side in sides if len(side))
        if rows.are_counts and (level < _LEAST_LEVEL or level * (last - first + 1) < _LEAST_MISSING):
            continue
        if level > 0:
            marked[first : last + 1] = True
            usual = max(np.median(side) for side in sides if len(side))
            if rows.series.counts_events and len(sides[1]) and sides[1][0] > 1.7 * usual:
                marked[last + 1] = True
    return marked


def _zeros_departure(study: Study, rows: FittedRows, is_missed: NDArray) -> Departure | None:
    if not is_missed.any():
        return None
    marked = np.flatnonzero(is_missed)
    runs = np.split(marked, np.flatnonzero(np.diff(marked) > 1) + 1)
    zeros = [run[rows.values[run] == 0] for run in runs]
    finding = (
        f"{rows.name!r} is 0 {listed(rows.when(run[0], run[-1]) for run in zeros)} ({rows.series.place(marked[0])}), "
        "among large values, as if reports were missed"
    )
    finding += " and then made up." if rows.values[marked].any() else "."
    longest, change = max(runs, key=len), advice.leave_out(study, rows.series, rows.times[marked])
    return rows.departure("missed reports", finding, longest[0], longest[-1], change)


def _wild(rows: FittedRows, period: int) -> NDArray:
    """Mark the few rows that stand far from all their neighbours, which are ``period`` rows apart."""
    marked = np.zeros(len(rows), dtype=bool)
    for row in range(1, len(rows)):  # the first row is the initial state's
        near = [row + period * step for step in range(-_BESIDE, _BESIDE + 1) if step]
        near = [other for other in near if 0 <= other < len(rows)]
        if len(near) < _BESIDE:
            continue
        gaps = rows.misses[row] - rows.misses[near]
        gap = float(np.median(gaps))
        scatter = max(rows.scatter[row], float(np.median(rows.scatter[near])))
        stands_apart = np.sum(np.sign(gap) * gaps < np.log(_WILD_FACTOR)) <= (len(near) == 2 * _BESIDE)
        marked[row] = stands_apart and abs(gap) > _WILD_SDS * scatter and gap * rows.residuals[row] > 0
    return marked if marked.sum() <= max(3, len(rows) // 25) else np.zeros(len(rows), dtype=bool)


def _wild_departure(study: Study, rows: FittedRows, is_wild: NDArray) -> Departure | None:
    if not is_wild.any():
        return None
    marked = np.flatnonzero(is_wild)
    worst = marked[np.abs(rows.misses[marked]).argmax()]
    beside = np.delete(rows.values[max(worst - _BESIDE, 0) : worst + _BESIDE + 1], min(worst, _BESIDE))
    finding = (
        f"{rows.name!r} has a wild row {rows.when(worst, worst)} ({rows.series.place(worst)}): "
        f"{rows.values[worst]:,.10g}, among values of about {advice.rounded(np.median(beside)):,.10g}."
    )
    if len(marked) > 1:
        finding += f" So it has {listed(rows.when(row, row) for row in marked.tolist() if row != worst)}."
    return rows.departure("wild row", finding, worst, worst, advice.leave_out(study, rows.series, rows.times[marked]))


def _jump(study: Study, rows: FittedRows) -> Departure | None:
    """A line is fitted on each side of every gap between rows. An epidemic may turn sharply, but does not jump."""
    best_score, best_row, best_step = _JUMP_SDS, 0, 0.0
    for row in range(4, len(rows) - 3):
        near = np.arange(max(row - _JUMP_WINDOW, 0), min(row + _JUMP_WINDOW, len(rows)))
        since = rows.times[near] - (rows.times[row - 1] + rows.times[row]) / 2
        design = np.column_stack([since > 0, np.ones(len(near)), since, np.maximum(since, 0)])
        design, misses = design / rows.scatter[near, np.newaxis], rows.misses[near] / rows.scatter[near]
        covariance = np.linalg.pinv(design.T @ design)
        coefficients = covariance @ design.T @ misses
        unexplained = max(np.sum((misses - design @ coefficients) ** 2) / (len(near) - 4), 1.0)
        score = abs(coefficients[0]) / np.sqrt(covariance[0, 0] * unexplained)
        at_once = rows.misses[row] - rows.misses[row - 1] - np.median(np.diff(rows.misses[row - 4 : row + 4]))
        is_abrupt = at_once * coefficients[0] > 0.5 * coefficients[0] ** 2  # lines would also part on a smooth wave
        if score > best_score and is_abrupt and abs(coefficients[0]) > np.log(_JUMP_FACTOR):
            best_score, best_row, best_step = score, row, float(coefficients[0])
    if not best_row:
        return None
    finding = (
        f"{rows.name!r} jumps {rows.when(best_row, best_row)} ({rows.series.place(best_row)}) to a level "
        f"{against(np.exp(best_step))} the one before, and stays there, as when testing or a definition changes."
    )
    change = advice.step_in_reporting(study, rows.series, rows.times[best_row] - rows.series.spacing)
    return rows.departure("jump", finding, best_row - 1, best_row, change)
