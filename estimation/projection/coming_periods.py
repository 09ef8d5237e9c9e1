"""A series beyond its last row: its periods, the inputs that then hold, and what could be reported in them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise.beta_binomial import RECENT_PERIODS
from estimation.observations.series.measures import is_difference
from estimation.observations.series.series import Series
from estimation.projection.fits import Fit
from estimation.reading.periods import NAMED_PERIODS, later_edges
from estimation.reading.times import DAY, Clock
from simulators.errors import InputError, listed
from simulators.inputs import Curve, Draws
from simulators.language.expressions import names_in
from simulators.language.strata.names import split_name

_ROUNDING = 1e-6


def share_warnings(series: Series, shares: NDArray) -> list[str]:
    """``shares`` are the model's, as [draw, row]."""
    assert series.out_of is not None
    warnings = [
        f"{series.name!r} is forecast as a share, from 0 to 1. Its future denominators are unknown, so each is taken "
        f"to be {series.out_of[-1]:,.0f}, the median of the last {RECENT_PERIODS} in {series.denominator_column!r}. "
        "With fewer, it will scatter more."
    ]
    if (beyond := np.mean((shares > 1 + _ROUNDING).any(axis=1))) > 0.025:
        warnings.append(
            f"In {beyond:.0%} of the draws, the share that {series.name!r} measures passes 1, and is cut off there. "
            "Write 'measures' so that it cannot, as in \"x / (1 + x)\"."
        )
    return warnings


def as_reportable(past: Series, samples: NDArray, means: NDArray) -> NDArray:
    """Under continuous noise, counts are still whole, and what cannot be negative is not."""
    are_counts = not np.any(past.values % 1)
    if is_difference(past.measures.expr):
        can_be_negative = past.values.min() < 0 or means.min() < -_ROUNDING
    else:  # a count below zero is a correction, but a measurement below zero is noise
        can_be_negative = np.median(means, axis=0).min() < -_ROUNDING or (past.values.min() < 0 and not are_counts)
    if not can_be_negative:
        samples = np.maximum(samples, 0.0)
    return np.round(samples) + 0.0 if are_counts else samples  # adding 0 turns −0 into 0


def draws_with_changes(fit: Fit, count: int, until: float, seed: int) -> Draws:
    """A value that was set afterwards must not rewrite the fitted past, so it comes in as a jump at the data's end."""
    study, draws = fit.unknowns.study, replace(fit, changes={}).draws(count, until, seed)
    values, curves = dict(draws.values), dict(draws.curves)
    for name, value in fit.changed_inputs.items():
        if name not in study.model.constants and (array := split_name(name)[0]) in study.model.strata.arrays.matrices:
            remedy = f"In the model, multiply {array} by a parameter or a control, and set that."
            raise InputError.at(f"values {array}", "a matrix cannot be set from the end of the data.", remedy)
        if name not in study.model.constants or (name in study.step_lengths and value <= 0):
            name = study.model.strata.element_of(name)
            cause = f"{name} is a state or is tied to others, so it cannot be set from the end of the data."
            remedy = "Set a parameter that is a number, or a control."
            if name in study.model.definitions:
                sources = sorted(names_in(study.model.definitions[name]) & study.model.constants.keys())
                remedy += f" It follows from {listed(sources)}." if sources else ""
            raise InputError.at(f"values {name}", cause, remedy)
        before = curves.get(name)
        if before is None:
            level = values.pop(name, study.model.inputs[name])
            before = Curve(np.array([0.0, 1.0]), np.stack([level, level], axis=-1))
        past = np.append(before.times[before.times < study.end], study.end)
        kept, last = before.values[..., : len(past) - 1], before.at(np.nextafter(past[-1:], 0))
        after = np.full((*last.shape[:-1], 2), value)
        if before.log:
            last, after = np.log(last), np.log(after)
        levels = np.concatenate([kept, last, after], axis=-1)
        curves[name] = Curve(np.append(past, [study.end, until + 1]), levels, before.log)
    return Draws(values, curves, count)


def with_coming_periods(series: Series, clock: Clock, until: float, ends: NDArray | None) -> Series:
    """Return the observed periods, and after them empty ones up to ``until``."""
    seen = series.observed()
    count = math.ceil(1.2 * (until - seen.times[-1]) / series.latest_spacing) + 1
    edges = seen.times[-1] + series.latest_spacing * np.arange(count + 1)
    if series.latest_period in NAMED_PERIODS and clock.origin is not None:
        by_calendar = clock.time(later_edges(series.latest_period, clock.day_ending(seen.times[-1]) + DAY, count))
        if abs(by_calendar[0] - seen.times[-1]) < 1e-6:
            edges = by_calendar
    if ends is not None:
        later = np.unique(ends)
        edges = np.append(seen.times[-1], later[later > seen.times[-1] + _ROUNDING])
    # Three months are three months, whether they have 90 days or 92.
    return seen.followed_by(edges[edges <= until + 0.06 * series.latest_spacing])
