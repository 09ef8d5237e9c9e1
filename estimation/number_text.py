"""Numbers as people read them, on the page and in the terminal."""

from __future__ import annotations

import math
import re
from typing import Any


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def figure(value: Any, digits: int = 3) -> str:
    """Round to significant digits, with commas between thousands and no exponent for ordinary sizes."""
    if is_missing(value):
        return "–"
    if value == 0 or not 1e-5 <= abs(value) < 1e13:
        text = f"{value:.{digits}g}"
        return text.replace("-", "−", 1) if value < 0 else text
    rounded = float(f"{value:.{digits}g}")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
    return f"{rounded:,.{decimals}f}".replace("-", "−")


def exact(value: Any) -> str:
    """Show a given number or text with nothing rounded away."""
    return value if isinstance(value, str) else f"{value:,.12g}"


def estimate(centre: Any, lower: Any, upper: Any) -> tuple[str, str]:
    """Return an estimate and its interval, each to the second digit of the interval's width."""
    if is_missing(lower) and is_missing(upper):
        return figure(centre), "–"
    if is_missing(upper):
        return figure(centre, 2), f"at least {figure(lower, 2)}"
    if is_missing(lower):
        return figure(centre, 2), f"at most {figure(upper, 2)}"
    if lower == 0 and not is_missing(centre) and 0 < centre < 1e-4 * upper:  # a search only ever nears a bound
        centre = 0
    centre, low, high = (_to_width(value, upper - lower) for value in (centre, lower, upper))
    return centre, f"{low} to {high}"


def _to_width(value: Any, width: float) -> str:
    """Rounding may carry into a new digit, and 0.0996 beside 0.119 should be 0.100."""
    rounded = value if is_missing(value) else float(f"{value:.{_digits(value, width)}g}")
    return figure(rounded, _digits(rounded, width))


def _digits(value: Any, width: float) -> int:
    """At least two, so that a small end of a wide interval does not become zero."""
    if is_missing(value) or not (value and math.isfinite(value) and 1e-9 * abs(value) < width < math.inf):
        return 3
    return min(8, max(2, math.floor(math.log10(abs(value))) - math.floor(math.log10(width)) + 2))


def with_error(value: float, error: float) -> str:
    """Give a mean of draws with twice its standard error."""
    return f"{_to_width(value, 4 * error)} ± {figure(2 * error, 2)}" if error > 1e-9 * abs(value) else figure(value)


def with_interval(centre: Any, lower: Any, upper: Any) -> str:
    value, interval = estimate(centre, lower, upper)
    return value if interval in ("–", f"{value} to {value}") else f"{value} ({interval})"


def percentage(share: float) -> str:
    return f"{figure(100 * share)}%"


def percentage_with_interval(centre: Any, lower: Any, upper: Any) -> str:
    """Like :func:`with_interval`, for shares from 0 to 1."""
    return re.sub(r"(?<=\d)(?=[ )]|$)", "%", with_interval(100 * centre, 100 * lower, 100 * upper))


def whole_with_interval(centre: Any, lower: Any, upper: Any) -> str:
    """Like :func:`with_interval`, for people or events, of which there are no fractions."""
    whole = [value if is_missing(value) or math.isinf(value) else round(value) for value in (centre, lower, upper)]
    return re.sub(r"\.0+\b", "", with_interval(*whole))


def chance(share: float, draws: int = 1000) -> str:
    """A finite number of draws cannot show that something is certain."""
    if draws < 100:
        return f"{round(share * draws)} in {draws}"
    if share > 0.99:
        return "over 99%"
    if share < 0.01:
        return "under 1%"
    return f"{share:.0%}"


def span(length: float, unit: str) -> str:
    return unit if length == 1 else f"{exact(length)} {unit}s"
