"""The fitted model's paths over the span of the data, one for each draw."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.unknowns import Unknowns
from estimation.observations.path_observation import PathObservation, PathReadout
from estimation.projection.trajectories import trajectories
from estimation.study.study import Study
from simulators.bands import band_table, plotting_times
from simulators.errors import listed
from simulators.inputs import Draws
from simulators.language.expressions import TIME, Formula, evaluate, names_in
from simulators.language.model import Model
from simulators.language.strata.totals import added_up, shown_with_totals
from simulators.reproduction import NextGeneration

_DEEP = 1e-9  # as a share of a state's highest value so far
_NUMBERS_IN_A_BATCH = 3_000_000
_MOST_NUMBERS_KEPT = 10_000_000
_FEWEST_DRAWS, _MOST_DRAWS, _FEWEST_TIMES = 200, 1000, 50
_NOTICEABLE = 0.01  # as a share of a series' highest value


@dataclass(frozen=True)
class FittedPaths:
    """``states`` are arrays of [draw, time]. ``means`` has each observation's, missing rows included.

    Those of a filtered study follow its ``past``, and so are given all the data.
    """

    unknowns: Unknowns
    thetas: NDArray
    draws: Draws
    times: NDArray
    states: Mapping[str, NDArray]
    means: Mapping[str, NDArray]
    path_warnings: tuple[str, ...] = ()
    past: FilteredPaths | None = None

    @classmethod
    def of(cls, unknowns: Unknowns, thetas: NDArray, past: FilteredPaths | None = None) -> FittedPaths:
        study, draws = unknowns.study, unknowns.model_draws(thetas)
        times = _times_kept(study, len(thetas)) if past is None else past.times
        rng = np.random.default_rng(0)  # for empty rows after the last observed one
        paths = solve_paths(unknowns, thetas, draws, study.path_observations, times, past=past, rng=rng)
        states = {name: paths.states[name] for name in study.model.states}
        return cls(unknowns, thetas, draws, times, states, paths.means, tuple(paths.warnings), past)

    def table(self) -> pd.DataFrame:
        """Return each state's band, with its stages added up; and each array's total, added up within each draw."""
        sums = shown_with_totals(self.unknowns.study.model.strata, self.states)
        # One at a time, as the sums together are as large as the paths.
        parts = [band_table(self.times, added_up(self.states, {name: sums[name]}), "state") for name in sums]
        return pd.concat(parts, ignore_index=True)

    def reproduction(self) -> pd.DataFrame | None:
        """Return the effective reproduction number over time, if the model has one."""
        next_generation = NextGeneration(self.unknowns.study.model)
        if not next_generation.exists:
            return None
        effective = next_generation.effective(self.times, self.states, self.draws.up_to(self.times))
        effective = np.broadcast_to(effective, (len(self.thetas), len(self.times)))
        table = band_table(self.times, {"R": effective}, "name").drop(columns="name")
        table["chance_above_1"] = (effective > 1).mean(axis=0) if len(self.thetas) > 1 else np.nan
        return table if table["median"].notna().any() else None

    def warnings(self) -> list[str]:
        if self.past is not None:
            return list(self.path_warnings)
        return [*self.path_warnings, *self._likelihood_warnings()]

    def _likelihood_warnings(self) -> list[str]:
        """The likelihood's solver has fewer steps to spend, and once they run out it cuts deep troughs short."""
        study, draw = self.unknowns.study, 0
        paths = np.abs([path[draw] for path in self.states.values()])
        if not (study.path_observations and np.any(paths < _DEEP * np.maximum.accumulate(paths, axis=1))):
            return []
        likelihood, differing = Likelihood(study), []
        as_fitted = likelihood(self.thetas[draw]).means
        for observation in study.path_observations:
            name = observation.name
            accurate = self.means[name][draw, ~np.isnan(observation.values)]
            allowed = _NOTICEABLE * np.abs([accurate, observation.observed().values]).max(initial=0.0) + _DEEP
            if np.any(np.abs(as_fitted[likelihood.rows[name]] - accurate) > allowed):
                differing.append(repr(name))
        if not differing:
            return []
        return [
            f"The fit did not solve the model accurately: a finer solution gives another curve for {listed(differing)}"
            ", after a state falls to almost nothing. Do not rely on the estimates. Add a small inflow, such as "
            "imported infections, or fit a shorter span."
        ]


def affordable_draws(study: Study) -> int:
    """Return how many draws' paths to keep: fewer, if the model or its data are very large."""
    rows = sum(len(observation.times) for observation in study.path_observations)
    numbers = len(study.model.states) * _FEWEST_TIMES + rows
    return min(_MOST_DRAWS, max(_MOST_NUMBERS_KEPT // numbers, _FEWEST_DRAWS))


def _times_kept(study: Study, draws: int) -> NDArray:
    times = plotting_times(0.0, study.end)
    most = max(_MOST_NUMBERS_KEPT // (draws * len(study.model.states)), _FEWEST_TIMES)
    return np.append(times[: -1 : math.ceil(len(times) / most)], times[-1])


class SolvedPaths(NamedTuple):
    """Arrays of [draw, time] by name, and what a reader of any number that comes from them must be told."""

    states: dict[str, NDArray]
    means: dict[str, NDArray]
    warnings: list[str]


def solve_paths(
    unknowns: Unknowns,
    thetas: NDArray,
    draws: Draws,
    observations: Sequence[PathObservation],
    times: NDArray,
    counted: Sequence[str] = (),
    lenient: bool = False,
    past: FilteredPaths | None = None,
    rng: np.random.Generator | None = None,
    readouts: Sequence[PathReadout] | None = None,
) -> SolvedPaths:
    """Return the states at ``times``, with the events so far of the ``counted`` transitions; and the expected values.

    If ``lenient``, a draw that cannot be solved gives NaN. Each draw follows its ``past`` to the end of the data, if
    that is given. With an ``rng``, a stochastic study has chance wherever it has no past; without, it follows the ODE.
    Any ``readouts`` take the place of the observations' own.
    """
    study, model = unknowns.study, unknowns.study.model
    if readouts is None:
        readouts = [observation.readout(study.clock.days_per_unit) for observation in observations]
    measured = [name for observation in observations for name in model.transitions_in(observation.measures)]
    counted = list(dict.fromkeys([*counted, *measured]))
    edges = [edges for readout in readouts for edges in (readout.starts, readout.ends)]
    grid = np.unique(np.concatenate([[0.0], times, *edges]))
    solver = trajectories(study, draws, grid, counted, lenient, past, rng)
    paths = np.empty((len(thetas), len(times), len(model.states) + len(counted)))
    means = {observation.name: np.empty((len(thetas), len(observation.times))) for observation in observations}
    # In batches, since a long series times every state and draw can be large.
    batch_size = int(np.clip(_NUMBERS_IN_A_BATCH / (len(grid) * paths.shape[2]), 10, 100))
    for batch in np.array_split(np.arange(len(thetas)), math.ceil(len(thetas) / batch_size)):
        batch_draws = draws.take(batch)
        solved = solver.solve(batch)
        paths[batch] = solved[:, np.searchsorted(grid, times)]
        for observation, readout in zip(observations, readouts, strict=True):
            readings = _readings(model, grid, counted, solved, observation.measures, readout, batch_draws)
            settings = unknowns.settings_of(observation, thetas[batch])
            means[observation.name][batch] = readout.expected(readings, settings)
    states = dict(zip([*model.states, *counted], np.moveaxis(paths, -1, 0), strict=True))
    return SolvedPaths(states, means, solver.warnings())


def noise_settings(unknowns: Unknowns, observation: PathObservation, thetas: NDArray, draws: Draws) -> dict[str, Any]:
    """Return what its ``sample`` needs: each setting as a number, a column of draws, or [draw, row]."""
    settings, model = unknowns.settings_of(observation, thetas), unknowns.study.model
    for key, expr in observation.row_settings(model).items():
        known = {**model.inputs, **draws.at(np.nextafter(observation.times, -np.inf)), TIME.name: observation.times}
        settings[key] = evaluate(expr, known)
    return observation.settings_by_row(settings)


def _readings(
    model: Model, grid: NDArray, counted: Sequence[str], solved: NDArray, measures: Formula, readout: PathReadout,
    draws: Draws,
) -> NDArray:  # fmt: skip
    expr, n_states = model.expand(measures.expr), len(model.states)
    needed = names_in(expr)
    ends, starts = (np.searchsorted(grid, times) for times in (readout.ends, readout.starts))
    curves = {name: curve for name, curve in draws.curves.items() if name in needed}
    inputs = replace(draws, curves=curves).at(np.nextafter(readout.ends, -np.inf))
    known = {**model.inputs, **inputs, TIME.name: readout.ends}
    known |= {name: solved[:, ends, i] for i, name in enumerate(model.states) if name in needed}
    for i, name in enumerate(counted, start=n_states):
        if name in needed:
            known[name] = solved[:, ends, i] - solved[:, starts, i]
    return np.broadcast_to(evaluate(expr, known), (len(solved), len(ends)))
