"""What a guided proposal steers for in each piece of the grid, as further inputs of the model."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.inference.processes.particles.swarm import CLOCK_ROW, LOG_WEIGHT_ROW
from estimation.inference.processes.state_space import StateSpace
from estimation.observations.measurement import Measurement
from estimation.observations.noise.family import SHARE
from estimation.observations.noise.kalman_update import SignalMoments
from estimation.observations.series.reporting import ABSENT
from simulators.kernels.jump.guided_events import Guide, Target
from simulators.kernels.ode.integrate import InitialValueProblem

_MOST_TARGETS = 4
_MOST_MISTIMING = 2.0
_UNOBSERVED = 1e30  # the variance of a target that is not due
_LEAST_MEAN = 0.5  # a count of 0 does not make its noise sharp


@dataclass(frozen=True)
class Guidance:
    """The ``constants`` follow each draw's values. ``sources`` is [piece, new input]: its place among them all."""

    guide: Guide
    constants: NDArray
    sources: NDArray

    def added_to(self, ivp: InitialValueProblem) -> InitialValueProblem:
        count = self.sources.shape[1]
        return ivp._replace(
            slots=np.append(ivp.slots, ivp.n_inputs + np.arange(count)),
            sources=np.hstack([ivp.sources, self.sources]),
            n_inputs=ivp.n_inputs + count,
        )


def guidance_of(space: StateSpace, value_count: int, rates: NDArray) -> Guidance | None:
    """Return None unless some series reads the path with no delay and no weekdays. The sharpest kinds come first.

    ``rates`` are the transitions' along a typical path, as [transition, point].
    """
    direct = [i for i, measurement in enumerate(space.measurements) if _is_direct(measurement)]
    chosen = sorted(direct, key=lambda i: not space.measurements[i].noise.needs_whole_counts)[:_MOST_TARGETS]
    if not chosen:
        return None
    constants, sources = list[float](), list[NDArray]()

    def new_input(places: NDArray) -> sp.Symbol:
        sources.append(places)
        return sp.Symbol(f"p{len(space.layout.names) + len(sources) - 1}")

    def by_piece(numbers: NDArray) -> sp.Symbol:
        constants.extend(numbers)
        return new_input(value_count + len(constants) - len(numbers) + np.arange(len(numbers)))

    grid, targets = space.grid, []
    times = np.unique(np.concatenate([grid[[0, -1]], *(space.measurements[i].row_times for i in chosen)]))
    following = np.minimum(np.searchsorted(times, grid, side="right"), len(times) - 1)
    due, spans = times[following], times[following] - times[following - 1]
    is_steady = _mistiming(grid, times, rates)[following - 1] <= _MOST_MISTIMING
    for i in chosen:
        measurement, (signal, share) = space.measurements[i], space.signals()[i]
        rows = np.minimum(np.searchsorted(measurement.row_times, due), len(measurement.row_times) - 1)
        is_due = is_steady & (measurement.row_times[rows] == due)
        if measurement.counted:  # before its period starts, a counter holds events that do not count
            is_due &= measurement.starts[rows] <= grid
        least, most = measurement.least[rows], measurement.most[rows]
        is_due &= most < np.inf  # a lower bound is nothing to steer for
        most = np.where(most < np.inf, most, least)
        value, vagueness = (
            by_piece((least + most) / 2),
            by_piece(np.where(is_due, (most - least) ** 2 / 12, _UNOBSERVED)),
        )
        settings = {
            key: share if key == SHARE else new_input(measurement.first_settings[rows] + place)
            for place, key in enumerate(measurement.noise.density_settings())
        }
        at_value = SignalMoments(sp.Max(value, _LEAST_MEAN), sp.S.Zero, sp.Max(value, _LEAST_MEAN), vagueness)
        update = measurement.noise.kalman_update(at_value, settings)
        assert update is not None
        targets.append(Target(signal, value, 1 / update.precision))
    guide = Guide(tuple(targets), by_piece(due), by_piece(spans), space.width + CLOCK_ROW, space.width + LOG_WEIGHT_ROW)
    return Guidance(guide, np.array(constants), np.column_stack(sources))


def _mistiming(grid: NDArray, times: NDArray, rates: NDArray) -> NDArray:
    """Return about the variance of the guide's log-weights between successive ``times``.

    The guide spreads events evenly. If the logarithm of their true rate changes by d, each is mistimed by a variance
    of d² / 12. Much of that gives a few paths huge weights, and then blind particles are safer.
    """
    variances = []
    for start, end in itertools.pairwise(times):
        events = (end - start) * rates[:, (grid >= start) & (grid <= end)]
        variances.append(events.mean(axis=1) @ np.ptp(np.log1p(events), axis=1) ** 2 / 12)
    return np.array(variances)


def _is_direct(measurement: Measurement) -> bool:
    links = measurement.links
    is_one_to_one = len(links) == len(measurement.row_times) and np.all(links["weight"] == 1)
    is_read_at_its_rows = np.array_equal(measurement.ends, measurement.row_times)
    return bool(is_one_to_one and is_read_at_its_rows and measurement.first_effect == ABSENT)
