"""Who bears it: the table ``by_level``, with each group's part of a series or of the infections, and that per head."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.projection.paths import FittedPaths
from estimation.projection.series_totals import SeriesTotal, levels_covered, series_totals
from estimation.results.whole_arrays import whole_name, with_whole_arrays
from simulators.bands import band
from simulators.language.expressions import TIME, evaluate_all
from simulators.language.strata.names import combinations_with, split_name
from simulators.reproduction import NextGeneration
from simulators.reproduction.populations import connected_groups, moves_of

_MOST_DRAWS = 200
_MOST_EVENTS_A_HEAD = 5  # with more, the states are places that people pass through, and no population


def burden_table(paths: FittedPaths) -> pd.DataFrame | None:
    """Return a row for each band of each series by stratum; or, if there is none, for each level's infections.

    Each figure is what the fit expects over the span of the data: a sum of counts, or a mean of levels.
    """
    study = paths.unknowns.study
    if not study.model.strata.dimensions:
        return None
    parts = [_of_series(paths, total) for total in series_totals(study)] or list(_of_infections(paths))
    return pd.concat(parts, ignore_index=True) if parts else None


def _of_series(paths: FittedPaths, total: SeriesTotal) -> pd.DataFrame:
    model, counts_events = paths.unknowns.study.model, total.series.counts_events
    is_counted = ~total.series.is_covered & (total.series.times <= total.series.observed().times[-1])
    amounts, covered, observed = {}, {}, []
    for series in total.bands:
        level, means = ",".join(split_name(series.name)[1]), paths.means[series.name][:, total.rows_in(series)]
        amounts[level] = means[:, is_counted].sum(axis=1) if counts_events else means[:, is_counted].mean(axis=1)
        covered[level] = levels_covered(model, series)
        values = series.exact_values[total.rows_in(series)][is_counted]  # with any gap, there is no such figure
        observed.append(values.sum() if counts_events else values.mean())
    measured = {whole_name(model, name) for name in model.without_definitions(total.series.measures).names}
    rows = _rows(amounts, _populations(paths, measured, covered))
    rows.insert(rows.columns.get_loc("lower"), "observed", observed)
    return rows.assign(
        of=split_name(total.bands[0].name)[0], measure="total" if counts_events else "mean", kind="series"
    )


def _of_infections(paths: FittedPaths) -> Iterator[pd.DataFrame]:
    model, times = paths.unknowns.study.model, paths.times
    strata, rows = model.strata, np.arange(min(len(paths.thetas), _MOST_DRAWS))
    infections = [name for name in NextGeneration(model).infections if strata.levels_of(name)[1]]
    known = {**model.inputs, **paths.draws.take(rows).at(times), TIME.name: times}
    known |= {name: path[: len(rows)] for name, path in paths.states.items()}
    arrays: dict[str, dict[str, NDArray]] = {}
    covered: dict[str, dict[str, set[tuple[str, ...]]]] = {}
    for name, rate in zip(infections, evaluate_all((model.rates[name] for name in infections), known), strict=True):
        array, levels = strata.levels_of(name)
        amounts, level = arrays.setdefault(array, {}), ",".join(levels.values())
        amounts[level] = amounts.get(level, 0.0) + np.trapezoid(np.broadcast_to(rate, (len(rows), len(times))), times)
        covered.setdefault(array, {})[level] = combinations_with(strata.dimensions, levels)
    for array, amounts in arrays.items():
        if any(np.any(amount) for amount in amounts.values()):  # before vaccination, the vaccinated have none
            table = _rows(amounts, _populations(paths, {array}, covered[array]))
            yield table.assign(of=array, measure="total", kind="infections")


def _rows(amounts: Mapping[str, NDArray], populations: NDArray | None) -> pd.DataFrame:
    draws = np.column_stack(list(amounts.values()))
    with np.errstate(all="ignore"):
        shares = draws / draws.sum(axis=1, keepdims=True)
    columns = {"of": "", "kind": "", "measure": "", "level": list(amounts), **band(draws)}
    columns |= {f"share_{key}": values for key, values in band(shares).items()}
    if populations is not None and np.median(draws.sum(axis=1)) < _MOST_EVENTS_A_HEAD * populations.sum():
        columns["population"] = populations
        per_head = 100_000 * draws / np.where(populations > 0, populations, np.nan)
        columns |= {f"per_100000_{key}": values for key, values in band(per_head).items()}
    return pd.DataFrame(columns)


def _populations(
    paths: FittedPaths, measured: Collection[str], covered: Mapping[str, set[tuple[str, ...]]]
) -> NDArray | None:
    """Return how many each group has at the start, in the states that the ``measured`` people move between.

    That is no population if most of them are in the very state that is measured, as in a model of a ward.
    """
    model = paths.unknowns.study.model
    arrays, strata = with_whole_arrays(model), model.strata
    counted = {name for name in arrays.states if name in measured}
    flows = [arrays.transitions[name] for name in measured if name in arrays.transitions]
    ends = counted | {state for flow in flows for state in (flow.consumes or flow.produces)}
    people = {
        state for group in connected_groups(arrays.states, moves_of(arrays)) if ends & {*group} for state in group
    }
    sizes: dict[tuple[str, ...], float] = {}
    by_array = dict.fromkeys(people, 0.0)
    for name, path in paths.states.items():
        array, levels = strata.levels_of(name)
        if array not in people:
            continue
        size, combinations = float(np.median(path[:, 0])), combinations_with(strata.dimensions, levels)
        by_array[array] += size
        if levels:  # a state that lacks a dimension is spread over it, which a band of all its levels adds up again
            for combination in combinations:
                sizes[combination] = sizes.get(combination, 0.0) + size / len(combinations)
    if len(people) < 2 or max(by_array, key=by_array.__getitem__) in counted or sum(sizes.values()) <= 100:
        return None
    return np.array([sum(sizes.get(combination, 0.0) for combination in band) for band in covered.values()])
