"""A series of observations in model time: levels, or counts per period."""

from __future__ import annotations

import calendar
import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise import NoiseFamily
from estimation.observations.observation import Observation
from estimation.observations.series.delays import Delay
from estimation.observations.series.readout import WEEKDAY_KEYS, Readout
from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.parameters.priors import Prior
from simulators.language.expressions import Formula

_WEEKDAY_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 1.0})


@dataclass(frozen=True)
class Correction:
    """A running total that fell, or a count below zero, and what was done about it."""

    time: float
    date: str
    row: int
    change: float
    action: str


@dataclass(frozen=True)
class Series(Observation):
    """One value for each period (start, time], in model time and in order; NaN where it is missing.

    Attributes
    ----------
    rows
        Each value's row in the file; 0 where there is no single one.
    upper
        The same as ``values``, except for a suppressed count, which lies anywhere from its value up to this.
    weekday
        For a series with weekday effects, the day of the week that starts at t = 0, with Monday as 0.
    column
        The column of values, as the file names it; None for a line list, or a table whose columns are times.
    selection
        The sheet and the ``where`` that chose its rows, in words; empty if there are none.
    rolling
        The number of the file's periods that each value adds up, where the file holds a rolling sum.
    """

    name: str
    description: str
    measures: Formula
    counts_events: bool
    noise: NoiseFamily
    period: str
    starts: NDArray
    times: NDArray
    values: NDArray
    file: str
    rows: NDArray
    warnings: tuple[str, ...]
    upper: NDArray
    cumulative: bool = False
    corrections: tuple[Correction, ...] = ()
    weekday: int | None = None
    delay: Delay | None = None
    column: str | None = None
    selection: str = ""
    rolling: int | None = None

    @property
    def censored(self) -> NDArray:
        return self.upper > self.values

    @property
    def exact_values(self) -> NDArray:
        return np.where(self.censored, np.nan, self.values)

    @property
    def spacing(self) -> float:
        """The usual length of a period."""
        return float(np.median(self.times - self.starts)) or 1.0

    def periods_between(self, spacing: float | None = None) -> NDArray:
        """Return the periods from each row's predecessor. ``spacing`` is that of the series with its missing rows."""
        spacing = spacing or self.spacing
        return np.diff(self.times, prepend=self.times[0] - spacing) / spacing

    @property
    def settings(self) -> dict[str, float | Prior]:
        """Those of its noise, then of its delay and its weekdays."""
        settings = dict(self.noise.settings)
        if self.delay is not None:
            settings["earlier"] = self.delay.earlier
        if self.weekday is not None:
            settings |= dict.fromkeys(WEEKDAY_KEYS, _WEEKDAY_PRIOR)
        return settings

    def describe_setting(self, key: str) -> str:
        if key == "earlier":
            return f"rate of events before the start, as a multiple of that just after it, of {self.name}"
        if key in WEEKDAY_KEYS:
            return f"log effect of a {calendar.day_name[WEEKDAY_KEYS.index(key)]} on reports of {self.name}"
        return f"{self.noise.keys[key]} of {self.name}"

    def readout(self, days_per_unit: float) -> Readout:
        first, last = (np.round(times * days_per_unit).astype(int) for times in (self.starts, self.times))
        days = np.column_stack([(first + (self.weekday or 0)) % 7, np.maximum(last - first, 1)])
        if self.delay is not None:
            return Readout.delayed(self.starts, self.times, days, self.delay, self.spacing)
        return Readout.without_delay(self.starts if self.counts_events else self.times, self.times, days)

    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        from estimation.observations.series.term import SeriesTerm  # numba is slow to import

        seen = self.observed()
        return SeriesTerm(
            outputs=[context.model.expand(self.measures.expr)],
            row_times=seen.times,
            readout=seen.readout(context.days_per_unit),
            noise=self.noise,
            least=seen.values,
            most=seen.upper,
            gaps=seen.periods_between(self.spacing),
            counted=context.model.transitions_in(self.measures),
            settings=self.noise.density_settings() | self.settings,
        )

    def take(self, kept: NDArray) -> Series:
        arrays: dict[str, Any] = {
            key: getattr(self, key)[kept] for key in ("starts", "times", "values", "rows", "upper")
        }
        return replace(self, **arrays)

    def observed(self) -> Series:
        """Return the series without its missing values."""
        return self.take(~np.isnan(self.values))

    def gaps(self) -> list[dict[str, float]]:
        """Return each run of missing periods between two values, by the times of its first and last."""
        seen = np.flatnonzero(~np.isnan(self.values))
        return [
            {"from": float(self.times[a + 1]), "to": float(self.times[b - 1]), "periods": int(b - a - 1)}
            for a, b in itertools.pairwise(seen)
            if b > a + 1
        ]

    def describe(self) -> dict[str, Any]:
        suppressed = self.take(self.censored)
        return {
            "time": self.times.tolist(),
            "value": self.exact_values.tolist(),
            "start": self.starts.tolist(),
            "period": self.period,
            "column": self.column,
            "selection": self.selection,
            "rolling": self.rolling,
            "measures": self.measures.text,
            "noise": str(self.noise),
            "cumulative": self.cumulative,
            "weekday": self.weekday is not None,
            "delay": self.delay and {"mean": self.delay.mean, "sd": self.delay.sd},
            "gaps": self.gaps(),
            "corrections": [vars(correction) for correction in self.corrections],
            "censored": [
                {"time": time, "lower": lower, "upper": upper}
                for time, lower, upper in np.column_stack(
                    [suppressed.times, suppressed.values, suppressed.upper]
                ).tolist()
            ],
        }
