"""What changed since a previous fit. Times are on this study's clock."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject


@dataclass(frozen=True, kw_only=True)
class Figure(JsonObject):
    """An estimate or a forecast's median, with its 95% interval. One of a certain day has its ``time`` and ``date``."""

    estimate: float
    lower: float | None
    upper: float | None
    time: float | None = None
    date: str | None = None


@dataclass(frozen=True, kw_only=True)
class Shift(JsonObject):
    """One quantity in the previous fit and in this one. ``shift`` is the current estimate less the previous."""

    previous: Figure
    current: Figure
    shift: float


@dataclass(frozen=True, kw_only=True)
class ReproductionShift(Shift):
    """Each fit's R is at the end of its own data. ``revised`` is this fit's, at the end of the previous data."""

    revised: Figure | None


@dataclass(frozen=True, kw_only=True)
class ForecastScore(JsonObject):
    """The previous forecast, over its ``periods`` that now have a final value.

    Attributes
    ----------
    inside_50, inside_95
        How many of those values lie in its central intervals.
    observed, predicted
        The mean of the values, and of its medians.
    wis, baseline_wis, relative_wis
        Its mean weighted interval score, that of assuming no change, and their ratio.
    """

    periods: int
    inside_50: int
    inside_95: int
    observed: float
    predicted: float
    wis: float
    baseline_wis: float | None
    relative_wis: float | None


@dataclass(frozen=True, kw_only=True)
class ForecastOutlook(JsonObject):
    """The previous forecast's ``periods`` whose reports are not all in, and which are not scored.

    Attributes
    ----------
    already_above
        How many have passed its 95% interval even so.
    mostly_in, on_course_for, predicted
        How many a history of reports says are half in or more; the mean that they are to come to; that of its medians.
    """

    periods: int
    already_above: int
    mostly_in: int
    on_course_for: float | None
    predicted: float | None


@dataclass(frozen=True, kw_only=True)
class SeriesChanges(JsonObject):
    """A row is ``filled_in`` if it was incomplete and has grown. Any other change to its value is a revision.

    Attributes
    ----------
    revised_by, filled_in_by
        The sum of those changes; None for shares.
    forecast
        For the last period that both forecasts reach.
    """

    new_rows: int
    revised_rows: int
    filled_in_rows: int
    removed_rows: int
    revised_by: float | None
    filled_in_by: float | None
    score: ForecastScore | None
    awaiting: ForecastOutlook | None
    forecast: Shift | None


@dataclass(frozen=True, kw_only=True)
class RowCounts(JsonObject):
    previous: int
    current: int


@dataclass(frozen=True, kw_only=True)
class Changes(JsonObject):
    """``previous_end`` and ``end`` name the end of each fit's data.

    Attributes
    ----------
    warm_start, why_fresh
        Whether the draws were made from the previous fit's start, and if not, why not.
    notes
        What else differs between the two studies, and what could not be compared.
    records
        The rows that were used of each source that is no series.
    parameters
        The model's constant parameters that both fits estimate.
    """

    previous_name: str
    previous_end: str
    end: str
    warm_start: bool
    why_fresh: str | None
    notes: tuple[str, ...]
    series: Mapping[str, SeriesChanges]
    records: Mapping[str, RowCounts]
    reproduction: ReproductionShift | None
    parameters: Mapping[str, Shift]
