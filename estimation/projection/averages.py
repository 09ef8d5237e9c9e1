"""Which of a study's series get a statistical forecast beside the model's, and the average of the two."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.projection.series_totals import series_totals
from estimation.projection.statistical.series_paths import Rows, statistical_paths, why_no_forecast
from estimation.study.study import Study
from simulators.errors import InputError, listed
from simulators.files import writing
from simulators.language.expressions import TIME, evaluate, names_in

WHAT_IF = (
    "With values set, this is a what-if, so it is the model's forecast alone: a statistical one knows nothing of the "
    "change. Compare it with the forecast that `model_alone` gives, and not with the average."
)
_TESTED_DAYS, _TESTED_PERIODS = 56, 8
_TIMES_LOOKED_AT = 200
_JUST_BEFORE = 1e-3


def statistical_samples(
    study: Study, times: Mapping[str, NDArray], count: int, seed: int
) -> tuple[dict[str, NDArray], list[str]]:
    """Return [sample, period] for the periods that end at these ``times``, and warnings of series that have none."""
    until, days = max(float(ends[-1]) for ends in times.values()), study.clock.days_per_unit
    if change := known_change(study, until):
        return {}, [f"The forecast is the model's alone, as {change}, which a statistical forecast cannot know."]
    rows, edges, warnings = {}, {}, []
    totals = [
        total for total in series_totals(study) if total.is_aligned and all(band.name in times for band in total.bands)
    ]
    times = {**times, **{total.name: times[total.bands[0].name] for total in totals}}
    for series in (*study.series, *(total.series for total in totals)):
        of_series = _rows_of(series, days)
        reason = "it is a share" if series.out_of is not None else why_no_forecast(of_series)
        if reason is None:
            rows[series.name] = of_series
        if series.name not in times:
            continue
        if reason is None:
            edges[series.name] = days * np.append(series.observed().times[-1], times[series.name])
        elif any(series is fitted for fitted in study.series):
            warnings.append(f"The forecast of {series.name!r} is the model's alone, and no average, as {reason}.")
    if not edges:
        return {}, warnings
    far = [
        name for name in edges if np.ptp(edges[name]) > 1.05 * max(_TESTED_DAYS, _TESTED_PERIODS * rows[name].period)
    ]
    if far:
        warnings.append(
            f"The statistical half of the forecast of {listed(map(repr, far))} is made for a few weeks or periods "
            "ahead. For the course of a whole epidemic, use `model_alone`."
        )
    return statistical_paths(rows, edges, count, np.random.default_rng([seed, 4])), warnings


def quantile_average(model: NDArray, statistical: NDArray) -> NDArray:
    """Return [sample, period] whose every quantile is the mean of those of the two. Counts stay whole.

    Each of the model's samples is paired with the statistical one of the same rank, so a row is still a path.
    """
    paired = np.empty(model.shape)
    np.put_along_axis(paired, np.argsort(model, axis=0, kind="stable"), np.sort(statistical, axis=0), axis=0)
    average = (model + paired) / 2
    return average if np.any(model % 1) or np.any(statistical % 1) else np.round(average)


def write_beside(output: Path, table: str) -> tuple[Path | None, list[str]]:
    """Write the model's own ``table`` beside the average's file. Return where, or a warning of why not.

    The user did not name this file, so only an earlier forecast is replaced.
    """
    if not output.is_file() or output.is_symlink():  # such as standard output
        return None, []
    path = output.with_stem(f"{output.stem}_model")
    try:
        if path.exists() and not path.read_bytes().startswith(table.splitlines()[0].encode()):
            return None, [f"The model's own forecast is not written, as {path} holds something else."]
        with writing(path) as stream:
            stream.write(table)
    except OSError, InputError:
        return None, [f"The model's own forecast is not written, as {path} cannot be."]
    return path, []


def known_change(study: Study, until: float) -> str | None:
    """Say what the study tells the model will change between the end of the data and ``until``, if anything."""
    times = np.linspace(study.end - _JUST_BEFORE, until - _JUST_BEFORE, _TIMES_LOOKED_AT)
    for name, driver in study.drivers.items():
        corners = driver.curve.times[(driver.curve.times > times[0]) & (driver.curve.times < times[-1])]
        if np.ptp(driver.curve.at(np.append(times, corners + _JUST_BEFORE / 2))) > 0:
            return f"the study says how {name} will change"
    model = study.model
    for expression in (*model.rates.values(), *(model.expand(series.measures.expr) for series in study.series)):
        if TIME not in expression.free_symbols:
            continue
        for switch in _switches(expression):
            names = set(names_in(switch))
            if TIME.name in names and names <= {TIME.name, *model.inputs} and not switch.has(sp.sin, sp.cos):
                signs = np.sign(evaluate(switch, {**model.inputs, TIME.name: times}))
                if np.min(signs) < 0 < np.max(signs):
                    return "the study has a rate that changes at a set time after the data"
    return None


def _switches(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Yield what changes its sign at a step, at a ramp's end, or in the middle of a smooth change."""
    for choice in expression.atoms(sp.Min, sp.Max):
        for first, second in itertools.combinations(choice.args, 2):
            yield first - second
    for function in expression.atoms(sp.exp, sp.tanh, sp.Abs):
        yield function.args[0]


def _rows_of(series: Series, days_per_unit: float) -> Rows:
    return Rows(
        starts=series.starts * days_per_unit,
        ends=series.times * days_per_unit,
        values=series.best_guesses,
        period=series.latest_spacing * days_per_unit,
        is_level=not series.counts_events,
        are_counts=not np.any(series.observed().values % 1),
    )
