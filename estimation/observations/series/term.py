"""A series as a term of the likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.measurement import Measurement
from estimation.observations.noise import NoiseFamily
from estimation.observations.series import kernel
from estimation.observations.series.banded import banded_matrix
from estimation.observations.series.noise_density import DensityData, compiled_density, row_densities
from estimation.observations.series.period_noise import by_row, for_long_rows
from estimation.observations.series.readout import WEEKDAY_KEYS, Readout
from estimation.observations.series.reported_shares import RowShares
from estimation.observations.series.reporting import ABSENT, Days, Link, Reports
from estimation.observations.term_signatures import PATH_TERM
from estimation.observations.terms import PathTerm, Placement
from estimation.parameters.priors import Prior
from simulators.inputs import Draws
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, records_from_columns
from simulators.kernels.runtime.vector_functions import VectorFunction

_NEGLIGIBLE_SHARE = 1e-12
_MOST_LINKS_A_ROW = 4  # on average: more are quicker in a banded matrix


@dataclass
class SeriesTerm(PathTerm):
    """Each observed value lies from ``least`` to ``most``. ``gaps`` are the periods from the value before.

    The rows that ``is_long`` marks have settings of their own, which follow the noise's first ones.
    Where reports are still coming in, a row's mean is the ``reported`` share of what the ``readout`` gives.
    """

    outputs: Sequence[sp.Expr]
    row_times: NDArray
    readout: Readout
    noise: NoiseFamily
    least: NDArray
    most: NDArray
    gaps: NDArray
    counted: Sequence[str] = ()
    settings: Mapping[str, float | Prior] = field(default_factory=dict)
    share: sp.Expr = sp.S.One
    is_long: NDArray | None = None
    reported: RowShares | None = None

    def __post_init__(self) -> None:
        self.times = np.concatenate([self.readout.starts, self.readout.ends])
        self.values, self.row_count = self.least, len(self.least)
        self.noise_keys = list(self.noise.density_settings())
        self._setting_offsets = np.zeros(self.row_count, dtype=int)
        if self.is_long is not None:
            self._setting_offsets[self.is_long] = len(self.noise_keys)
            self.noise_keys = [*self.noise_keys, *for_long_rows(self.noise.density_settings())]
        self.distribution_name = type(self.noise).__name__

    def compile(self, placement: Placement) -> BoundFunction:
        start, end = np.searchsorted(placement.ivp.grid, [self.readout.starts, self.readout.ends])
        if placement.first_weight is None:
            density = compiled_density(type(self.noise).log_density)
            runs = _runs(placement.first_setting + self._setting_offsets)
        else:
            density = compiled_density(kernel.weighted_sum)
            runs = _runs(np.full(self.row_count, placement.first_weight))
        table = kernel.SeriesTable(
            ivp=placement.ivp,
            value_count=placement.value_count,
            output=placement.first_output,
            column=self._column(placement, start, end),
            readings=records_from_columns(kernel.Reading, start=start, end=end),
            reports=self._reports(placement),
            first_row=placement.first_row,
            density=density.address,
            data=DensityData(*self.noise.density_data(self.least, self.most), self.gaps),
            runs=runs,
        )
        return BoundFunction(c_function(kernel.series_term, PATH_TERM), table)

    def measurement(self, placement: Placement) -> Measurement:
        return Measurement(
            signal=self.outputs[0],
            share=self.share,
            counted=self.counted,
            starts=self.readout.starts,
            ends=self.readout.ends,
            links=self._links(placement),
            days=self._days(),
            first_effect=self._places(placement).get(WEEKDAY_KEYS[0], ABSENT),
            row_times=self.row_times,
            least=self.least,
            most=self.most,
            noise=self.noise,
            first_settings=placement.first_setting + self._setting_offsets,
            first_row=placement.first_row,
        )

    def sample(self, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> NDArray:
        return self.noise.sample(means, by_row(settings, self.is_long), rng, self.gaps)

    def prepared(self, values: NDArray) -> NDArray:
        term = self.with_values(values)
        return np.concatenate(self.noise.density_data(term.least, term.most))

    def row_densities(self) -> VectorFunction:
        return row_densities(type(self.noise).log_density, self.gaps, len(self.noise_keys), self._setting_offsets)

    def simulated(self, inputs: Draws, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> Self:
        return self.with_values(self.sample(means[np.newaxis], settings, rng)[0])

    def with_values(self, values: NDArray) -> Self:
        """Return the term of other values. Where the data were a range, a value within it stands for that range."""
        suppressed = (self.most > self.least) & (self.least <= values) & (values <= self.most)
        return self.with_ranges(np.where(suppressed, self.least, values), np.where(suppressed, self.most, values))

    def with_ranges(self, least: NDArray, most: NDArray) -> Self:
        if not np.shape(least) == np.shape(most) == (self.row_count,):
            raise ValueError(f"The series has {self.row_count} observed values, and needs a range for each.")
        return replace(self, least=least, most=most)

    def _column(self, placement: Placement, start: NDArray, end: NDArray) -> int:
        """Return the path's column that holds the readings as they are, or ABSENT."""
        output = self.outputs[0]
        if output.is_Symbol and output.name in placement.columns:
            column = placement.columns.index(output.name)
            if column < placement.ivp.n_states or np.all(end <= start + 1):
                return column
        return ABSENT

    def _places(self, placement: Placement) -> dict[str, int]:
        return {key: placement.first_setting + i for i, key in enumerate(self.settings)}

    def _days(self) -> NDArray:
        first_day, day_count = self.readout.days.T
        return records_from_columns(Days, first=first_day, length=day_count)

    def _reports(self, placement: Placement) -> Reports:
        links = self._links(placement)
        is_banded = links["factor"] == ABSENT
        is_banded &= is_banded.sum() > _MOST_LINKS_A_ROW * self.row_count
        rows, readings, weights = (links[name][is_banded] for name in ("row", "reading", "weight"))
        return Reports(
            delay=banded_matrix(rows, readings, weights),
            delay_transposed=banded_matrix(readings, rows, weights),
            links=links[~is_banded],
            days=self._days(),
            first_effect=self._places(placement).get(WEEKDAY_KEYS[0], ABSENT),
        )

    def _links(self, placement: Placement) -> NDArray:
        """Reports of events before t = 0 are a multiple, the setting "earlier", of what the first reading implies."""
        places = self._places(placement)
        weights, earlier = self.readout.weights, self.readout.earlier
        fixed, by_factor = self.reported or RowShares(np.ones(self.row_count), {})
        links = []
        for factor, shares in [(ABSENT, fixed), *((places[key], shares) for key, shares in by_factor.items())]:
            kept = shares[weights.row] > 0
            rows, readings, weight = weights.row[kept], weights.col[kept], weights.data[kept]
            links.append(
                records_from_columns(Link, row=rows, reading=readings, factor=factor, weight=weight * shares[rows])
            )
        rows = np.flatnonzero(earlier > _NEGLIGIBLE_SHARE)
        weight = (earlier * (fixed + sum(by_factor.values())))[rows]
        links.append(
            records_from_columns(Link, row=rows, reading=0, factor=places.get("earlier", ABSENT), weight=weight)
        )
        return np.concatenate(links)


def _runs(first_settings: NDArray) -> NDArray:
    """Group successive rows whose settings are at one place."""
    firsts = np.flatnonzero(np.diff(first_settings, prepend=-1))
    counts = np.diff(firsts, append=len(first_settings))
    return records_from_columns(kernel.Run, first_row=firsts, row_count=counts, first_setting=first_settings[firsts])
