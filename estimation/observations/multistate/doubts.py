"""Signs that the numbers in a covariate's column will mislead."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.reading.columns import Column

_NINES = [10**digits - 1 for digits in range(1, 10)]
_CODES = [*_NINES, *(-code for code in _NINES), -1, -7, -8, -77, -88, -888, 77, 88, 97, 98, 777, 888, 997, 998, 8888]
_FAR = 10  # times the range of all the other values
_LEAST_ROWS = 20


def warn_of_strays(column: Column, numbers: NDArray) -> None:
    """A few ages of 999 for "not known" hold a hazard ratio at 1, with a narrow interval."""
    if np.isfinite(numbers).sum() < _LEAST_ROWS:
        return
    strays = _codes_apart(numbers) | _far_extremes(numbers)
    if strays.any():
        column.record.warn(
            f"{column.cells_named(strays)} lies far from the column's other values, and is fitted as it stands. "
            "If it is a slip, or a code for an unknown value, correct it or empty those cells."
        )


def _codes_apart(numbers: NDArray) -> NDArray:
    are_codes = np.isin(numbers, _CODES)
    others = numbers[~are_codes & ~np.isnan(numbers)]
    if not len(others) or not np.ptp(others):
        return np.zeros(len(numbers), dtype=bool)
    low, high, spread = others.min(), others.max(), np.ptp(others)
    return are_codes & ((numbers > high + spread) | (numbers < low - spread) | ((numbers < 0) & (low > 0)))


def _far_extremes(numbers: NDArray) -> NDArray:
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if len(distinct) < 3:
        return np.zeros(len(numbers), dtype=bool)
    ceiling = distinct[-2] + _FAR * np.ptp(distinct[:-1])
    floor = distinct[1] - _FAR * np.ptp(distinct[1:])
    return (numbers > ceiling) | (numbers < floor)
