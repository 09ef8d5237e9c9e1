"""Where a draft starts, if not at the file's first row."""

from __future__ import annotations

import datetime

import numpy as np

from estimation.drafting.model_parts import ModelParts
from estimation.study.study import Study

_MOST_DAILY_ROWS, _RECENT_DAILY_ROWS = 210, 120
# Of longer rows, by how fast the infection is: a slow one has fewer generations in a year, and is quicker to solve.
_RECENT_YEARS, _RECENT_YEARS_IF_SLOW = 2.2, 3.2
_SLOW_DAYS = 8.0  # from infection to the end of infectiousness
_LEAST_RECENT_ROWS = 60
_SPARE = 1.3  # a series that is only so much longer is kept whole
_MANY_ZEROS = 3


def later_start(study: Study, parts: ModelParts) -> tuple[datetime.date, str] | None:
    """Return the first day to fit and the reason, or None to fit all the rows."""
    if study.clock.origin is None:
        return None
    longest = max(study.series, key=lambda series: len(series.times))
    active = min(series.starts[np.argmax(np.nan_to_num(series.values) > 0)] for series in study.series)
    quiet = int(np.searchsorted(longest.starts, active))
    first, why = quiet if quiet > _MANY_ZEROS else 0, "the rows before it are all zero"
    days_a_row = longest.latest_spacing * study.clock.days_per_unit
    most, recent = _MOST_DAILY_ROWS, _RECENT_DAILY_ROWS
    if days_a_row > 1.5:
        periods = sum(parts.model.inputs.get(name, 0.0) for name in ("latent_period", "infectious_period"))
        is_fast = 0 < periods * study.clock.days_per_unit < _SLOW_DAYS
        years = _RECENT_YEARS if is_fast else _RECENT_YEARS_IF_SLOW
        recent = max(round(365.25 * years / days_a_row), _LEAST_RECENT_ROWS)
        most = round(_SPARE * recent)
    if len(longest.times) - first > most:
        first = len(longest.times) - recent
        why = f"the last {recent} rows, since shares such as that of cases reported change over longer spans"
    return (study.clock.day_ending(longest.starts[first] + 1e-3).item(), why) if first else None


def start_of_first_week(study: Study) -> tuple[datetime.date, str] | None:
    """Return the day on which the first whole week starts, and the reason, if the study starts within the one before.

    The same rows are fitted. A rate's weekly knots then fall between the rows, which halves the solver's stops.
    """
    days = study.clock.days_per_unit
    if study.clock.origin is None or not all(
        series.counts_events and np.allclose((series.times - series.starts) * days, 7) for series in study.series
    ):
        return None
    first = min(series.starts[series.starts >= 0].min(initial=np.inf) for series in study.series)
    if not 0 < first * days < 7:
        return None
    return study.clock.day_ending(first + 1e-3).item(), "the first whole week from the day that you gave"
