"""Saying once what would be said for each level."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile

from simulators.language.strata.names import Dimensions

_LEVELS = re.compile(r"(?<=\w)\[([^\[\]]+)\]")
_NUMBER = re.compile(r"[−-]?\d[\d,]*(?:\.\d+)?(?:e[−+-]?\d+)?")
_MOST_LEVELS_NAMED = 8
_SHORTEST_RUN = 4


def said_once(messages: Iterable[str], dimensions: Dimensions) -> list[str]:
    """Join the messages that differ only in their levels and figures. The first stands, and names the others."""
    alike: dict[str, dict[str, str]] = {}
    for message in messages:
        match = _LEVELS.search(message)
        if not dimensions or match is None or not _are_levels(match[1], dimensions):
            alike.setdefault(message, {"": message})
            continue
        outline = _NUMBER.sub("#", message.replace(match[0], "[]"))
        if alike.get(outline, {}).get(match[1], message) != message:  # the same level again, with other figures
            outline = message
        alike.setdefault(outline, {})[match[1]] = message
    return [_joined(by_levels, dimensions) for by_levels in alike.values()]


def levels_text(labels: Sequence[str], dimensions: Dimensions) -> str:
    """Name some levels, or combinations such as ``0-19,female``. Four or more in a row are given by their ends."""
    texts = list(labels)
    for levels in dimensions.values():
        if set(labels) == set(levels) and len(levels) >= _SHORTEST_RUN:
            return f"all {len(levels)} levels"
        if set(labels) <= set(levels):
            texts = _runs(sorted(map(levels.index, labels)), levels)
            break
    if len(texts) > _MOST_LEVELS_NAMED:
        texts = [*texts[: _MOST_LEVELS_NAMED - 1], f"{len(texts) - _MOST_LEVELS_NAMED + 1} more"]
    if len(texts) == 1:
        return texts[0]
    if any("," in text for text in texts):
        return f"{'; '.join(texts[:-1])}; and {texts[-1]}".replace(",", ", ")
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def shared_words(descriptions: Sequence[str]) -> str:
    """Return what the descriptions of some levels begin with, such as "cases" for "cases, 0-4" and "cases, 5-9"."""
    first, last = min(descriptions), max(descriptions)
    if first == last:
        return first
    opening = "".join(
        letter for letter, _ in takewhile(lambda pair: pair[0] == pair[1], zip(first, last, strict=False))
    )
    cut = max(opening.rfind(mark) for mark in (", ", " (", "[", ": "))
    return opening[:cut] if cut > 0 else opening.rpartition(" ")[0]


def _are_levels(text: str, dimensions: Dimensions) -> bool:
    """A band of the data may join several levels. A bare number that is no level counts a varying rate's knots."""
    return not text.isdigit() or any(text in levels for levels in dimensions.values())


def _joined(by_levels: dict[str, str], dimensions: Dimensions) -> str:
    (first_label, first), *others = by_levels.items()
    if not others:
        return first
    same_figures = all(message.replace(f"[{label}]", f"[{first_label}]") == first for label, message in others)
    figures = "" if same_figures else ", with other figures,"
    levels = levels_text([label for label, _ in others], dimensions)
    return f"{first.removesuffix('.')}. The same holds{figures} for {levels}."


def _runs(positions: list[int], levels: Sequence[str]) -> list[str]:
    runs: list[list[int]] = []
    for position in positions:
        if runs and runs[-1][-1] == position - 1:
            runs[-1].append(position)
        else:
            runs.append([position])
    texts = []
    for run in runs:
        if len(run) >= _SHORTEST_RUN:
            texts.append(f"the {len(run)} levels from {levels[run[0]]} to {levels[run[-1]]}")
        else:
            texts += [levels[position] for position in run]
    return texts
