"""Departures that lie in the model's course: its start, a wave, two series' proportion, and its susceptible."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from estimation.diagnostics.failures import advice, levers
from estimation.diagnostics.failures.departure import Departure, FittedRows, against
from estimation.number_text import percentage
from estimation.study.study import Study
from simulators.language.strata.names import name_for_users

_RUN_SDS, _RUN_FACTOR = 4.0, 1.1
_ALLOWANCE = 0.75  # in sds: a row that misses by less counts against a run
_PROPORTION_FACTOR = 1.5
_MOST_ON_A_SIDE = 8
_RUN_OUT = 0.5  # of the most that there were


def first_rows(study: Study, rows: FittedRows) -> Departure | None:
    """The first rows miss on one side, and by more than the later ones do."""
    scores, most = rows.misses / rows.scatter, max(2, len(rows) // 4)
    side = np.sign(scores[:2].sum())
    count = 1 + int(np.cumsum(side * scores - _ALLOWANCE)[:most].argmax())
    at_first, later = side * rows.misses[: min(count, 3)].mean(), np.abs(rows.misses[count:]).mean()
    if side * scores[:count].sum() < _RUN_SDS * np.sqrt(count) or at_first < max(1.5 * later, np.log(1.3)):
        return None
    finding = (
        f"The first rows of {rows.name!r}, {rows.when(0, count - 1)}, disagree with the initial state: they are "
        f"{against(rows.ratio(slice(count)))} the model's curve."
    )
    return rows.departure("first rows", finding, 0, count - 1, advice.free_start(study, rows.series))


def missed_stretch(study: Study, rows: FittedRows) -> Departure | None:
    """A filter's curve keeps close to the data, so there a run may show only in the residuals one step ahead."""
    run = _strongest_run(rows.misses / rows.scatter)
    if run is None or abs(np.log(rows.ratio(run))) < np.log(_RUN_FACTOR):
        run = _strongest_run(rows.residuals)
    if run is None:
        return None
    ratio, first, last = rows.ratio(run), run.start, run.stop - 1
    shape = _shape(rows, run, is_above=ratio > 1)
    finding = (
        f"The model misses a {shape} of {rows.name!r} {rows.when(first, last)}: the data are {against(ratio)} its "
        "curve."
    )
    return rows.departure(f"missed {shape}", finding, first, last, advice.vary_course(study, rows.series))


def _strongest_run(scores: NDArray) -> slice | None:
    """Return the rows in a row that stand furthest to one side, if that is beyond chance."""
    best_total, best = 0.0, None
    for side in (1, -1):
        totals = np.append(0.0, np.cumsum(np.clip(side * scores, -8, 8) - _ALLOWANCE))
        stop = int((totals - np.minimum.accumulate(totals)).argmax())
        start = int(totals[: stop + 1].argmin())
        total = totals[stop] - totals[start]
        is_beyond_chance = side * scores[start:stop].sum() > _RUN_SDS * np.sqrt(stop - start)
        if stop - start >= 3 and is_beyond_chance and total > best_total:
            best_total, best = total, slice(start, stop)
    return best


def _shape(rows: FittedRows, run: slice, is_above: bool) -> str:
    """Name what the data do in a run."""
    values, reaches_end = rows.values[run], run.stop == len(rows)
    first, middle, last = (float(third.mean()) for third in np.array_split(values, 3))
    if is_above and run.start <= rows.expected.argmax() < run.stop and not reaches_end and middle >= max(first, last):
        return "peak"
    if is_above and middle > max(first, last):
        return "wave"
    if not is_above and middle < min(first, last):
        return "trough"
    if max(first, last) < _RUN_FACTOR * min(first, last):
        return "plateau"
    return "rise" if last > first else "fall"


def too_little_noise(study: Study, rows: FittedRows) -> Departure | None:
    outside, change = int(np.sum(np.abs(rows.residuals) > 1.96)), advice.more_noise(study, rows.series)
    if change is None or outside < max(3, 0.12 * len(rows)):
        return None
    finding = f"{rows.name!r} scatters more than its noise allows: {outside} of {len(rows)} rows lie outside the band."
    return Departure("scatter", finding, (change,), rows.name)


def out_of_proportion(study: Study, all_rows: Sequence[FittedRows]) -> Departure | None:
    """Return the pair of series whose misses differ the most over some part of the span. Alike, they are a wave's."""
    worst_gap, worst = np.log(_PROPORTION_FACTOR), None
    for one, other in itertools.combinations(_furthest_off(all_rows), 2):
        start, end = max(one.times[0], other.times[0]), min(one.times[-1], other.times[-1])
        edges = np.linspace(start, end, 5)
        for span in [(start, end), *itertools.pairwise(edges)]:
            inside = [(rows.times >= span[0]) & (rows.times <= span[1]) for rows in (one, other)]
            if min(marked.sum() for marked in inside) < 3:
                continue
            gap = np.log(one.ratio(inside[0]) / other.ratio(inside[1]))
            error = np.hypot(_error_of_total(one, inside[0]), _error_of_total(other, inside[1]))
            if abs(gap) > max(worst_gap, _RUN_SDS * error):
                worst_gap, worst = abs(gap), (one, other, inside[1], float(np.exp(-gap)))
    if worst is None:
        return None
    one, other, marked, ratio = worst
    first, *_, last = 2 * np.flatnonzero(marked).tolist()
    finding = (
        f"The model cannot keep {other.name!r} in proportion to {one.name!r}: {other.when(first, last)}, their ratio "
        f"is {against(ratio)} the model's."
    )
    lever, others_lever = (levers.scale_parameter(study, rows.series) for rows in (other, one))
    if lever is None:
        lever, ratio = others_lever, 1 / ratio
    changes = advice.estimate(study, lever, ratio), advice.vary(study, lever, other.series)
    return other.departure("proportion", finding, first, last, *changes)


def _furthest_off(all_rows: Sequence[FittedRows]) -> list[FittedRows]:
    """Of many series, such as the bands of one by stratum, keep those furthest above the model and below it."""
    ranked = sorted(all_rows, key=lambda rows: rows.ratio(slice(None)))
    names = {rows.name for rows in (*ranked[:_MOST_ON_A_SIDE], *ranked[-_MOST_ON_A_SIDE:])}
    return [rows for rows in all_rows if rows.name in names]


def _error_of_total(rows: FittedRows, marked: NDArray) -> float:
    """Return the sd of the logarithm of these rows' total."""
    weights = np.abs(rows.expected[marked]) + rows.floor
    return float(np.linalg.norm(weights * rows.scatter[marked]) / weights.sum())


def susceptible_run_out(
    study: Study, rows: FittedRows, times: NDArray, states: Mapping[str, NDArray]
) -> Departure | None:
    """The model has few left to infect, and the data go on above it. ``states`` are arrays of [draw, time]."""
    model = study.model
    for state in dict.fromkeys(name for flow in levers.infections(model) for name in levers.sources_of(model, flow)):
        path = np.median(states[state], axis=0)
        left = path / np.maximum(np.maximum.accumulate(path), 1e-300)
        if path.max() <= 0 or left[path.argmax() :].min() > _RUN_OUT:
            continue
        time = times[(left <= _RUN_OUT) & (path.argmax() <= np.arange(len(times)))][0]
        later = np.flatnonzero(rows.times >= time)
        if len(later) < 2 or max(rows.ratio(later), rows.ratio(slice(None))) < _RUN_FACTOR:
            continue
        finding = (
            f"The model runs out of susceptible people: {model.strata.element_of(state)} is halved by "
            f"{study.clock.label(time)}, falls to {percentage(left[path.argmax() :].min())}, and {rows.name!r} "
            "needs more. The population, or the share that is reported, may be too small."
        )
        changes = []
        reported = levers.reporting_parameter(study, rows.series)
        is_alone = len(study.series) == 1  # beside another series, its share is a matter of their proportion
        if is_alone and reported and reported not in study.curves and (share := model.inputs[reported]) < 0.5:
            changes.append(advice.with_range(study, reported, share, min(30 * share, 1), f"raise {reported}"))
        if (name := levers.population_parameter(model, state)) is not None and name == name_for_users(name):
            size = model.inputs[name]
            changes.append(advice.with_range(study, name, size, 100 * size, f"check {name}, or estimate it"))
        return rows.departure("susceptible run out", finding, later[0], later[-1], *changes)
    return None
