"""Names as a reader should see them: by their descriptions, and marked where they rest on assumptions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import pandas as pd

from estimation.number_text import percentage_with_interval, whole_with_interval, with_interval
from estimation.results.summaries.fit import PredictiveCheck
from estimation.results.summaries.model import ModelDescription
from simulators.language.strata.names import split_name
from simulators.language.strata.repeats import levels_text

ASSUMED = "assumed, not fitted"
BASELINE = "current measures continue"

_MOST_NAMED = 6


def marked(model: ModelDescription, label: str, names: Iterable[str]) -> str:
    """Return the label of a figure that is made from these names, with a mark if any rests on assumptions."""
    return f"{label} ({ASSUMED})" if any(model.is_assumed(name) for name in names) else label


def described(model: ModelDescription, names: Sequence[str]) -> str:
    """Return parameters or starting states as a phrase, such as "the discharge rate and the death rate"."""
    phrases = {}
    entries = model.by_entry(names)
    for name in names:
        array = split_name(name)[0]
        if array not in entries:
            phrases[name] = _phrase(model, name)
        elif array not in phrases:
            every = model.by_entry([*model.parameters, *model.states]).get(array, {})
            levels = (
                "every level"
                if entries[array].keys() == every.keys()
                else levels_text(list(entries[array]), model.strata or {})
            )
            phrases[array] = f"{_phrase(model, array)} in {levels}"
    return joined(list(phrases.values()))


def joined(phrases: Sequence[str]) -> str:
    """Join with commas and "and"; with semicolons if the phrases have commas themselves."""
    if len(phrases) > _MOST_NAMED:
        phrases = [*phrases[: _MOST_NAMED - 1], f"{len(phrases) - _MOST_NAMED + 1} more"]
    if len(phrases) < 2:
        return "".join(phrases)
    if any("," in phrase for phrase in phrases):
        return f"{'; '.join(phrases[:-1])}; and {phrases[-1]}"
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def _phrase(model: ModelDescription, name: str) -> str:
    arrays = model.by or {}
    if name in arrays:
        description = model.description_of(name)
        if any(split_name(state)[0] == name for state in model.states):
            return f"the number {description} at the start" if description else name
        return f"the {description.removeprefix('the ')}" if description else name
    if model.states.get(name):
        return f"the number {model.states[name]} at the start" + (f" ({name})" if split_name(name)[1] else "")
    description = model.parameters.get(name, "")
    if not description:
        return name
    if list(model.parameters.values()).count(description) > 1:
        description += f" ({name})"
    if description.endswith(" at the start") and " of " not in description and "number" not in description:
        return f"the number {description}"  # as in "infectious at the start"
    return description if description.startswith(("the ", "a ", "an ", "how ")) else f"the {description}"


def when(row: pd.Series) -> str:
    """Give the date of a table's row, or else its time."""
    return str(row["date"]) if row.get("date") else f"t = {row['time']:g}"


def forecast_text(check: PredictiveCheck, row: pd.Series) -> str:
    """Give a forecast's median and interval: in whole people, unless the series' values are no counts."""
    show = {"value": with_interval, "share": percentage_with_interval}.get(check.unit, whole_with_interval)
    return show(row["median"], row["lower"], row["upper"])
