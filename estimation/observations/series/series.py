"""A series of observations in model time: levels, or counts per period."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise import NoiseFamily
from estimation.observations.series.delays import Delay
from simulators.language.expressions import Formula


@dataclass(frozen=True)
class Correction:
    """A running total that fell, or a count below zero, and what was done about it."""

    time: float
    date: str
    row: int
    change: float
    action: str


@dataclass(frozen=True)
class Series:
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
