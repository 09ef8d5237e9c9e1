"""The data beside what the priors and the fitted model predict, and warnings where they disagree."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import binom, pearsonr

from estimation.inference.unknowns import Unknowns
from estimation.observations.series.series import Series
from estimation.projection.paths import FittedPaths, follow
from estimation.reading.periods import NAMED_PERIODS
from simulators.bands import band

_LEAST_SAMPLES = 2000
_PRIOR_DRAWS = 400
_SURPRISING = 1e-3
_STREAKY = 0.3
_FAR_OFF = 0.25  # as a share of the data's size


@dataclass
class Predictive:
    """``table`` has the model's median, the band that should hold 95% of observations, and their residuals.

    Where errors are autocorrelated, the band and the residual are one step ahead, given the observation before.
    A residual is the normal score of the observation's rank in its prediction.
    """

    parts: list[pd.DataFrame] = field(default_factory=list)
    checks: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat(self.parts, ignore_index=True)

    def add(
        self, name: str, times: NDArray, ranges: tuple[NDArray, NDArray], means: NDArray, samples: NDArray, **facts: Any
    ) -> NDArray:
        """``ranges`` are the least and the most that each observation allows. Return the residuals."""
        (least, most), predicted = ranges, band(samples)
        ranks = ((samples < least).sum(axis=0) + (samples <= most).sum(axis=0) + 1) / (2 * len(samples) + 2)
        residuals, exact = np.where(np.isnan(least), np.nan, ndtri(ranks)), least == most
        columns = {"series": name, "time": times, "observed": np.where(exact, least, np.nan)}
        columns |= {"expected": np.median(means, axis=0), "lower": predicted["lower"], "upper": predicted["upper"]}
        columns |= {"residual": residuals, "suppressed_up_to": np.where(exact, np.nan, most)}
        self.parts.append(pd.DataFrame(columns))
        inside = (most >= predicted["lower"]) & (least <= predicted["upper"])
        self.checks[name] = {**facts, "points": int(np.sum(~np.isnan(least))), "inside": int(inside.sum())}
        return residuals


def predict(paths: FittedPaths, rng: np.random.Generator) -> Predictive:
    study, found = paths.unknowns.study, Predictive()
    repeated = np.tile(np.arange(len(paths.thetas)), -(-_LEAST_SAMPLES // len(paths.thetas)))
    for series in study.series:
        means, noise = paths.means[series.name], series.noise
        settings = paths.unknowns.settings_of(series, paths.thetas[repeated])
        gaps, stepwise = series.periods_between(), noise.is_autocorrelated
        samples = noise.sample(means[repeated], settings, rng, gaps, known=(series.values, series.upper))
        facts = {"description": series.description or series.name, "fitted": True, "one_step_ahead": stepwise}
        facts["unit"] = _unit(series)
        if series.cumulative and not re.search(r"\b(new|daily|weekly|a (day|week|month|year))\b", series.description):
            facts["description"] = f"the gain in {series.description or series.name}"
        residuals = found.add(series.name, series.times, (series.values, series.upper), means, samples, **facts)
        found.warnings += noise.warnings(series.name, series.observed().values, settings)
        found.warnings += _misfit(series, np.median(means, axis=0), residuals, found.checks[series.name])
    for stays in study.stays:
        if stays.calendar:
            # The number in a state with independent arrivals and stays is close to Poisson about the ODE.
            kept = (paths.times >= stays.start) & (paths.times <= stays.end)
            means, times = np.maximum(paths.states[stays.state][:, kept], 0.0), paths.times[kept]
            label = stays.description or f"{stays.state}, counted from the stays {stays.name}"
            name, observed = f"{stays.name} (in {stays.state})", stays.occupancy(times).astype(float)
            found.add(
                name, times, (observed, observed), means, rng.poisson(means[repeated]), description=label, fitted=False
            )
    return found


def _unit(series: Series) -> str:
    if np.any(series.observed().values % 1):
        return "value"
    return (
        f"number a {series.period if series.period in NAMED_PERIODS else 'period'}"
        if series.counts_events
        else "number"
    )


def _misfit(series: Series, curve: NDArray, residuals: NDArray, check: dict[str, Any]) -> list[str]:
    points, inside, warnings = check["points"], check["inside"], []
    opening, stepwise = f"The model does not fit {series.name!r}", check["one_step_ahead"]
    if binom.cdf(inside, points, 0.95) < _SURPRISING and inside < 0.92 * points:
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
    seen = ~np.isnan(series.exact_values)
    size = np.abs(series.values[seen]).sum()
    check["relative_error"] = float(np.abs(series.values - curve)[seen].sum() / size) if size else None
    if size and (stepwise or not warnings) and _strays(series.values[seen], curve[seen]):
        warnings.append(
            f"{opening}: its own curve misses the data by {check['relative_error']:.0%} on average, and the noise "
            "takes up the rest. Check the values that were fixed and the initial state, or let a rate vary with time."
        )
    if not warnings and _opposed(series.values[seen], curve[seen]):
        warnings.append(
            f"{opening}: its curve rises as the data fall, or falls as they rise. Let a rate vary with time."
        )
    check["fits"] = not warnings
    return warnings


def _opposed(values: NDArray, curve: NDArray) -> bool:
    """A short series can show this, where it has too few points for the other tests."""
    if len(values) < 6 or not 0 < np.ptp(values) < 10 * np.ptp(curve):
        return False
    return bool(pearsonr(values, curve, alternative="less").pvalue < _SURPRISING)


def _strays(values: NDArray, curve: NDArray) -> bool:
    """Whether the misses are large, and much larger than the data's scatter from one row to the next."""
    if len(values) < 8:
        return False
    misses = values - curve
    return bool(np.abs(misses).sum() > max(_FAR_OFF * np.abs(values).sum(), 1.5 * np.abs(np.diff(misses)).sum()))


def predict_from_priors(unknowns: Unknowns, rng: np.random.Generator) -> Predictive:
    """Set the data beside what the priors alone would give."""
    study, found = unknowns.study, Predictive()
    thetas = unknowns.from_priors(_PRIOR_DRAWS, rng)
    every_mean = follow(unknowns, thetas, unknowns.model_draws(thetas), study.series, np.zeros(1), lenient=True)[1]
    for series in study.series:
        solved = np.isfinite(every_mean[series.name]).all(axis=1)
        if solved.sum() < 20:
            continue
        means = every_mean[series.name][solved]
        with np.errstate(all="ignore"):
            samples = series.noise.sample(
                means, unknowns.settings_of(series, thetas[solved]), rng, series.periods_between()
            )
        found.add(
            series.name, series.times, (series.values, series.upper), means, samples, unsolved=int(np.sum(~solved))
        )
        if (check := found.checks[series.name])["inside"] < check["points"] / 2:
            found.warnings.append(
                f"The priors did not expect these data: {check['points'] - check['inside']} of {check['points']} "
                f"points of {series.name!r} lie outside the band that they give. Check the priors and fixed values."
            )
    return found
