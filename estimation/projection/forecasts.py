"""Forecasts of a study's series, as they would be observed, in the forecast hubs' table format."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.projection.averages import WHAT_IF, statistical_samples, write_beside
from estimation.projection.coming_periods import as_reportable, draws_with_changes, share_warnings, with_coming_periods
from estimation.projection.extinction import chance_nobody_infected, importing_transitions
from estimation.projection.fits import Fit, load_fit
from estimation.projection.forecast_samples import Forecast, averaged, in_windows, only_of, totals_added
from estimation.projection.paths import noise_settings, solve_paths
from estimation.projection.series_totals import series_totals
from estimation.projection.windows import (
    Window,
    clock_for_weeks,
    edges_of_windows,
    forecast_origin,
)
from estimation.results.formats import table_text
from estimation.results.results import ResultsSource, read_results
from estimation.study.study import Study
from simulators.errors import InputError
from simulators.file_systems import is_within
from simulators.files import writing
from simulators.language.strata.repeats import said_once
from simulators.seeds import chosen_seed

_SAMPLES, _FEWEST_SAMPLES = 4000, 1000
_MOST_MEANS_KEPT = 8_000_000
_MOST_PERIODS = 1000


def has_forecast(study: Study) -> bool:
    """Of all kinds of data, only a series has periods that are yet to come."""
    return bool(study.series)


def usual_horizon(study: Study) -> float:
    """Four weeks or four periods, whichever is longer, but at most half the data's span or one period."""
    spacing = max(series.latest_spacing for series in study.series)
    usual = max(min(max(28 / study.clock.days_per_unit, 4.1 * spacing), study.end / 2), 1.05 * spacing)
    return min(usual, _MOST_PERIODS * min(series.latest_spacing for series in study.series))


def forecast(
    fit: Fit | ResultsSource,
    horizon: float | None = None,
    seed: int | None = None,
    *,
    values: Mapping[str, float] | None = None,
    location: str | None = None,
    output: str | os.PathLike[str] | None = None,
    period_ends: Mapping[str, NDArray] | None = None,
    window: int | None = None,
    week_ends: str | None = None,
    window_edges: Mapping[str, NDArray] | None = None,
    model_alone: bool = False,
) -> Forecast:
    """Forecast what each series will report, for the ``horizon`` after the end of the data.

    The horizon is in the model's unit of time, and a period is forecast if it ends within it.

    A random walk keeps walking, autocorrelated errors go on from the last one, and controls stay at their baselines.
    A stochastic study goes on from its filtered state, with chance.

    Parameters
    ----------
    fit
        A fit, the results of :func:`epicalib.run`, or their folder.
    seed
        By default the study's own.
    values
        Numbers for parameters or controls, which hold from the end of the data.
    location
        For the table's column of that name. By default the region, or else the study's name.
    output
        A CSV file to write the table to.
    period_ends
        For a series, the model times at which its coming periods end. By default it goes on in its latest period.
    window
        Give totals over this many days, or units of model time if there are no dates. Each draw's periods are added to
        what has been observed of the window. A level is read on the window's last day.
    week_ends
        The day of the week on which each window ends, such as ``"saturday"``. By default they follow the data.
    window_edges
        In place of ``horizon`` and ``window``: for each series that is wanted, the model times that bound its windows.
    model_alone
        Give the model's own forecast, where the study asks for its average with a statistical one. So do ``values``.
        Beside the ``output`` of an average goes the model's own, with "_model" added to the name.

    Returns
    -------
    Forecast
        Samples of what would be reported, noise included. Its ``table()`` has their quantiles. A series with
        ``out_of`` is forecast as a share, out of its recent denominators' median. After the bands of a series by
        stratum comes their total, such as ``sum(cases)``.
    """
    if not isinstance(fit, Fit):
        results = read_results(fit)
        refuse_to_overwrite(results.folder, output)
        fit = load_fit(results)
    fit = replace(fit, changes={**fit.changes, **(values or {})})
    model = fit.unknowns.study.model.with_values(fit.changes, "values")
    study, seed = fit.unknowns.study, chosen_seed(fit.unknowns.study.seed if seed is None else seed)
    if not has_forecast(study):
        raise InputError.at(study.file, "the study has no series to forecast.", "Use `Fit.simulate` for its states.")
    wanted = Window.read(window, week_ends, study.clock)
    if horizon is None:
        horizon = usual_horizon(study) if wanted is None else max(usual_horizon(study), 1.02 * wanted.span(study))
    shortest = min(series.latest_spacing for series in study.series)
    if not 0 < horizon <= _MOST_PERIODS * shortest:
        raise InputError.at(
            "horizon", f"{horizon:g} is not above 0 and within {_MOST_PERIODS:,} periods.", "Correct it."
        )
    horizon += forecast_origin(study) - study.end
    edges, of_windows = window_edges, list[str]()
    if edges is None and wanted is not None:
        clock, of_dates = clock_for_weeks(study, study.series, wanted.last_weekday)
        study = replace(study, clock=clock)
        edges, left_out = edges_of_windows(study, wanted, study.end + horizon)
        of_windows = [*of_dates, *left_out]
    totals, asked = series_totals(study), edges
    if edges is not None:
        edges = {
            band.name: edges[total.name] for total in totals if total.name in edges for band in total.bands
        } | dict(edges)
        horizon = max(1.05 * shortest, *(times[-1] - study.end for times in edges.values()))
    given_ends = period_ends or {}
    extended = [
        with_coming_periods(series, study.clock, study.end + horizon, given_ends.get(series.name))
        for series in study.series
    ]
    if all(series.times[-1] <= study.end + 1e-9 for series in extended):
        cause = f"no period ends within {horizon:g} {study.model.time_unit}s: the shortest is {shortest:g} long."
        raise InputError.at("horizon", cause, f"Give the horizon in {study.model.time_unit}s.")
    until, rng = max(series.times[-1] for series in extended), np.random.default_rng([seed, 3])
    count = _sample_count(study, extended)
    rows, draws = fit.rows(count, seed), draws_with_changes(fit, count, until, seed)
    thetas, history = fit.thetas[rows], fit.paths_of(rows)
    paths = solve_paths(fit.unknowns, thetas, draws, extended, np.array([until]), lenient=True, past=history, rng=rng)
    solved = np.all([np.isfinite(means).all(axis=1) for means in paths.means.values()], axis=0)
    if solved.mean() < 0.5:
        raise InputError.at("horizon", "the model cannot be solved that far in most draws.", "Give a shorter one.")
    times, samples, of_shares = {}, {}, []
    for series, original in zip(extended, study.series, strict=True):
        past, means = series.observed(), paths.means[series.name][solved]
        if len(past.times) == len(series.times) or (edges is not None and series.name not in edges):
            continue
        settings = noise_settings(fit.unknowns, series, thetas[solved], draws.take(np.flatnonzero(solved)))
        gaps = series.periods_between(original.spacing)
        drawn = series.noise.sample(
            series.as_reported(means, settings), settings, rng, gaps, known=(past.values, past.upper)
        )
        times[series.name] = series.times[len(past.times) :]
        if series.out_of is None:
            samples[series.name] = as_reportable(past, drawn[:, len(past.times) :], means)
        else:
            samples[series.name] = series.as_shown(drawn)[:, len(past.times) :]
            of_shares += share_warnings(series, series.as_shown(means))
    measured = (model.expand(series.measures.expr) for series in study.series)
    warnings = [*fit.warnings, *paths.warnings, *fit.beyond_the_data(until), *fit.idle_changes(model, *measured)]
    warnings += of_shares
    if not solved.all():
        warnings.append(f"{np.sum(~solved)} of {count:,} draws could not be solved that far, and are left out.")
    result = Forecast(study, times, samples, seed, fit.converged, tuple(warnings), tuple(paths.warnings), location)
    if study.averages_forecasts and not model_alone:
        statistical, notes = (
            ({}, [WHAT_IF]) if fit.changes else statistical_samples(study, times, len(thetas[solved]), seed)
        )
        result = replace(result, statistical_samples=statistical, warnings=(*result.warnings, *notes))
    if edges is not None:
        result = replace(result, warnings=(*result.warnings, *of_windows))
        result = in_windows(result, edges, totals, fit, rows[solved], draws.take(np.flatnonzero(solved)), rng)
    result = totals_added(averaged(result), totals)
    result = replace(result, warnings=tuple(said_once(result.warnings, model.strata.dimensions)))
    if asked is not None:
        result = only_of(result, asked)
    if fit.paths is not None:
        at_horizon = {name: path[solved, 0] for name, path in paths.states.items()}
        result = replace(
            result,
            chance_over=chance_nobody_infected(study, fit.paths.end_states),
            chance_dies_out=chance_nobody_infected(study, at_horizon),
            imports=importing_transitions(study, fit.changed_inputs),
        )
    if output is not None:
        with writing(Path(output)) as stream:
            stream.write(table_text(result.table()))
        if result.averaged:
            model_file, notes = write_beside(Path(output), table_text(result.model_alone().table()))
            result = replace(result, model_file=model_file, warnings=(*result.warnings, *notes))
    return result


def _sample_count(study: Study, extended: Sequence[Series]) -> int:
    """Each sample holds every row of every series, which with many groups would take too much memory."""
    if not study.model.strata.dimensions:
        return _SAMPLES
    return int(np.clip(_MOST_MEANS_KEPT // sum(len(series.times) for series in extended), _FEWEST_SAMPLES, _SAMPLES))


def refuse_to_overwrite(folder: Path | None, output: str | os.PathLike[str] | None) -> None:
    if folder is None or output is None:
        return
    if is_within(Path(output), folder) and Path(output).exists():
        raise InputError.at(str(output), "this is a part of the results, and is left as it is.", "Give another name.")
