"""The period that each row of a series covers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.reading.times import DAY, is_dated
from simulators.errors import InputError

NAMED_PERIODS = {
    "day": (1, "D"),
    "week": (7, "D"),
    "fortnight": (14, "D"),
    "month": (1, "M"),
    "quarter": (3, "M"),
    "year": (12, "M"),
}

UNEVEN = "uneven"
ENOUGH_ROWS = 8  # evenly spaced, they are no accident of missing dates

_MONTH = np.timedelta64(1, "M")
_MOST_PERIODS = 1_000_000
_IF_MIXED = 'If some rows count a day and others a week, add period = ["day", "week"], and dated = "first" or "last".'


@dataclass(frozen=True)
class Periods:
    """Consecutive periods from ``starts`` up to ``ends``, as dates or times, and the period of each row."""

    name: str
    starts: NDArray
    ends: NDArray
    of_row: NDArray


def find_periods(times: NDArray, stated: str | float | None, dated_last: bool, counts: bool, place: str) -> Periods:
    """Lay periods over distinct ``times``, absent ones included.

    A count depends on its period's length, so where the rows leave that in doubt it must be ``stated``.
    """
    if is_dated(times) and not isinstance(stated, float):
        return _dated(times, stated or _infer(np.sort(times), counts, place), dated_last, place)
    if not is_dated(times) and not isinstance(stated, str):
        return _numbered(times, stated, counts, place)
    raise InputError.at(
        place,
        "'period' does not suit the time column.",
        'Dates take a name, such as "week"; numeric times take a number.',
    )


def inferred_period(times: NDArray) -> str | None:
    """Return the name of the period that counts at these distinct times have by their spacing, if that shows one."""
    try:
        return find_periods(times, stated=None, dated_last=False, counts=True, place="").name
    except InputError:
        return None


def borrowed_period(times: NDArray, usual: str | None) -> str | float | None:
    """Return the ``usual`` period, as a study would state it, if these times suggest another but do not show it.

    Three weekly counts with a gap after each would otherwise pass for fortnights, and a single one for a day's.
    """
    if usual is None:
        return None
    period = inferred_period(times)
    if period == usual or (period is not None and len(times) >= ENOUGH_ROWS):
        return None
    return usual if usual in NAMED_PERIODS else float(usual)


def stated_periods(starts: NDArray, ends: NDArray) -> Periods:
    """Lay out distinct periods that do not overlap. Absent days and weeks, or those of one length, are filled in."""
    if is_dated(starts):
        for name in NAMED_PERIODS:
            with suppress(InputError):
                periods = _dated(starts, name, False, "")
                if np.array_equal(periods.ends[periods.of_row], ends):
                    return periods
    edges, lengths = np.union1d(starts, ends), set((ends - starts).astype(float).round(9))
    name = f"{lengths.pop():.6g}" if len(lengths) == 1 and not is_dated(starts) else UNEVEN
    if is_dated(starts) and {1.0, 7.0} <= lengths and (ends[-1] - starts[0]) // DAY < _MOST_PERIODS:
        edges = np.unique(np.concatenate([edges, *_absent_edges(starts, ends)]))
    return Periods(name, edges[:-1], edges[1:], np.searchsorted(edges, starts))


def period_names(starts: NDArray, ends: NDArray) -> NDArray:
    """Name each period, or call it uneven. Between numeric times, its name is its length."""
    if not is_dated(starts):
        return np.array([f"{length:.6g}" for length in ends - starts], dtype=object)
    names = np.full(len(starts), UNEVEN, dtype=object)
    for name, (length, unit) in NAMED_PERIODS.items():
        firsts = starts.astype(f"datetime64[{unit}]")
        names[(firsts == starts) & (firsts + length * (DAY if unit == "D" else _MONTH) == ends)] = name
    return names


def _absent_edges(starts: NDArray, ends: NDArray) -> Iterator[NDArray]:
    """Cut each gap into weeks where it lies among weeks, and into days beside a day."""
    lengths = (ends - starts) // DAY
    for i in np.flatnonzero(starts[1:] > ends[:-1]):
        shorter = min(lengths[i], lengths[i + 1])
        if shorter in (1, 7):
            yield np.arange(ends[i], starts[i + 1], shorter * DAY)


def later_edges(name: str, last: np.datetime64, count: int) -> NDArray:
    """Return ``last``, where a named period ends, and the ends of the next ``count``."""
    length, unit = NAMED_PERIODS[name]
    return (
        last.astype(f"datetime64[{unit}]") + length * (DAY if unit == "D" else _MONTH) * np.arange(count + 1)
    ).astype("datetime64[D]")


def earlier_starts(name: str, starts: NDArray, count: int) -> NDArray:
    """Return the first day of the named period that lies ``count`` periods before each of these."""
    length, unit = NAMED_PERIODS[name]
    if unit == "D":
        return starts - count * length * DAY
    months = starts.astype("datetime64[M]")
    return (months - count * length * _MONTH).astype("datetime64[D]") + (starts - months)


def _infer(dates: NDArray, counts: bool, place: str) -> str:
    if len(dates) < 2:
        return "day"
    gaps, months = np.diff(dates) // DAY, dates.astype("datetime64[M]")
    monthly = len(np.unique(dates - months)) == 1 or len(np.unique(months + _MONTH - dates)) == 1
    steps, unit = (np.diff(months).astype(int), "M") if monthly else (gaps, "D")
    if monthly and len(dates) == 2 and gaps[0] == 28 and dates[0] != months[0]:
        steps, unit = gaps, "D"
    common, usual = int(np.gcd.reduce(steps)), int(np.quantile(steps, 0.25, method="lower"))
    fitting = [name for name, (length, kind) in NAMED_PERIODS.items() if kind == unit and common % length == 0]
    if counts and usual != NAMED_PERIODS[fitting[-1]][0]:
        remedy = f"Check the dates, or add period = one of: {', '.join(NAMED_PERIODS)}."
        raise InputError.at(
            place,
            f"most rows are {usual} or more {'months' if unit == 'M' else 'days'} apart, but not all by one period, "
            "so the span that each count covers is unclear.",
            _IF_MIXED if usual == 7 and unit == "D" and np.sum(gaps == 1) >= 2 else remedy,
        )
    return fitting[-1] if counts or common == NAMED_PERIODS[fitting[-1]][0] else fitting[0]


def _dated(dates: NDArray, name: str, dated_last: bool, place: str) -> Periods:
    length, unit = NAMED_PERIODS[name]
    marks, step = dates.astype(f"datetime64[{unit}]"), _MONTH if unit == "M" else DAY
    # A month's last day cannot be the first day of a quarter or a year.
    month_ends = unit == "M" and bool(np.all(marks + _MONTH - dates == DAY))
    firsts = marks - step * (length - 1 if dated_last or month_ends else 0)
    index, remainder = np.divmod((firsts - firsts.min()).astype(int), length)
    if remainder.any() or len(set(index)) < len(index):
        odd = dates[remainder > 0][0] if remainder.any() else dates[np.bincount(index)[index] > 1][-1]
        remedy = _IF_MIXED if name == "week" and np.sum(np.diff(dates) == DAY) >= 2 else "Correct the date or 'period'."
        raise InputError.at(place, f"{odd} is not a whole {name} from the other rows.", remedy)
    if index.max() > _MOST_PERIODS // 10:
        cause = f"the dates run from {dates.min()} to {dates.max()}, over {_MOST_PERIODS // 10:,} periods."
        raise InputError.at(place, cause, "Look for a mistyped year.")
    edges = (firsts.min() + step * length * np.arange(index.max() + 2)).astype("datetime64[D]")
    days_into_month = set(dates - marks) if unit == "M" else set()
    if dated_last and len(days_into_month) == 1 and not month_ends:
        edges = (edges.astype("datetime64[M]") - _MONTH).astype("datetime64[D]") + days_into_month.pop() + DAY
    return Periods(name, edges[:-1], edges[1:], index)


def _numbered(times: NDArray, stated: float | None, counts: bool, place: str) -> Periods:
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    spacing = stated or (float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 1.0)
    farthest = np.abs(ordered).max()
    if spacing < 1e-12 * farthest:
        cause = f"a period of {spacing:.6g} is lost in rounding beside a time of {farthest:.6g}."
        raise InputError.at(place, cause, "Check the times: a number is model time, counted from 0.")
    # Times such as twelfths are written rounded, so each gap is judged alone.
    multiples = np.round(gaps / spacing)
    regular = np.all((multiples >= 1) & (np.abs(gaps / spacing - multiples) < 0.02)) and multiples.sum() < _MOST_PERIODS
    if regular:
        index = np.append(0, np.cumsum(multiples)).astype(int)
        ends = np.interp(np.arange(index[-1] + 1), index, ordered)
        first = ends[0] - spacing if abs(ends[0] - spacing) > 0.02 * spacing else 0.0
        return Periods(f"{spacing:.6g}", np.append(first, ends[:-1]), ends, index[np.searchsorted(ordered, times)])
    if counts and (stated is None or gaps.min() < 0.98 * stated):
        cause = "the times are unevenly spaced, so the span that each count covers is unclear."
        raise InputError.at(place, cause, "Check the times, or add period = the length of that span.")
    return Periods(
        UNEVEN if stated is None else f"{stated:.6g}", ordered - spacing, ordered, np.searchsorted(ordered, times)
    )
