"""What a filter does at each point of its grid, as a list of operations that compiled code goes through in order.

A row's signal builds up in a *slot*, which is one more column of the state. Each reading of a measurement is added to
the slots of the rows that it reaches: one row's, or with a delay those of many. A row is then observed from its slot,
which frees that for another.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.state_space import StateSpace
from estimation.observations.measurement import Measurement
from estimation.observations.noise.family import SHARE
from estimation.observations.series import reporting
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper
from simulators.kernels.runtime.tables import records

ADVANCE, RECORD, READ, OBSERVE, RESET = range(5)

_NEGLIGIBLE_WEIGHT = 1e-6  # as a share of a row's: a delay's far tail would need many slots
_TELLS_NOTHING = 1e60  # as a value's variance


class Operation(NamedTuple):
    """At a ``point`` of the grid. ADVANCE leads up to it. ``item`` is among the readings, the rows or the resets."""

    kind: int
    point: int
    item: int


class Reading(NamedTuple):
    series: int
    first_deposit: int
    end_deposit: int


class Deposit(NamedTuple):
    """A reading adds weight·signal to a slot; times the value at the place ``factor``, unless that is ABSENT."""

    slot: int
    factor: int
    weight: float


class Row(NamedTuple):
    """``place`` is among all observed rows. ``least``, ``most`` and ``constant`` are as the noise's density wants.

    The moment filter updates by the ``value``, which is a lower bound if ``is_bound`` is 1.
    """

    series: int
    slot: int
    place: int
    first_setting: int  # of its noise, in the values
    first_day: int
    day_count: int
    least: float
    most: float
    constant: float
    value: float
    value_variance: float
    is_bound: float


class Reset(NamedTuple):
    """A counter starts again from zero; or the slope of the filtered ``rate`` is drawn anew for a time ``length``."""

    column: int
    rate: int
    length: float


class RatePlaces(NamedTuple):
    """A filtered rate's ``column``, and where its settings are in the values. A random walk's half-life is ABSENT."""

    column: int
    level: int
    sd: int
    half_life: int


class SeriesSettings(NamedTuple):
    """How many settings a series' noise has, which is the measure's share, and where its weekdays' effects are."""

    setting_count: int
    share: int
    first_effect: int


class Schedule(NamedTuple):
    operations: Annotated[NDArray, Operation]
    readings: Annotated[NDArray, Reading]
    deposits: Annotated[NDArray, Deposit]
    rows: Annotated[NDArray, Row]
    resets: Annotated[NDArray, Reset]
    rates: Annotated[NDArray, RatePlaces]
    series: Annotated[NDArray, SeriesSettings]
    slot_count: int
    carries_slots: int  # whether any slot stays open while time goes on


def schedule_of(space: StateSpace, recording: bool, totals_by_piece: bool = False) -> Schedule:
    """``recording`` keeps the path. With ``totals_by_piece``, its totals start again at each point."""
    return _Scheduler(space, totals_by_piece).schedule(recording)


class _Scheduler:
    def __init__(self, space: StateSpace, totals_by_piece: bool) -> None:
        self._space = space
        self._operations: list[Operation] = []
        self._readings: list[Reading] = []
        self._deposits: list[Deposit] = []
        self._rows: list[Row] = []
        self._resets: list[Reset] = []
        self._open_slots: dict[tuple[int, int], int] = {}  # by series and row
        self._slot_count = 0
        self._links = [_links_by_reading(measurement) for measurement in space.measurements]
        self._ending = [self._by_point(measurement.ends) for measurement in space.measurements]
        self._observed = [self._by_point(measurement.row_times) for measurement in space.measurements]
        self._data = [each.noise.density_data(each.least, each.most) for each in space.measurements]
        self._resets_at = self._resets_by_point(totals_by_piece)

    def schedule(self, recording: bool) -> Schedule:
        carries_slots = False
        for point in range(len(self._space.grid)):
            if point:
                self._operations.append(Operation(ADVANCE, point, 0))
                carries_slots |= bool(self._open_slots)
            if recording:
                self._operations.append(Operation(RECORD, point, 0))
            for series in range(len(self._space.measurements)):
                for reading in self._ending[series][point]:
                    self._read(point, series, reading)
                for row in self._observed[series][point]:
                    self._observe(point, series, row)
            for reset in self._resets_at[point]:
                self._operations.append(Operation(RESET, point, len(self._resets)))
                self._resets.append(reset)
        return Schedule(
            operations=records(Operation, self._operations),
            readings=records(Reading, self._readings),
            deposits=records(Deposit, self._deposits),
            rows=records(Row, self._rows),
            resets=records(Reset, self._resets),
            rates=records(RatePlaces, _rate_places(self._space)),
            series=records(SeriesSettings, [_settings_of(each) for each in self._space.measurements]),
            slot_count=self._slot_count,
            carries_slots=carries_slots,
        )

    def _by_point(self, times: NDArray) -> defaultdict[int, list[int]]:
        indices = defaultdict(list)
        for index, point in enumerate(np.searchsorted(self._space.grid, times).tolist()):
            indices[point].append(index)
        return indices

    def _resets_by_point(self, totals_by_piece: bool) -> defaultdict[int, list[Reset]]:
        space, resets = self._space, defaultdict[int, list[Reset]](list)
        for measurement, counters in zip(space.measurements, space.counter_columns, strict=True):
            for point in self._by_point(measurement.starts):
                resets[point] += [Reset(column, ABSENT, 0.0) for column in counters.values()]
        if totals_by_piece:
            for point in range(len(space.grid)):
                resets[point] += [Reset(column, ABSENT, 0.0) for column in space.total_columns.values()]
        for index, (rate, _, slope) in enumerate(space.rate_columns):
            points, lengths = np.searchsorted(space.grid, rate.knot_times[:-1]), np.diff(rate.knot_times)
            for point, length in zip(points.tolist(), lengths, strict=True):
                resets[point].append(Reset(slope, index, length))
        return resets

    def _slot(self, series: int, row: int) -> int:
        if (series, row) not in self._open_slots:
            free = set(range(self._slot_count + 1)) - set(self._open_slots.values())
            self._open_slots[series, row] = min(free)
            self._slot_count = max(self._slot_count, min(free) + 1)
        return self._open_slots[series, row]

    def _read(self, point: int, series: int, reading: int) -> None:
        first = len(self._deposits)
        for row, _, factor, weight in self._links[series][reading]:
            self._deposits.append(Deposit(self._slot(series, row), factor, weight))
        self._operations.append(Operation(READ, point, len(self._readings)))
        self._readings.append(Reading(series, first, len(self._deposits)))

    def _observe(self, point: int, series: int, row: int) -> None:
        measurement = self._space.measurements[series]
        least, most, constant = (column[row] for column in self._data[series])
        value, value_variance, is_bound = _as_one_value(measurement, row)
        first_day, day_count = measurement.days[row]
        self._operations.append(Operation(OBSERVE, point, len(self._rows)))
        self._rows.append(
            Row(
                series=series,
                slot=self._slot(series, row),
                place=measurement.first_row + row,
                first_setting=measurement.first_settings[row],
                first_day=first_day,
                day_count=day_count,
                least=least,
                most=most,
                constant=constant,
                value=value,
                value_variance=value_variance,
                is_bound=is_bound,
            )
        )
        del self._open_slots[series, row]


def _rate_places(space: StateSpace) -> list[RatePlaces]:
    places, first = [], len(space.layout.defaults)
    for rate, column, _ in space.rate_columns:
        half_life = ABSENT if rate.half_life is None else first + 1
        places.append(RatePlaces(column, space.layout.names.index(rate.name), first, half_life))
        first += len(rate.settings)
    return places


def _as_one_value(measurement: Measurement, row: int) -> tuple[float, float, float]:
    """Return a row's value, the variance of the range that this stands for, and whether it is a lower bound."""
    least, most = measurement.least[row], measurement.most[row]
    if most < np.inf:
        return (least + most) / 2, (most - least) ** 2 / 12, 0.0
    if least == 0:
        return 1.0, _TELLS_NOTHING, 0.0
    return least - 0.5 * measurement.noise.is_discrete, 0.0, 1.0


def _links_by_reading(measurement: Measurement) -> defaultdict[int, list[tuple]]:
    links, by_reading = measurement.links, defaultdict(list)
    row_weights = np.bincount(links["row"], links["weight"], len(measurement.row_times))
    for link in links[links["weight"] > _NEGLIGIBLE_WEIGHT * row_weights[links["row"]]].tolist():
        by_reading[link[1]].append(link)
    return by_reading


def _settings_of(measurement: Measurement) -> SeriesSettings:
    keys = list(measurement.noise.density_settings())
    share = keys.index(SHARE) if SHARE in keys else ABSENT
    return SeriesSettings(len(keys), share, measurement.first_effect)


@helper
def first_sd(rate: RatePlaces, values: NDArray) -> float:
    """Return the sd of the logarithm of a rate's first knot. A random walk's is an unknown of its own."""
    return 0.0 if rate.half_life == ABSENT else values[rate.sd]


@helper
def new_slope(rate: RatePlaces, length: float, values: NDArray) -> tuple[float, float]:
    """Return a and q. Up to its next knot, the slope of a rate's logarithm is a·log(rate / level) + Normal(0, q)."""
    if rate.half_life == ABSENT:
        return 0.0, values[rate.sd] / length
    decay = math.log(2.0) * length / values[rate.half_life]
    return math.expm1(-decay) / length, values[rate.sd] * math.sqrt(-math.expm1(-2.0 * decay)) / length


@helper
def deposit_weight(deposit: Deposit, values: NDArray) -> float:
    return deposit.weight if deposit.factor == ABSENT else deposit.weight * values[deposit.factor]


@helper
def fill_weekday_factors(schedule: Schedule, values: NDArray, factors: NDArray) -> None:
    """Give each series a row of seven factors, which are 1 unless it has weekday effects."""
    for series in range(len(schedule.series)):
        for day in range(7):
            factors[series, day] = 1.0
        if schedule.series[series].first_effect != ABSENT:
            reporting.weekday_factors(values[schedule.series[series].first_effect :], factors[series])


@helper
def row_factor(schedule: Schedule, row: Row, factors: NDArray) -> float:
    if schedule.series[row.series].first_effect == ABSENT:
        return 1.0
    return reporting.mean_factor(factors[row.series], row.first_day, row.day_count)
