"""The previous fit: finding it, and setting its times on this study's clock."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.reading.times import DAY, Clock
from estimation.results.formats import json_text
from estimation.results.permissions import Access
from estimation.results.results import ResultsSource, TypedResults, read_results
from estimation.results.summaries.common import Summary
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.regions import RegionsSummary
from simulators.errors import InputError
from simulators.file_systems import is_same_place
from simulators.language.model import DAYS_PER_UNIT

_TABLES = ("parameters", "fit", "reproduction", "forecast", "forecast_bands")
_GIVE_A_FIT = "Give the folder that the last `run` wrote, or leave `previous` out."


@dataclass(frozen=True)
class PreviousFit:
    """All that an update takes from it. It is in memory, so its folder may be replaced.

    Attributes
    ----------
    model
        Its model's document, if the folder has one.
    draws, knot_times
        Its posterior, with the chains joined, and the times of each curve's knots.
    """

    summary: FitSummary
    tables: Mapping[str, pd.DataFrame]
    model: Mapping[str, Any] | None
    draws: Mapping[str, NDArray]
    knot_times: Mapping[str, NDArray]
    access: tuple[Access, ...]

    @classmethod
    def of(cls, results: TypedResults[FitSummary]) -> PreviousFit:
        draws, knot_times = {}, {}
        for name, variable in results.groups.get("posterior", {}).items():
            knots = f"{name} time"
            if knots in variable.coords:
                knot_times[str(name)] = variable[knots].to_numpy()
            if variable.ndim == 2 or knots in variable.coords:
                draws[str(name)] = np.concatenate(variable.to_numpy())
        tables = {name: results.tables[name] for name in _TABLES if name in results.tables}
        model = None if results.model is None else results.model.to_dict()
        return cls(results.summary, tables, model, draws, knot_times, tuple(results.access()))

    @property
    def digest(self) -> str:
        return hashlib.sha256(json_text(self.summary.to_dict()).encode()).hexdigest()

    @property
    def clock(self) -> Clock:
        data = self.summary.study.data
        return Clock(None if data.start is None else np.datetime64(data.start), DAYS_PER_UNIT[data.time_unit])

    def shares_times_with(self, clock: Clock) -> bool:
        """Whether both studies have dates, or neither."""
        return (self.clock.origin is None) == (clock.origin is None)

    def times_on(self, clock: Clock, times: ArrayLike) -> NDArray:
        """Return its model times as another ``clock`` has them, whose start or unit may differ."""
        days = np.asarray(times, dtype=float) * self.clock.days_per_unit
        if self.clock.origin is not None and clock.origin is not None:
            days = days + (self.clock.origin - clock.origin) / DAY
        return days / clock.days_per_unit

    def end_on(self, clock: Clock) -> float:
        return float(self.times_on(clock, self.summary.study.end))

    def table_on(self, clock: Clock, name: str, series: str | None = None) -> pd.DataFrame | None:
        """Return one of its tables, or one series' rows of it; or None if there are none."""
        table = self.tables.get(name)
        if table is not None and series is not None:
            table = table[table["series"] == series]
        if table is None or table.empty:
            return None
        return table.drop(columns="date", errors="ignore").assign(time=self.times_on(clock, table["time"]))

    def draws_on(self, clock: Clock) -> EarlierDraws:
        knot_times = {name: self.times_on(clock, times) for name, times in self.knot_times.items()}
        return EarlierDraws(self.draws, knot_times, self.end_on(clock))


def read_previous(source: ResultsSource, output: Path | None) -> TypedResults[Summary] | None:
    """Return None if it is the folder that is to be written, and that has no results yet."""
    if isinstance(source, str | os.PathLike):
        if not os.fspath(source):
            raise InputError.at("previous", "this is empty.", _GIVE_A_FIT)
        if is_same_folder(Path(source), output) and not Path(source, "summary.json").exists():
            return None
        if not Path(source).exists():
            raise InputError.at("previous", f"there is no folder '{os.fspath(source)}'.", _GIVE_A_FIT)
    elif not hasattr(source, "typed"):
        raise InputError.at("previous", "this is neither a folder nor the results of `run`.", _GIVE_A_FIT)
    return read_results(source)


def previous_fit(results: TypedResults[Summary], region: str | None) -> PreviousFit:
    """Return their one fit; or that of the ``region``, if they are of many."""
    if isinstance(results.summary, RegionsSummary):
        entry = results.summary.regions.get(region or "")
        if entry is None or not entry.folder or results.folder is None:
            lacking = "this study is of one" if region is None else f"none is a fit of {region!r}"
            cause = f"these results are of many regions, and {lacking}."
            raise InputError.at("previous", cause, "Give the folder of one region, or leave `previous` out.")
        results = read_results(results.folder / Path(entry.folder).name)
    fit = results.of_kind(FitSummary)
    if fit is None:
        raise InputError.at("previous", "these results hold no fit.", _GIVE_A_FIT)
    return PreviousFit.of(fit)


def is_same_folder(folder: Path | None, other: Path | None) -> bool:
    if folder is None or other is None or "\0" in f"{folder}{other}":
        return False
    return is_same_place(folder, other)
