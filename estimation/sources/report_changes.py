"""From a history's rows, however it was kept, to the changes in each period's count."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.late_reports.history import ROUNDING
from simulators.reading.record import Record

FEW_VALUES = 1024  # as a hint to pandas, whose hash table is otherwise as long as the file, and slower


@dataclass(frozen=True)
class Reports:
    """For some periods and times of report, the least and the most that a number may be. Times are in periods."""

    periods: NDArray
    times: NDArray
    lower: NDArray
    upper: NDArray

    def take(self, chosen: NDArray) -> Reports:
        return Reports(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list[Reports]) -> Reports:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def in_order(self) -> Reports:
        return self.take(np.lexsort((self.times, self.periods)))

    def groups(self) -> NDArray:
        """Number the distinct pairs of a period and a time."""
        # As integers the times hash well, which whole numbers among floats do not.
        time_codes, times = pd.factorize(np.round(self.times / ROUNDING).astype(np.int64), size_hint=FEW_VALUES)
        return pd.factorize(self.periods * len(times) + time_codes, size_hint=FEW_VALUES)[0]

    def summed(self, groups: NDArray) -> Reports:
        members = np.zeros(groups.max(initial=-1) + 1, dtype=int)
        members[groups] = np.arange(len(groups))
        lower, upper = (np.bincount(groups, bound) for bound in (self.lower, self.upper))
        return Reports(self.periods[members], self.times[members], lower, upper)


class Changes(NamedTuple):
    """``watched_from`` is as in a ``History``."""

    reports: Reports
    watched_from: NDArray


def sums_of_groups(each: Reports, groups: NDArray, needs_every_group: bool, record: Record) -> Reports:
    """A version's sum that lacks a group would pass for a correction, so it is passed over."""
    filled = np.bincount(groups, ~np.isnan(each.lower))
    sums = replace(each, lower=np.nan_to_num(each.lower), upper=np.nan_to_num(each.upper)).summed(groups)
    is_lacking = filled == 0
    if needs_every_group:
        is_lacking = filled < np.bincount(np.bincount(groups)).argmax()
        if is_lacking.any():
            record.warn(
                f"{is_lacking.sum():,} of the versions' sums lack a group, and are passed over. If a group with no "
                'row is 0, add absent = "zero".'
            )
    return replace(sums, lower=np.where(is_lacking, np.nan, sums.lower))


def changes_of_additions(additions: Reports, period_count: int, absent_is_zero: bool) -> Changes:
    """The first day's reports may hold a backlog from before the file began, so they show no delays."""
    filled = additions.take(~np.isnan(additions.lower))
    reports = filled.take((filled.lower != 0) | (filled.upper != 0)).in_order()
    first_report = reports.times.min(initial=np.inf)
    watched_from = np.where(np.arange(period_count) + 1 < first_report - ROUNDING, first_report, -np.inf)
    if not len(reports.times):
        watched_from[:] = -np.inf
    if not absent_is_zero:
        watched_from[np.bincount(filled.periods, minlength=period_count) == 0] = np.inf
    return Changes(reports, watched_from)


def changes_of_versions(versions: Reports, period_count: int, absent_is_zero: bool, max_delay: int | None) -> Changes:
    """A period that a version lacks keeps its last count, since some offices publish only what has changed."""
    if absent_is_zero:
        versions = _with_zeros(versions)
    versions = versions.take(~np.isnan(versions.lower)).in_order()
    is_first = np.diff(versions.periods, prepend=-1) != 0
    lower, upper = (
        np.where(is_first, bound, np.diff(bound, prepend=0.0)) for bound in (versions.lower, versions.upper)
    )
    periods, first_seen = versions.periods[is_first], versions.times[is_first]
    # A period that is newer than all of the versions before it had nothing until then. Of any other they say nothing.
    later_seen = np.append(np.minimum.accumulate(first_seen[::-1])[::-1][1:], np.inf)
    is_new = (first_seen <= later_seen) & (first_seen > first_seen.min(initial=np.inf))
    if max_delay is not None:
        is_new &= first_seen - periods - 1 < max_delay + 1 - ROUNDING
    watched_from = np.full(period_count, np.inf)
    watched_from[periods] = np.where(is_new, -np.inf, first_seen)
    changes = Reports(versions.periods, versions.times, lower, upper)
    return Changes(changes.take(is_first | (lower != 0) | (upper != 0)), watched_from)


def _with_zeros(versions: Reports) -> Reports:
    """Give each version a zero for each period that it lacks between its first and its last."""
    parts = [versions]
    for time, periods in pd.Series(versions.periods).groupby(versions.times):
        lacking = np.setdiff1d(np.arange(periods.min(), periods.max()), periods)
        zeros = np.zeros(len(lacking))
        parts.append(Reports(lacking, np.full(len(lacking), time), zeros, zeros))
    return Reports.joined(parts)
