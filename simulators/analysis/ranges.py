"""How an outcome responds over ranges of the inputs: sweeps, Sobol indices and partial rank correlations."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from simulators.analysis.outcome import Outcome, inputs_for, with_inputs
from simulators.bands import Z95, band_table, plotting_times
from simulators.errors import InputError, SolverError, listed
from simulators.language.model import Model
from simulators.language.model_file import ModelSource, load_model
from simulators.language.sections import is_number
from simulators.language.strata.names import total_name
from simulators.ode import Solver
from simulators.seeds import chosen_seed

_MOST_RUNS = 1_000_000


@dataclass(frozen=True)
class Sweep:
    """An outcome over a grid of values. Get one from :func:`sweep`.

    ``results`` has an axis for each input in ``grid``.
    """

    model: Model
    outcome: Outcome
    grid: Mapping[str, NDArray]
    results: NDArray
    path_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.model.warnings, *self.path_warnings]
        if failed := int(np.isnan(self.results).sum()):
            warnings.append(f"{self.outcome.text} has no value at {failed} of the {self.results.size} points.")
        return warnings

    def table(self) -> pd.DataFrame:
        """Return a row for each point of the grid, with its outcome."""
        index = pd.MultiIndex.from_product(list(self.grid.values()), names=list(self.grid))
        return pd.DataFrame({self.outcome.text: self.results.ravel()}, index).reset_index(allow_duplicates=True)

    def paths(self, most: int = 7) -> pd.DataFrame:
        """For a sweep of one input, return the states over time at up to ``most`` of its values.

        A state with levels is given as its total.
        """
        (name, values), times, parts = next(iter(self.grid.items())), plotting_times(0, self.outcome.until), []
        solver = Solver(self.model, times, free=inputs_for(self.model, {name: values}))
        for value in values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]:
            try:
                path = solver.solve(inputs_for(self.model, {name: value}))
            except SolverError:
                path = np.full((len(times), len(self.model.states)), np.nan)
            columns = dict(zip(self.model.states, path.T, strict=True))
            totals: dict[str, NDArray] = {}
            for state, column in columns.items():
                array, levels = self.model.strata.levels_of(state)
                total = total_name(array) if levels else array
                totals[total] = totals.get(total, 0.0) + column
            table = band_table(times, totals, "state")
            parts.append(table[["state", "time"]].assign(setting=value, value=table["median"]))
        return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class GlobalSensitivity:
    """How much each input matters to an outcome. Get one from :func:`global_sensitivity`.

    ``table`` has a row for each input: its two Sobol indices and its PRCC, each with a 95% interval.
    """

    outcome: Outcome
    table: pd.DataFrame
    samples: int
    seed: int
    warnings: tuple[str, ...] = ()


def sweep(model: ModelSource, grid: Mapping[str, ArrayLike], outcome: str, until: float | None = None) -> Sweep:
    """Work out an outcome at each value of one input, or each pair of two.

    Parameters
    ----------
    grid
        The values to try, by the name of a parameter or an initial state.
    outcome
        Such as ``"R0"``, ``"peak(I)"`` or ``"total(infection)"``.
    until
        The outcome's span. By default the objective's horizon, or 100.
    """
    values = {name: np.atleast_1d(np.asarray(axis, dtype=float)) for name, axis in grid.items()}
    if not (1 <= len(values) <= 2 and 1 <= math.prod(map(len, values.values())) <= _MOST_RUNS):
        raise InputError.at("grid", "a sweep takes one or two inputs, and up to a million points.", "Give fewer.")
    ranges = {name: (axis.min(), axis.max()) for name, axis in values.items()}
    prepared = _prepared(model, ranges, outcome, until, "grid")
    mesh = np.meshgrid(*values.values(), indexing="ij")
    results = prepared.at({name: axis.ravel() for name, axis in zip(values, mesh, strict=True)})
    return Sweep(prepared.model, prepared, values, results.reshape(mesh[0].shape), tuple(prepared.warnings))


def global_sensitivity(
    model: ModelSource,
    ranges: Mapping[str, Sequence[float]],
    outcome: str,
    until: float | None = None,
    *,
    samples: int = 1024,
    seed: int | None = None,
) -> GlobalSensitivity:
    """Vary the inputs together, each evenly and independently over its range.

    Parameters
    ----------
    ranges
        The least and the most of each input, by its name.
    outcome, until
        As for :func:`sweep`.
    samples
        Rounded up to a power of two. The model is run that many times for each input, and twice more.
    """
    if not ranges or any(not lower < upper for lower, upper in ranges.values()):
        remedy = 'Write `ranges={"beta": (0.3, 0.8)}`.'
        raise InputError.at("ranges", "each range needs a lower end below its upper end.", remedy)
    if not max(16, 4 * len(ranges)) <= samples <= _MOST_RUNS / (len(ranges) + 2):
        remedy = f"Give from {max(16, 4 * len(ranges))} to {_MOST_RUNS // (len(ranges) + 2):,}."
        raise InputError.at("samples", f"{samples:,} does not suit {len(ranges)} inputs.", remedy)
    prepared, seed = _prepared(model, ranges, outcome, until, "ranges"), chosen_seed(seed)
    runs: list[tuple[NDArray, NDArray]] = []
    warnings: list[str] = []

    def run(points: NDArray) -> NDArray:
        results = prepared.at(dict(zip(ranges, points, strict=True)))
        has_no_value = ~np.isfinite(results)
        if has_no_value.any():
            point = points[:, has_no_value.argmax()]
            where = listed(f"{name} = {value:.4g}" for name, value in zip(ranges, point, strict=True))
            raise InputError.at("ranges", f"{prepared.text} has no value at {where}.", "Narrow the ranges.")
        if not runs and np.ptp(results) <= 1e-8 * np.abs(results).max():
            raise InputError.at("ranges", f"{prepared.text} does not change over these ranges.", "Vary other inputs.")
        runs.append((points, results))
        if not warnings:  # later batches would say the same, with other shares
            warnings.extend(prepared.warnings)
        return results[np.newaxis]

    count, rng = 2 ** math.ceil(math.log2(samples)), np.random.default_rng(seed)
    uniforms = [stats.uniform(lower, upper - lower) for lower, upper in ranges.values()]
    if len(uniforms) == 1:  # SciPy's indices fail for one input, so one that does nothing goes along
        uniforms.append(stats.uniform())
    sobol = stats.sobol_indices(func=lambda points: run(points[: len(ranges)]), n=count, dists=uniforms, rng=rng)
    columns = {
        "parameter": list(ranges),
        "from": [lower for lower, _ in ranges.values()],
        "to": [upper for _, upper in ranges.values()],
    }
    columns |= _sobol_columns(sobol, [results for _, results in runs], len(ranges), rng)
    columns |= partial_rank_correlations(np.hstack([runs[0][0], runs[1][0]]), np.append(runs[0][1], runs[1][1]))
    return GlobalSensitivity(prepared, pd.DataFrame(columns), count, seed, (*prepared.model.warnings, *warnings))


def _sobol_columns(sobol: object, results: list[NDArray], inputs: int, rng: np.random.Generator) -> dict[str, list]:
    """Bootstrap the samples with our own seed, which SciPy's bootstrap of these indices does not take."""
    first, second, crossed = results[0], results[1], results[2].reshape(-1, len(results[0]), order="F")
    bootstrap = []
    for rows in rng.integers(len(first), size=(200, len(first))):
        table = {"f_A": first[np.newaxis, rows], "f_B": second[np.newaxis, rows], "f_AB": crossed[:, np.newaxis, rows]}
        bootstrap.append(stats.sobol_indices(func=table, n=len(first)))
    columns = {}
    for key, name in (("first_order", "sobol_first"), ("total_order", "sobol_total")):
        ends = np.quantile([getattr(resampled, key) for resampled in bootstrap], [0.025, 0.975], axis=0)
        for suffix, values in zip(("", "_lower", "_upper"), (getattr(sobol, key), *ends), strict=True):
            columns[name + suffix] = values[:inputs].tolist()
    return columns


def partial_rank_correlations(points: NDArray, results: NDArray) -> dict[str, list]:
    """Correlate each input's ranks with the result's, after taking out the other inputs'. Intervals are Fisher's."""
    ranks, correlations = stats.rankdata(np.vstack([points, results]), axis=1), []
    for i in range(len(points)):
        other_inputs = np.column_stack([np.ones(len(results)), *np.delete(ranks[:-1], i, axis=0)])
        residuals = ranks[[i, -1]].T - other_inputs @ np.linalg.lstsq(other_inputs, ranks[[i, -1]].T)[0]
        correlations.append(np.corrcoef(residuals.T)[0, 1] if residuals[:, 1].std() > 1e-9 * len(results) else 0.0)
    z, margin = (
        np.arctanh(np.clip(correlations, -1 + 1e-15, 1 - 1e-15)),
        Z95 / math.sqrt(len(results) - len(points) - 2),
    )
    return {
        "prcc": list(correlations),
        "prcc_lower": np.tanh(z - margin).tolist(),
        "prcc_upper": np.tanh(z + margin).tolist(),
    }


def _prepared(
    source: ModelSource, ranges: Mapping[str, Sequence[float]], outcome: str, until: float | None, place: str
) -> Outcome:
    """Check both ends of each range."""
    model = load_model(source)
    for name, ends in ranges.items():
        for end in ends:
            model.with_values({name: end}, place)
    model = with_inputs(model, {name: ends[0] for name, ends in ranges.items()}, place)
    if until is None and model.objective is not None:
        until = model.objective.horizon
    if until is None:
        until = 100.0
    if not (is_number(until) and until > 0):
        raise InputError.at("until", f"{until!r} is not a positive number.", "Give a length in model time.")
    return Outcome(model, outcome, until)
