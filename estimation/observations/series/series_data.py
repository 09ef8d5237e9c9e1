"""A series as it was read: its rows, and what the study says of them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise import NoiseFamily
from estimation.observations.path_observation import PathObservation
from estimation.observations.series.catch_up import CatchUp, is_covered
from estimation.observations.series.delays import Delay
from estimation.observations.series.history_rows import HistoryRows
from estimation.observations.series.parts import Part
from estimation.sources.numbering import Numbering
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
class PeriodMix:
    """Of rows that differ in period: the length of the shortest that is usual, and the latest's name and length.

    With ``has_own_noise``, the longer rows have their own settings of the noise.
    """

    shortest: float
    latest: str
    latest_length: float
    has_own_noise: bool = False


@dataclass(frozen=True)
class SeriesData(PathObservation):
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
    denominator_column
        That of the denominators, likewise, if there are any.
    selection
        The sheet and the ``where`` that chose its rows, in words; empty if there are none.
    rolling
        The number of the file's periods that each value adds up, where the file holds a rolling sum.
    numbering
        How its file numbers the times, if that has a unit of its own.
    mix
        None unless its rows differ in period.
    incomplete
        Marks the rows whose reports are not all in; by default none. Their ``values`` are the counts so far. Where
        that is all that is known, ``upper`` is infinite.
    incomplete_periods
        How many of the file's last periods are such lower bounds, by the study's key ``incomplete``.
    short_periods
        How many should be, if some that are taken for complete look far too low. Otherwise 0.
    history
        What its history of reports, if it has one, says of the incomplete rows.
    catch_up
        With the key of that name, the periods that had no report. They are missing, and the next row covers them.
    part
        Which group it is, if its entry in the study has ``strata``.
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
    numbering: Numbering = field(default_factory=Numbering)
    mix: PeriodMix | None = None
    incomplete: NDArray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    incomplete_periods: int = 0
    short_periods: int = 0
    denominator_column: str | None = None
    history: HistoryRows | None = None
    catch_up: CatchUp | None = None
    part: Part | None = None

    def __post_init__(self) -> None:
        if not len(self.incomplete):
            object.__setattr__(self, "incomplete", np.zeros(len(self.times), dtype=bool))

    @property
    def entry(self) -> str:
        """Its key among the series of ``Study.document``."""
        return self.name if self.part is None else self.part.entry

    @property
    def source_key(self) -> str:
        return f"{self.kind}.{self.entry}"

    @property
    def is_complete(self) -> NDArray:
        return ~np.isnan(self.values) & ~self.incomplete

    @property
    def out_of(self) -> NDArray | None:
        return self.noise.out_of

    def as_shown(self, counts: NDArray) -> NDArray:
        """Return numbers of [..., row] as a reader is given them: as shares, if the rows have denominators."""
        return counts if self.out_of is None else counts / self.out_of

    @property
    def censored(self) -> NDArray:
        return (self.upper > self.values) & ~self.incomplete

    @property
    def exact_values(self) -> NDArray:
        return np.where(self.censored | self.incomplete, np.nan, self.values)

    @property
    def midpoints(self) -> NDArray:
        """Each complete value, with a suppressed count at the middle of its range; NaN for the rest."""
        return np.where(self.incomplete, np.nan, (self.values + self.upper) / 2)

    @property
    def best_guesses(self) -> NDArray:
        """The ``midpoints``; and for a row of which at least half is in, its count so far over that share."""
        guesses = self.midpoints
        if self.history is not None:
            shares = self.history.shares_at(self.times)
            is_mostly_in = self.incomplete & (shares >= min(0.5, shares[self.incomplete].max(initial=0.0)))
            guesses[is_mostly_in] = self.values[is_mostly_in] / np.maximum(shares[is_mostly_in], 0.01)
        return guesses

    @property
    def spacing(self) -> float:
        """The usual length of a period; of several, the shortest."""
        if self.mix is not None:
            return self.mix.shortest
        if self.catch_up is not None:  # without its empty rows, most may be longer
            return self.catch_up.period
        return float(np.median(self.times - self.starts)) or 1.0

    @property
    def latest_period(self) -> str:
        return self.period if self.mix is None else self.mix.latest

    @property
    def latest_spacing(self) -> float:
        """The length of the period in which a forecast goes on."""
        return self.spacing if self.mix is None else self.mix.latest_length

    @property
    def relative_lengths(self) -> NDArray | None:
        """For counts that differ in period, each one's length in latest periods: 1/7 for a day before weeks."""
        if not self.counts_events or (self.mix is None and self.catch_up is None):
            return None
        return np.round((self.times - self.starts) / self.latest_spacing, 9)

    @property
    def known_until(self) -> float:
        """The end of its last value, or of the periods after that which are known to have had no report."""
        last_value = float(self.times[~np.isnan(self.values)][-1])
        return last_value if self.catch_up is None else float(self.catch_up.awaited.max(initial=last_value))

    @property
    def is_silent(self) -> NDArray:
        """Mark the periods that had no report."""
        return np.isin(self.times, [] if self.catch_up is None else self.catch_up.silent)

    @property
    def is_covered(self) -> NDArray:
        """Mark the empty rows whose events a later row counts, as in a running total with a gap."""
        return is_covered(self.starts, self.times, self.values) & self.counts_events

    def periods_between(self, spacing: float | None = None) -> NDArray:
        """Return the periods from each row's predecessor. ``spacing`` is that of the series with its missing rows."""
        spacing = spacing or self.spacing
        return np.diff(self.times, prepend=self.times[0] - spacing) / spacing

    def take(self, kept: NDArray) -> Self:
        return replace(
            self,
            noise=self.noise.take(kept),
            starts=self.starts[kept],
            times=self.times[kept],
            values=self.values[kept],
            rows=self.rows[kept],
            upper=self.upper[kept],
            incomplete=self.incomplete[kept],
        )

    def followed_by(self, edges: NDArray) -> Self:
        """Return it with further periods between these ``edges``, which have no values."""
        count = len(edges) - 1
        return replace(
            self,
            noise=self.noise.followed_by(count),
            starts=np.append(self.starts, edges[:-1]),
            times=np.append(self.times, edges[1:]),
            values=np.append(self.values, np.full(count, np.nan)),
            rows=np.append(self.rows, np.zeros(count, dtype=int)),
            upper=np.append(self.upper, np.full(count, np.nan)),
            incomplete=np.append(self.incomplete, np.zeros(count, dtype=bool)),
        )

    def observed(self) -> Self:
        return self.take(~np.isnan(self.values))

    def complete(self) -> Self:
        return self.take(self.is_complete)

    def gaps(self) -> list[dict[str, float]]:
        """Return each run of missing periods between two values, by the times of its first and last."""
        seen = np.flatnonzero(~np.isnan(self.values) | (self.is_silent & self.is_covered))
        return [
            {"from": float(self.times[a + 1]), "to": float(self.times[b - 1]), "periods": int(b - a - 1)}
            for a, b in itertools.pairwise(seen)
            if b > a + 1
        ]

    def place(self, index: int) -> str:
        return f"{self.file}, row {self.rows[index]}" if self.rows[index] else self.file
