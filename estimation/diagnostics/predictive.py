"""The data beside what the priors and the fitted model predict, and warnings where they disagree."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr, ndtri, stdtr

from estimation.diagnostics.predicted_totals import PredictedTotals
from estimation.inference.unknowns import Unknowns
from estimation.observations.noise.family import SHARE
from estimation.observations.path_observation import PathObservation
from estimation.observations.predictions import FittedDraws, Prediction
from estimation.projection.paths import FittedPaths, noise_settings, solve_paths
from estimation.projection.series_totals import TOO_NARROW
from simulators.bands import band
from simulators.language.expressions import TIME, evaluate_all
from simulators.language.strata.names import array_of, name_for_users

_LEAST_SAMPLES = 2000
_PRIOR_DRAWS = 400
_SURPRISING = 1e-3
_STREAKY = 0.3
_FAR_OFF = 0.25  # as a share of the data's size
_WIDE_BAND = 25.0  # its top over its bottom: that of a negative binomial with a dispersion of a half
_LARGE_COUNT = 20
_WILD = 4.0  # widths of the band beyond its edge
_MADE_UP, _BEYOND_CHANCE = 1.5, 30  # a factor, and events


@dataclass
class Predictive:
    """``table`` has the model's median, the band that should hold 95% of observations, and their residuals.

    Under a filter or autocorrelated errors, the band and the residual are one step ahead, given the rows before.
    A residual is the normal score of the observation's rank in its prediction. A row that is ``incomplete`` has its
    count under ``reported_so_far``, and a band for what that will come to. A mere lower bound has no residual.
    """

    parts: list[pd.DataFrame] = field(default_factory=list)
    checks: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat(self.parts, ignore_index=True)

    def add(self, prediction: Prediction, facts: dict[str, Any]) -> NDArray:
        """Add its rows to the table, and its check with these ``facts``. Return the residuals."""
        incomplete, samples = prediction.incomplete, prediction.samples
        least, most = np.where(incomplete, np.nan, [prediction.least, prediction.most])
        predicted, is_exact = band(samples), least == most
        residuals, inside = _residuals(prediction.so_far or prediction)
        columns = {
            "series": prediction.name,
            "time": prediction.times,
            "observed": np.where(is_exact, least, np.nan),
            "expected": np.median(prediction.means, axis=0),
            "lower": predicted["lower"],
            "upper": predicted["upper"],
            "residual": residuals,
            "suppressed_up_to": np.where(is_exact, np.nan, most),
            "incomplete": incomplete,
            "reported_so_far": np.where(incomplete, prediction.least, np.nan),
        }
        if prediction.lengths is not None:
            columns["periods"] = prediction.lengths
        if prediction.out_of is not None:
            columns["out_of"] = np.where(np.isnan(least), np.nan, prediction.out_of)
        self.parts.append(pd.DataFrame(columns))
        self.checks[prediction.name] = {**facts, "points": int(np.sum(~np.isnan(residuals))), "inside": inside}
        return residuals


def _residuals(prediction: Prediction) -> tuple[NDArray, int]:
    """Return each row's, and how many rows lie in the band."""
    samples, predicted = prediction.samples, band(prediction.samples)
    least, most = np.where(prediction.incomplete, np.nan, [prediction.least, prediction.most])
    ranks = ((samples < least).sum(axis=0) + (samples <= most).sum(axis=0) + 1) / (2 * len(samples) + 2)
    inside = (most >= predicted["lower"]) & (least <= predicted["upper"])
    return np.where(np.isnan(least), np.nan, ndtri(ranks)), int(inside.sum())


def predict(paths: FittedPaths, rng: np.random.Generator) -> Predictive:
    unknowns, predictive = paths.unknowns, Predictive()
    repeated = np.tile(np.arange(len(paths.thetas)), math.ceil(_LEAST_SAMPLES / len(paths.thetas)))
    one_step_ahead = {} if paths.past is None else paths.past.signals
    totals = PredictedTotals(unknowns.study)
    for observation in unknowns.study.observations:
        if isinstance(observation, PathObservation):
            settings = noise_settings(unknowns, observation, paths.thetas[repeated], paths.draws.take(repeated))
        else:
            settings = unknowns.settings_of(observation, paths.thetas[repeated])
        predictive.warnings += _share_above_one(observation.name, settings.get(SHARE, 0.0))
        draws = FittedDraws(paths.times, paths.states, paths.means, repeated, settings, one_step_ahead)
        prediction = observation.posterior_predictive(draws, rng)
        if prediction is None:
            continue
        if one_step_ahead and totals.has_band(observation.name):
            # A filter's predictions are drawn for each band apart, so their sum would be too narrow.
            totals.add(observation.posterior_predictive(replace(draws, one_step_ahead={}), rng) or prediction)
        else:
            totals.add(prediction)
        facts: dict[str, Any] = {"description": prediction.description, "fitted": prediction.fitted}
        if prediction.fitted:
            facts |= {"one_step_ahead": prediction.one_step_ahead, "unit": prediction.unit}
        residuals = predictive.add(prediction, facts)
        predictive.warnings += prediction.warnings
        if prediction.fitted:
            predictive.warnings += _misfit(
                prediction.so_far or prediction, residuals, predictive.checks[prediction.name]
            )
    for total in totals:
        facts = {"description": total.description, "one_step_ahead": total.one_step_ahead, "unit": total.unit}
        predictive.add(total, facts | {"fitted": False})
        predictive.warnings += _narrow_total(total.name, predictive.checks)
    for flow, excess in _made_up_events(paths).items():
        predictive.warnings.append(
            f"The model does not fit: its filter follows the data only by making up events, and counts {excess:.1f} "
            f"times the {name_for_users(flow)!r} that its states give. The population, or the share reported, may be "
            "too small."
        )
        for observation in unknowns.study.path_observations:
            if flow in observation.measures.names and observation.name in predictive.checks:
                predictive.checks[observation.name]["fits"] = False
    return predictive


def _narrow_total(name: str, checks: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Each band's noise is taken to be its own. What moves them all at once shows only in their total."""
    points, inside = checks[name]["points"], checks[name]["inside"]
    bands_fit = all(check.get("fits", True) for band, check in checks.items() if array_of(band) == array_of(name))
    if not (bands_fit and bdtr(inside, points, 0.95) < _SURPRISING and inside < 0.92 * points):
        return []
    return [
        f"{TOO_NARROW}: only {inside} of {points} points of {name!r} lie in its 95% band. So the total's intervals, "
        "and those of what the groups share, are too narrow. Let a rate or a share reported vary with time."
    ]


def _made_up_events(paths: FittedPaths) -> dict[str, float]:
    """Return each counted transition's events over the integral of its rate, where that is far above 1.

    A filter moves a count towards the data even where no path of the states could give so many.
    """
    if paths.past is None:
        return {}
    model, times, excesses = paths.unknowns.study.model, paths.times, {}
    known = {**model.inputs, **paths.draws.at(times), **paths.states, TIME.name: times}
    all_rates = evaluate_all((model.rates[flow] for flow in paths.past.totals), known)
    for (flow, totals), rate in zip(paths.past.totals.items(), all_rates, strict=True):
        rates = np.broadcast_to(rate, totals.shape)
        excess = float(np.median(totals[:, -1] / (np.trapezoid(np.maximum(rates, 0), times) + _BEYOND_CHANCE)))
        if excess > _MADE_UP:
            excesses[flow] = excess
    return excesses


def _share_above_one(name: str, shares: NDArray | float) -> list[str]:
    """The moment filter does not hold binomial noise's share below 1. The ``shares`` may be [draw, row]."""
    highest = np.quantile(np.atleast_2d(shares).max(axis=1), 0.975)
    if highest <= 1:
        return []
    return [
        f"The share of {name!r} that is seen reaches {highest:.3g} in this fit, but "
        "under binomial noise it is a chance, and at most 1. Give it a Beta prior, or check the population."
    ]


def _misfit(prediction: Prediction, residuals: NDArray, check: dict[str, Any]) -> list[str]:
    """Return the warnings, and add the figures behind them to the ``check``."""
    points, inside, warnings = check["points"], check["inside"], []
    opening, stepwise = f"The model does not fit {prediction.name!r}", prediction.one_step_ahead
    if bdtr(inside, points, 0.95) < _SURPRISING and inside < 0.92 * points:
        warnings.append(
            f"{opening}: only {inside} of {points} points lie in the 95% band. "
            "Do not rely on the intervals. Allow more noise, or let a rate vary with time."
        )
    # Normal scores would stress the tails; ranks within the prediction treat every point alike.
    ranks = np.tanh(0.8 * residuals[~np.isnan(residuals)])
    if ranks @ ranks > 0:
        correlation = check["residual_correlation"] = float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
        if correlation > max(0.6 if stepwise else _STREAKY, 3.1 / np.sqrt(points)):
            warnings.append(
                f"{opening} well: the data stay above or below it for long runs (successive errors correlate by "
                f"{correlation:.2f}), so the intervals are too narrow. Let a rate vary with time"
                + ("." if stepwise else ", or set autocorrelated = true.")
            )
    # Noise that is wide or autocorrelated enough holds any data, so the curve itself is judged too.
    is_exact = (prediction.least == prediction.most) & ~prediction.incomplete
    values, curve = prediction.least[is_exact], np.median(prediction.means, axis=0)[is_exact]
    samples = prediction.samples[:, is_exact]
    if prediction.lengths is not None:  # the step from days to weeks is no trend
        values, curve, samples = (numbers / prediction.lengths[is_exact] for numbers in (values, curve, samples))
    size = np.abs(values).sum()
    check["relative_error"] = float(np.abs(values - curve).sum() / size) if size else None
    if size and (stepwise or not warnings) and _misfits_systematically(values, curve):
        warnings.append(
            f"{opening}: its own curve misses the data by {check['relative_error']:.0%} on average, and the noise "
            "takes up the rest. Check the values that were fixed and the initial state, or let a rate vary with time."
        )
    if not warnings and _opposed(values, curve):
        warnings.append(
            f"{opening}: its curve rises as the data fall, or falls as they rise. Let a rate vary with time."
        )
    if stepwise and not warnings:
        warnings += _follows_by_noise(opening, values, np.median(samples, axis=0))
    check["fits"] = not warnings
    if stepwise and (factor := _band_factor(prediction.least[is_exact], prediction.samples[:, is_exact])):
        check["band_factor"] = factor
    if wild_rows := _wild_rows(prediction.least[is_exact], prediction.samples[:, is_exact]):
        check["wild_rows"] = wild_rows
    if not warnings and wild_rows:
        warnings.append(
            f"{prediction.name!r} passes the checks, but for {wild_rows} of its {points} rows, which no noise of this "
            "size could give. So few rows can still pull the estimates."
        )
    elif not warnings and not is_sound(check):
        warnings.append(
            f"{prediction.name!r} passes the checks only by its wide noise: one step ahead, the top of the 95% band is "
            f"usually {check['band_factor']:,.0f} times its bottom. The model explains little, and forecasts as widely."
        )
    return warnings


def is_sound(check: Mapping[str, Any]) -> bool:
    """Whether a series passes its checks, with no wild row, and not by a band so wide that anything would."""
    return check.get("fits") is not False and not check.get("wild_rows") and check.get("band_factor", 0) <= _WIDE_BAND


def _wild_rows(values: NDArray, samples: NDArray) -> int:
    """Count those far outside the band, and outside every sample too, since a noise may have heavy tails."""
    if len(values) < 8:
        return 0
    least, lower, upper, most = np.quantile(samples, [0, 0.025, 0.975, 1], axis=0)
    reach = _WILD * (upper - lower + _floor(values))
    return int(np.sum((values < np.minimum(lower - reach, least)) | (values > np.maximum(upper + reach, most))))


def _band_factor(values: NDArray, samples: NDArray) -> float | None:
    """Return the band's top over its bottom at the median row, among those too large for chance alone to widen it."""
    if len(values) < 8:
        return None
    lower, median, upper = np.quantile(samples, [0.025, 0.5, 0.975], axis=0)
    floor = _floor(values)
    is_large = median >= _LARGE_COUNT * floor
    if is_large.sum() < 8 or values.min() < 0:
        return None
    return float(np.median(upper[is_large] / np.maximum(lower[is_large], floor)))


def _floor(values: NDArray) -> float:
    """Return the least value that is worth telling from zero."""
    return float(0.02 * np.abs(values).mean()) if np.any(values % 1) else 1.0


def _follows_by_noise(opening: str, values: NDArray, predicted: NDArray) -> list[str]:
    """A filter's curve follows any data, given noise enough. Then it predicts a row worse than the last row does."""
    if len(values) < 15 or values.min() < 0:
        return []
    logs, predicted_logs = (np.log(np.maximum(numbers, 0) + _floor(values)) for numbers in (values, predicted))
    error, error_of_last_row = np.abs(logs - predicted_logs)[1:].mean(), np.abs(np.diff(logs)).mean()
    if error <= max(_FAR_OFF, 1.5 * error_of_last_row):
        return []
    return [
        f"{opening}: it follows the data only by its noise. One step ahead it is usually off by {np.expm1(error):.0%}, "
        f"where merely repeating the last row is off by {np.expm1(error_of_last_row):.0%}."
    ]


def _opposed(values: NDArray, curve: NDArray) -> bool:
    """A short series can show this, where it has too few points for the other tests."""
    if len(values) < 6 or not 0 < np.ptp(values) < 10 * np.ptp(curve):
        return False
    correlation, freedom = np.corrcoef(values, curve)[0, 1], len(values) - 2
    with np.errstate(divide="ignore"):
        t_statistic = correlation * np.sqrt(freedom / (1 - correlation**2))
    return bool(stdtr(freedom, t_statistic) < _SURPRISING)


def _misfits_systematically(values: NDArray, curve: NDArray) -> bool:
    """Whether the misses are large, and much larger than the data's scatter from one row to the next.

    A handful of events can fall far short of the curve by chance alone.
    """
    if len(values) < 8:
        return False
    misses = values - curve
    by_chance = 0.0 if np.any(values % 1) else 3 * np.sqrt(np.abs(curve).sum())
    return bool(
        np.abs(misses).sum() > max(_FAR_OFF * np.abs(values).sum(), by_chance, 1.5 * np.abs(np.diff(misses)).sum())
    )


def predict_from_priors(unknowns: Unknowns, rng: np.random.Generator) -> Predictive:
    """Set the data beside what the priors alone would give."""
    observations, predictive = unknowns.study.path_observations, Predictive()
    thetas = unknowns.from_priors(_PRIOR_DRAWS, rng)
    draws = unknowns.model_draws(thetas)
    paths = solve_paths(unknowns, thetas, draws, observations, np.zeros(1), lenient=True, rng=rng)
    totals = PredictedTotals(unknowns.study)
    for observation in observations:
        name = observation.name
        solved = np.isfinite(paths.means[name]).all(axis=1)
        if solved.sum() < 20:
            continue
        means = paths.means[name][solved]
        with np.errstate(all="ignore"):
            settings = noise_settings(unknowns, observation, thetas[solved], draws.take(np.flatnonzero(solved)))
            samples = observation.sample(means, settings, rng)
        prediction = observation.prediction(means, samples)
        predictive.add(prediction, {"unsolved": int(np.sum(~solved))})
        totals.add(prediction)
        points, inside = predictive.checks[name]["points"], predictive.checks[name]["inside"]
        if inside < points / 2:
            predictive.warnings.append(
                f"The priors did not expect these data: {points - inside} of {points} points of {name!r} lie outside "
                "the band that they give. Check the priors and fixed values."
            )
    for total in totals:
        predictive.add(total, {"unsolved": len(thetas) - len(total.samples)})
    return predictive
