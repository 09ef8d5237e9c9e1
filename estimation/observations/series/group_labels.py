"""Which groups a file holds: the labels in a column, or the headers of a wide table, beside a dimension's levels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from simulators.errors import InputError, listed, suggest
from simulators.language.arrays.matching import LevelMatch, match_levels
from simulators.language.sections import Section


@dataclass(frozen=True)
class Group:
    """The sum over its ``labels`` in the file is the sum over its ``levels`` in the model."""

    name: str
    levels: tuple[str, ...]
    labels: tuple[str, ...]


@dataclass
class Groups:
    """One dimension's. The other labels are ``unknown`` ages, ``strays`` that fit no level, or sums of ``groups``."""

    groups: list[Group]
    total: Group | None
    subtotals: list[str]
    unknown: list[str]
    strays: list[str]
    absent: list[str]
    doubts: list[str] = field(default_factory=list)


def groups_in(
    labels: Sequence[str], dimension: str, levels: tuple[str, ...], section: Section, source: str, is_sparse: bool
) -> Groups:
    """``source`` names the labels. A file that ``is_sparse`` has no row for an age at which nothing happened."""
    renamed, wider = _read_levels(section, dimension, levels, labels)
    renamed = {label: label.partition(".")[0] for label in labels if re.fullmatch(r"\d+\.\d+", label)} | renamed
    match = match_levels([label for label in labels if label and label not in wider], levels, renamed)
    match.covers |= {label: covered for label, covered in wider.items() if label in labels}
    match.require(section.place("strata"), source, complete=False, sparse=is_sparse)
    groups = _joined(match)
    _refuse_shared_levels(groups, section, source)
    total = Group("total", levels, (match.totals[0],)) if match.totals else None
    absent = match.absent
    if total is not None and not groups:
        groups, total, absent = [total], None, []
    unknown = [*match.unknown, *(label for label in labels if not label)]
    subtotals, strays = [*match.subtotals, *match.totals[1:]], [*match.outside, *match.unmatched]
    return Groups(groups, total, subtotals, unknown, strays, absent, [] if is_sparse else match.doubts())


def _joined(match: LevelMatch) -> list[Group]:
    labels_of: dict[tuple[str, ...], list[str]] = {}
    for label, levels in match.touched.items():
        labels_of.setdefault(levels, []).append(label)
    groups = []
    for levels in sorted(labels_of, key=lambda levels: match.levels.index(levels[0])):
        labels = labels_of[levels]
        name = levels[0] if len(levels) == 1 else str(match.label_bands.get(labels[0], labels[0]))
        groups.append(Group(re.sub(r"[\[\],]", " ", name).strip(), levels, tuple(labels)))
    return groups


def _refuse_shared_levels(groups: Sequence[Group], section: Section, source: str) -> None:
    holders: dict[str, Group] = {}
    for group in groups:
        for level in group.levels:
            if (other := holders.setdefault(level, group)) is not group:
                cause = f"{source} overlap: {other.labels[0]!r} and {group.labels[0]!r} both hold {level!r}."
                raise InputError.at(section.place("strata"), cause, "Pick the rows of one set of groups with 'where'.")


def _read_levels(
    section: Section, dimension: str, levels: tuple[str, ...], labels: Sequence[str]
) -> tuple[dict[str, str], dict[str, tuple[str, ...]]]:
    """Return from ``levels`` the labels that have another name, and those that stand for several levels.

    An entry is ``label = level`` or ``level = label``, with one or a list. They may stand under their dimension.
    """
    table = section.table("levels")
    if table.is_table(dimension):
        table = table.table(dimension)
    renamed, wider = dict[str, str](), dict[str, tuple[str, ...]]()
    levels_of: dict[str, list[str]] = {}
    for key, given in table.data.items():
        if isinstance(given, Mapping):
            continue
        names = [str(name) for name in (given if isinstance(given, list | tuple) else [given])]
        if key in levels and (isinstance(given, list | tuple) or (key not in labels and names[0] not in levels)):
            for name in names:
                levels_of.setdefault(name, []).append(key)
        elif len(names) == 1:
            renamed[key] = names[0]
        elif unknown := [name for name in names if name not in levels]:
            if len(unknown) < len(names):  # otherwise they are another dimension's
                cause = f"{dimension} has no level {listed(map(repr, unknown))}."
                raise InputError.at(table.place(key), cause, suggest(unknown[0], levels))
        elif names:
            wider[key] = tuple(level for level in levels if level in names)
    for label, meant in levels_of.items():
        if len(set(meant)) == 1:
            renamed[label] = meant[0]
        else:
            wider[label] = tuple(level for level in levels if level in meant)
    return renamed, wider
