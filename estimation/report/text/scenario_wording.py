"""Scenarios in words: what each changes, and its figures."""

from __future__ import annotations

from collections.abc import Mapping

from estimation.number_text import chance, exact, figure, span, with_interval
from estimation.report.text.wording import BASELINE, joined
from estimation.results.summaries.common import Spread
from estimation.results.summaries.scenarios import ChangeSummary, ScenarioComparison, ScenarioResult

_LARGE_NUMBERS = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def amount(value: float, digits: int = 3) -> str:
    """Like ``figure``, with millions as a word."""
    size, word = _size_of(value)
    return f"{figure(value / size, digits)} {word}".rstrip()


def spread_text(values: Spread, sign: float = 1.0, unit: str = "") -> str:
    """Give the mean, since costs and health add up by their means, and the 95% interval."""
    lower, upper = sorted((sign * values.lower, sign * values.upper))
    size, word = _size_of(values.mean)
    text = with_interval(sign * values.mean / size + 0.0, lower / size + 0.0, upper / size + 0.0)
    centre, _, interval = text.partition(" ")
    return " ".join(part for part in (centre, word, unit, interval.replace(")", f" {word})" if word else ")")) if part)


def _size_of(value: float) -> tuple[float, str]:
    return next(((size, word) for size, word in _LARGE_NUMBERS if abs(value) >= size), (1.0, ""))


def unit_of(name: str, comparison: ScenarioComparison) -> str:
    return comparison.outcomes[name].unit or name


def ratio_unit(comparison: ScenarioComparison) -> str:
    """Return words such as "EUR per QALY"."""
    economics = comparison.economics
    assert economics is not None
    cost_unit = comparison.outcomes[economics.cost].unit
    return per_unit_of_health(cost_unit, unit_of(economics.health, comparison), economics.is_burden)


def per_unit_of_health(cost_unit: str, health: str, is_burden: bool) -> str:
    one = health[:-1].upper() if health.casefold() in ("qalys", "dalys") else f"unit of {health}"
    return f"{cost_unit} per {one}{' averted' if is_burden else ''}".lstrip()


def money(value: float, comparison: ScenarioComparison) -> str:
    assert comparison.economics is not None
    return f"{amount(value)} {comparison.outcomes[comparison.economics.cost].unit}".rstrip()


def icer_text(result: ScenarioResult, comparison: ScenarioComparison) -> str:
    assert comparison.economics is not None
    if result.icer is None:
        return result.dominance or "–"
    is_cheaper = result.difference[comparison.economics.cost].mean < 0
    return f"{ratio_text(result.icer)}{' saved for each lost' if is_cheaper else ''}"


def ratio_text(icer: float) -> str:
    return figure(icer, 4 if 1000 <= icer < 10_000 else 3)


def chance_text(share: float, comparison: ScenarioComparison) -> str:
    if comparison.draws == 1:
        return "yes" if share else "no"
    return chance(share, comparison.draws)


def baseline_text(comparison: ScenarioComparison) -> str:
    return "no change" if comparison.source is None else BASELINE


def changes_text(result: ScenarioResult, comparison: ScenarioComparison) -> str:
    return ". ".join(_change_text(change, comparison) for change in result.changes) or baseline_text(comparison)


def _change_text(change: ChangeSummary, comparison: ScenarioComparison) -> str:
    entry, actions = change.entry, []
    for key, verb in (("set", "set to"), ("multiply", "multiplied by")):
        amounts = entry.get(key)
        if isinstance(amounts, Mapping):
            actions += [f"{named(name, comparison)} {verb} {exact(value)}" for name, value in amounts.items()]
    text = joined(actions)
    for key in ("from", "until"):
        if key in entry:
            text += f" {key} {entry[key] if isinstance(entry[key], str) else f't = {exact(entry[key])}'}"
    if isinstance(every := entry.get("every"), float | int):
        ending = f"lifted when {entry['release']}" if "release" in entry else "never lifted"
        text += f" once {entry['when']}, and {ending}, with a check every {span(every, comparison.time_unit)}"
    return text


def named(name: str, comparison: ScenarioComparison) -> str:
    description = comparison.descriptions.get(name, "").partition(", as ")[0]
    return f"{description} ({name})" if description else name


def rule_text(change: ChangeSummary, comparison: ScenarioComparison) -> str:
    assert change.chance_triggered is not None and change.time_in_force is not None
    rule, time = (
        f"The rule “{change.entry['when']}”",
        spread_text(change.time_in_force, unit=f"{comparison.time_unit}s"),
    )
    if not change.chance_triggered:
        return f"{rule} never acts."
    if comparison.draws == 1:
        return f"{rule} is in force for {time}."
    return (
        f"{rule} acts with a chance of {chance_text(change.chance_triggered, comparison)}, and is in force for {time}."
    )
