"""Names as a reader should see them: by their descriptions, and marked where they rest on assumptions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

ASSUMED = "assumed, not fitted"

_MOST_NAMED = 6


def is_assumed(model: Mapping[str, Any], name: str) -> bool:
    """Whether no data inform this state or transition. ``model`` is the model's part of a summary."""
    return name in model.get("assumed", ())


def marked(model: Mapping[str, Any], label: str, names: Iterable[str]) -> str:
    """Return the label of a figure that is made from these names, with a mark if any rests on assumptions."""
    return f"{label} ({ASSUMED})" if any(is_assumed(model, name) for name in names) else label


def the(model: Mapping[str, Any], names: Sequence[str]) -> str:
    """Return parameters or starting states as a phrase, such as "the discharge rate and the death rate"."""
    return joined([_phrase(model, name) for name in names])


def joined(phrases: Sequence[str]) -> str:
    """Join with commas and "and"; with semicolons if the phrases have commas of their own."""
    if len(phrases) > _MOST_NAMED:
        phrases = [*phrases[: _MOST_NAMED - 1], f"{len(phrases) - _MOST_NAMED + 1} more"]
    if len(phrases) < 2:
        return "".join(phrases)
    if any("," in phrase for phrase in phrases):
        return f"{'; '.join(phrases[:-1])}; and {phrases[-1]}"
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def _phrase(model: Mapping[str, Any], name: str) -> str:
    if description := model["states"].get(name):
        return f"the number {description} at the start"
    parameters = model.get("parameters", {})
    if not (description := parameters.get(name)):
        return name
    if list(parameters.values()).count(description) > 1:
        description += f" ({name})"
    if description.endswith(" at the start") and " of " not in description and "number" not in description:
        return f"the number {description}"  # as in "infectious at the start"
    return description if description.startswith(("the ", "a ", "an ", "how ")) else f"the {description}"
