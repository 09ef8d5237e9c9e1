"""Columns in which each row is the sum of the last few periods, such as the cases of the last seven days."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import scipy  # its parts load at first use, so checking a study does not wait for them
from numpy.typing import NDArray

from estimation.reading.periods import NAMED_PERIODS
from simulators.language.sections import Section
from simulators.reading.texts import unaccented, words

# The windows, in rows, that are looked for in the values when the name gives none.
_USUAL_WINDOWS = {"day": (7, 14), "1": (7,), "week": (4,), "month": (12,)}
_DAYS_IN = {"day": 1.0, "1": 1.0, "week": 7.0, "fortnight": 14.0, "month": 365.25 / 12, "quarter": 365.25 / 4}
_UNIT_WORDS = {
    "day": "d|days?|tagen?|tage?s|t|j|jours?|dias?|giorni|gg|hari",
    "week": "w|wks?|weeks?|wochen?|semaines?|semanas?|settimane|minggu",
    "month": "months?|monaten?|mois|meses|mesi|bulan",
}
_NUMBER_WORDS = {"two": 2, "three": 3, "four": 4, "seven": 7, "sieben": 7, "twelve": 12, "fourteen": 14}
_LOOKS_BACK = re.compile(r"\b(last|past|previous|prior|trailing|letzten?|derniers?|ultim[oaie]s?|terakhir)\b")
_ROLLS = re.compile(r"\b(rolling|moving|sliding|gleitend\w*|glissante?s?|movel|movil)\b")
_AVERAGES = {"avg", "average", "mean", "ma", "smoothed", "media", "moyenne", "promedio", "mittel", "mittelwert", "rata"}
_DEFINES_A_CASE = re.compile(r"\b(within|after|aged?|under|over|stay|los|entro|innerhalb)\b")

_FEWEST_VALUES, _MOST_VALUES = 20, 120
_SOME_EVIDENCE, _STRONG_EVIDENCE = 1.0, 5.0  # log likelihood ratios
_TREND_VARIANCES = (0.001, 0.05, 1.0, 20.0)  # relative to the noise


def read_window(section: Section) -> int | None:
    """Return a series' ``rolling``. Both false and 1 say that each row stands alone, and give None."""
    window = None if section.data.get("rolling") is False else section.count("rolling")
    if window is None or window == 1:
        return None
    if section.data.get("cumulative") is True:
        section.complain("rolling", "a rolling sum is not a running total.", "Remove 'cumulative', or 'rolling'.")
    return window


def last_rows_of_windows(usable: NDArray, window: int) -> NDArray:
    """Mark rows a whole number of windows before or after the last ``usable`` one. Their sums do not overlap."""
    last = np.flatnonzero(usable).max(initial=0)
    return (np.arange(len(usable)) - last) % window == 0


def window_name(period: str, window: int) -> str:
    """Name ``window`` periods together: seven days are a week."""
    if period not in NAMED_PERIODS:
        return f"{window * float(period):.6g}"
    length, unit = NAMED_PERIODS[period]
    named = [name for name, size in NAMED_PERIODS.items() if size == (window * length, unit)]
    return named[0] if named else f"{window} {period}s"


def rolling_window(values: NDArray, period: str = "day", name: str = "") -> int | None:
    """Return the number of rows that each value seems to add up or average; None if each stands alone.

    Parameters
    ----------
    values
        One for each period, in order, with NaN where it is missing. A running total is given as it is written.
    period
        The rows' period, such as "day" or "week".
    name
        The column's name, which may state the window, as ``cases_last_7_days`` does.
    """
    named_window, is_explicit = _window_in_name(name, period)
    if named_window is not None and (is_explicit or window_evidence(values, named_window) > _SOME_EVIDENCE):
        return named_window
    evidence = {window: window_evidence(values, window) for window in _USUAL_WINDOWS.get(period, ())}
    needed = _SOME_EVIDENCE if _is_too_smooth(values) else _STRONG_EVIDENCE
    if evidence and max(evidence.values()) > needed:
        return max(evidence, key=evidence.__getitem__)
    return None


def rolling_warning(name: str, window: int, period: str, cumulative: bool) -> str:
    span = f"{window} {period}s" if period in NAMED_PERIODS else f"{window} rows"
    if cumulative:
        effect, remedy = "its gains are not the new events", f"replace 'cumulative' with rolling = {window}"
    else:
        effect, remedy = f"each event is counted {window} times", f"add rolling = {window}"
    return (
        f"{repr(name) if name else 'it'} looks like a rolling sum of the last {span}. If it is, {effect}: {remedy}. "
        f"For a rolling average, also divide 'measures' by {window}. If it is neither, add rolling = false."
    )


def says_average(name: str) -> bool:
    return bool(_AVERAGES.intersection(words(name)))


def _window_in_name(name: str, period: str) -> tuple[int | None, bool]:
    """Return the window in rows, and whether the name leaves no doubt: ``deaths_28_days`` may define a death."""
    spaced = unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    text = " ".join(str(_NUMBER_WORDS.get(word, word)) for word in re.findall(r"[^\W\d_]+|\d+", spaced))
    if period not in _DAYS_IN or _DEFINES_A_CASE.search(text):
        return None, False
    for unit, pattern in _UNIT_WORDS.items():
        if span := re.search(rf"\b(\d{{1,3}}) (?:{pattern})\b", text):
            window = round(int(span[1]) * _DAYS_IN[unit] / _DAYS_IN[period])
            is_explicit = bool(_LOOKS_BACK.search(text) or _ROLLS.search(text)) or window == 7
            return (window if window > 1 else None), is_explicit
    if period == "day" and (_ROLLS.search(text) or re.search(r"\b(past week|weekly)\b", text)):
        return 7, bool(_ROLLS.search(text))
    return None, False


def _is_too_smooth(values: NDArray) -> bool:
    """Whether values that rise and fall scatter less than half as much as chance alone makes counts scatter."""
    bends, levels = np.diff(values, 2), values[1:-1]
    usable = ~np.isnan(bends) & (levels > 0)
    if usable.sum() < _FEWEST_VALUES or np.sum(np.diff(values) < 0) < 3:
        return False
    return bool(np.mean(bends[usable] ** 2 / (6 * levels[usable])) < 0.5)


def window_evidence(values: NDArray, window: int) -> float:
    """Return the log likelihood ratio of a rolling sum against any other count, level or running total.

    Whatever chance adds to one period enters a rolling sum once, and leaves it ``window`` rows later. Nothing else has
    that echo. It is looked for in the second differences, which are nearly free of the trend. The rivals are errors
    with any autocorrelation, from none to that of a running total, with or without a weekly pattern.
    """
    rows, bends = _scaled_second_differences(values)
    if len(rows) < _FEWEST_VALUES:
        return 0.0
    steps = np.diff(bends)
    if not steps.any():
        return 0.0
    products = np.correlate(steps, steps, "full")[len(steps) - 1 :] / np.arange(len(steps), 0, -1)
    correlations = products / products[0]
    # With no sign of the echo the work is saved. A pattern that keeps repeating, such as a fortnightly one, is no echo.
    if window >= len(steps) or correlations[window] > -0.1 or correlations[2 : len(steps) // 2].max() > 0.8:
        return 0.0
    lags = np.arange(-window - 1, rows[-1] - rows[0] + window + 2)
    independent, lingering, lasting, total = (correlation ** np.abs(lags) for correlation in (0.0, 0.5, 0.8, 0.99))
    cycle = 7 if window % 7 == 0 else window  # the days of the week, or the months of the year
    cyclic = np.where(lags % cycle == 0, 0.99 ** np.abs(lags), 0.0)
    overlaps = window - np.abs(np.arange(1 - window, window))
    sums = [np.convolve(noise, overlaps, "valid") for noise in (independent, lingering, independent + 10 * cyclic)]
    rivals = [independent, lingering, lasting, total, independent + 2 * cyclic, total + 0.01 * independent]
    rivals.append(total + 0.02 * cyclic)
    rivals = [rival[window - 1 : 1 - window] for rival in rivals]
    return _log_likelihood(rows, bends, sums) - _log_likelihood(rows, bends, rivals)


def _scaled_second_differences(values: NDArray) -> tuple[NDArray, NDArray]:
    """Return the latest rows that vary, and their second differences over the size that is usual around them."""
    bends = pd.Series(np.diff(values[-4 * _MOST_VALUES :], 2))
    sizes = np.sqrt((bends**2).rolling(21, center=True, min_periods=1).mean().to_numpy())
    moving = (bends.abs() > 0).rolling(21, center=True, min_periods=1).mean().to_numpy() > 0.3
    rows = np.flatnonzero(moving & bends.notna().to_numpy())[-_MOST_VALUES:]
    return rows, bends.to_numpy()[rows] / sizes[rows]


def _log_likelihood(rows: NDArray, bends: NDArray, noises: list[NDArray]) -> float:
    """Return the best Gaussian log likelihood of the second differences, at any scale, about a smooth trend.

    Each of the ``noises`` is an autocovariance, from the lag -2 on.
    """
    lags, best = np.abs(rows[:, None] - rows), -np.inf
    trend = np.exp(-0.5 * (np.arange(lags.max() + 1) / 5) ** 2)
    for noise in noises:
        differenced = np.convolve(noise, [1, -4, 6, -4, 1], "valid")
        autocorrelation = differenced / differenced[0]
        autocorrelation[0] += 0.005  # for rounding, and for revised rows
        for variance in _TREND_VARIANCES:
            factor = scipy.linalg.cho_factor((autocorrelation + variance * trend)[lags], check_finite=False)
            squares = bends @ scipy.linalg.cho_solve(factor, bends, check_finite=False)
            best = max(best, -len(rows) / 2 * np.log(squares) - np.log(np.diag(factor[0])).sum())
    return float(best)
