"""Events over exposure in each group of stays, and in each run of an event log."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincinv

from estimation.inference.closed_form.small_groups import pooled_labels, publishable
from estimation.observations.events.event_log import EventLog
from estimation.observations.stays.lengths_of_stay import equal_rates_test
from estimation.observations.stays.stays import Stays
from estimation.sources.extracts import SMALLEST_GROUP

COLUMNS = ("estimate", "lower", "upper", "events", "exposure")

Totals = Mapping[str, NDArray]  # for each parameter: its events and its exposure, in each group


def poisson_interval(events: ArrayLike, exposure: ArrayLike) -> tuple[Any, Any]:
    """Return the 95% interval with at most 2.5% in each tail. Zero events give a lower end of 0."""
    lower = np.nan_to_num(gammaincinv(events, 0.025))
    return lower / exposure, gammaincinv(np.add(events, 1), 0.975) / exposure


def rates_by_run(log: EventLog, totals: Totals) -> list[pd.DataFrame]:
    runs = [group["run"] for group in log.groups]
    return [
        pd.DataFrame({"run": runs, "parameter": name, **_estimates(events, exposures)})
        for name, (events, exposures) in totals.items()
    ]


def rates_by_group(stays: Stays, totals: Totals) -> list[pd.DataFrame]:
    tables = []
    for levels, codes in _splits(pd.DataFrame(stays.groups)):
        tables += _group_tables(stays, totals, levels, codes, shown=np.ones(len(levels), dtype=bool))
    return tables


def publishable_rates_by_group(stays: Stays, totals: Totals, warnings: list[str]) -> list[pd.DataFrame]:
    """Like :func:`rates_by_group`, with small groups pooled or left out. The ``warnings`` are added to."""
    tables, withheld = [], []
    for levels, codes in _splits(_with_rare_labels_pooled(stays, pd.DataFrame(stays.groups), warnings)):
        shown = publishable(levels, np.bincount(codes[stays.group_of]))
        if not shown.all():
            withheld.append(f"{np.sum(~shown)} by {' and '.join(levels.columns)}")
        if shown.any():
            tables += _group_tables(stays, totals, levels, codes, shown)
    if withheld:
        warnings.append(
            f"Stays {stays.name!r}: some groups are not shown ({'; '.join(withheld)}), as they would reveal fewer "
            f"than {SMALLEST_GROUP} people. The overall rates include them. Use wider bands, or fewer columns."
        )
    return tables


def _splits(cells: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, NDArray]]:
    """Split by each column alone, and then by all together. Yield the distinct levels, and each cell's among them."""
    splits = [[column] for column in cells.columns]
    if len(splits) > 1:
        splits.append(list(cells.columns))
    for split in splits:
        yield cells[split].drop_duplicates(), cells.groupby(split, sort=False).ngroup().to_numpy()


def _group_tables(
    stays: Stays, totals: Totals, levels: pd.DataFrame, codes: NDArray, shown: NDArray
) -> list[pd.DataFrame]:
    """Return a table for each parameter. Its p-value is for one rate in the groups that are ``shown``."""
    labels = np.array([", ".join(level) for level in levels.to_numpy()], dtype=object)
    tables = []
    for name, by_cell in totals.items():
        events, exposures = (np.bincount(codes, column)[shown] for column in by_cell)
        p_value = equal_rates_test(events, exposures)
        columns = {"stays": stays.name, "parameter": name, "by": ", ".join(levels.columns), "group": labels[shown]}
        columns |= _estimates(events, exposures)
        tables.append(pd.DataFrame(columns).assign(p_value=np.nan if p_value is None else p_value))
    return tables


def _estimates(events: NDArray, exposures: NDArray) -> dict[str, NDArray]:
    at_risk = np.where(exposures > 0, exposures, np.nan)
    values = (events / at_risk, *poisson_interval(events, at_risk), events.astype(int), exposures)
    return dict(zip(COLUMNS, values, strict=True))


def _with_rare_labels_pooled(stays: Stays, cells: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    pooled = cells.copy()
    for column, labels in cells.items():
        pooled[column] = pooled_labels(labels, np.bincount(stays.group_of))
        joined = pooled[column] != labels
        if joined.any():
            warnings.append(
                f"Stays {stays.name!r}: by {column}, fewer than {SMALLEST_GROUP} people are in groups too small to "
                f"show. They are counted in {pooled[column][joined].iloc[0]!r}, so that subtraction from the total "
                "does not reveal them."
            )
    return pooled
