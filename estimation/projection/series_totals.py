"""The total of each series by stratum, such as ``sum(cases)``. It is checked and forecast, and never fitted."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.study.study import Study
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.strata.names import combinations_with, split_name, total_name
from simulators.language.strata.repeats import shared_words

TOO_NARROW = "The groups' errors go together"

_DIGITS = 6  # to which two times must agree


@dataclass(frozen=True)
class SeriesTotal:
    """``series`` has the sums of the ``bands``, in the periods that all of them have."""

    series: Series
    bands: tuple[Series, ...]

    @property
    def name(self) -> str:
        return self.series.name

    @property
    def is_aligned(self) -> bool:
        """Whether all bands have the same rows, and their last values in the same one."""
        last = self.series.observed().times[-1]
        return all(
            len(band.times) == len(self.series.times) and band.observed().times[-1] == last for band in self.bands
        )

    def rows_in(self, band: Series) -> NDArray:
        """Return the places of the total's rows among a band's."""
        return places_among(band.times, self.series.times)

    def added_up(self, times: Mapping[str, NDArray], samples: Mapping[str, NDArray]) -> tuple[NDArray, NDArray]:
        """Return the times that all bands have, and the sum within each draw of their [draw, time]."""
        shared = shared_times([times.get(band.name, np.empty(0)) for band in self.bands])
        if not len(shared):
            return shared, np.empty((0, 0))
        parts = (samples[band.name][:, places_among(times[band.name], shared)] for band in self.bands)
        return shared, functools.reduce(np.add, parts)


def series_totals(study: Study) -> list[SeriesTotal]:
    """Shares, rates per head and other measurements cannot be added up, and nor can bands that overlap."""
    totals, taken = [], {series.name for series in study.series}
    for entry, bands in bands_by_entry(study).items():
        if total_name(entry) in taken or not all(_counts_people(study.model, band) for band in bands):
            continue
        covered = [levels_covered(study.model, band) for band in bands]
        if sum(map(len, covered)) == len(set().union(*covered)) and (total := _sum_of(entry, bands)) is not None:
            totals.append(SeriesTotal(total, tuple(bands)))
    return totals


def with_totals(study: Study) -> list[Series]:
    return [*study.series, *(total.series for total in series_totals(study))]


def bands_by_entry(study: Study) -> dict[str, list[Series]]:
    """Return the series that are named by level, such as ``cases[0-19]``, where an entry has several.

    A file's own total is none of them.
    """
    entries: dict[str, list[Series]] = {}
    for series in study.series:
        entry, levels = split_name(series.name)
        if levels and study.model.strata.dimensions and not (series.part and series.part.is_total):
            entries.setdefault(entry, []).append(series)
    return {entry: bands for entry, bands in entries.items() if len(bands) > 1}


def levels_covered(model: Model, series: Series) -> set[tuple[str, ...]]:
    """Return whom it counts, as combinations of a level of each of the model's dimensions."""
    strata = model.strata
    if series.part is not None:
        return {levels for place in series.part.places for levels in combinations_with(strata.dimensions, place)}
    counted = [name for name in series.measures.names if name not in model.parameters and name not in model.controls]
    return {levels for name in counted for levels in combinations_with(strata.dimensions, strata.levels_of(name)[1])}


def shared_times(all_times: Sequence[NDArray]) -> NDArray:
    shared = functools.reduce(np.intersect1d, (np.round(times, _DIGITS) for times in all_times))
    return all_times[0][np.isin(np.round(all_times[0], _DIGITS), shared)]


def places_among(times: NDArray, wanted: NDArray) -> NDArray:
    return np.searchsorted(np.round(times, _DIGITS), np.round(wanted, _DIGITS))


def _counts_people(model: Model, band: Series) -> bool:
    if band.out_of is not None or np.any(band.observed().values % 1):
        return False
    divisors = [power.base for power in model.expand(band.measures.expr).atoms(sp.Pow) if power.exp.is_negative]
    return not any(name in model.states or split_name(name)[1] for name in names_in(*divisors))


def _sum_of(entry: str, bands: Sequence[Series]) -> Series | None:
    """A period that one band counts from another start, as after a gap in a running total, has no total."""
    times = shared_times([band.times for band in bands])
    rows = [band.take(np.isin(np.round(band.times, _DIGITS), np.round(times, _DIGITS))) for band in bands]
    is_alike = np.all([np.isclose(band.starts, rows[0].starts) for band in rows], axis=0)
    values = np.where(is_alike, np.sum([band.values for band in rows], axis=0), np.nan)
    if np.isnan(values).all():
        return None
    return replace(
        rows[0],
        name=total_name(entry),
        description=f"{shared_words([band.description for band in bands]) or entry} in all {len(bands)} groups",
        values=values,
        upper=np.where(is_alike, np.sum([band.upper for band in rows], axis=0), np.nan),
        incomplete=np.any([band.incomplete for band in rows], axis=0) & ~np.isnan(values),
        history=None,
    )
