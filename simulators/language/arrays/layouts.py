"""Where a table has each dimension's labels, in a column or across its header, and where its numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from simulators.errors import InputError, listed
from simulators.language.arrays.file_keys import POPULATION
from simulators.language.arrays.matching import LevelMatch, match_levels
from simulators.language.arrays.sources import ROW_LABELS, Source, are_positions
from simulators.reading.numbers import is_numeric
from simulators.reading.tables import Table
from simulators.reading.texts import folded_name, words

AGE_WORDS = frozenset({"age", "ages", "agegroup", "alter", "altersgruppe", "eta", "edad", "idade", "umur", "usia"})
_VALUE_NAMES = ("value", "values", "obs value", "count", "total", "totale generale", "mean", "contacts")
_CONTACT_WORDS = frozenset({"to", "contact", "contactee", "cotactee", "contacted", "cnt", "j", "col", "column"})
_MOST_LABELS = 2000


@dataclass(frozen=True)
class Layout:
    """``axes`` are the dimensions found. Each has its column in ``label_columns``, or None for the header."""

    axes: tuple[str, ...]
    label_columns: tuple[int | None, ...]
    value_columns: tuple[int, ...]


def find_layout(
    source: Source, table: Table, by: Sequence[str], dimensions: Mapping[str, Sequence[str]], optional: bool = False
) -> Layout:
    """With ``optional``, a dimension that the table lacks is passed over."""
    named = [*source.where, *source.sum_over, *filter(None, [source.column])]
    taken = {position for name in named for position in table.positions(name)}
    axes: list[str] = []
    label_columns: list[int | None] = []
    across: list[int] = []
    for dimension in dict.fromkeys(by):
        levels, wanted = dimensions[dimension], by.count(dimension)
        columns: list[int | None] = [_position(source, table, name) for name in source.strata.get(dimension, [])]
        in_header: list[int | None] = []
        if len(columns) < wanted and not across and source.column is None:
            # A population may stand beside a matrix, whose header has the same labels as its rows.
            if wanted == 2 or not _has_label_column(source, table, levels, taken):
                across = _labels_in_header(source, table, levels, taken, is_matrix=wanted == 2)
            if across:
                taken.update(across)
                in_header.append(None)
        while len(columns) + len(in_header) < wanted:
            column = _label_column(source, table, dimension, levels, taken | set(columns))
            if column is None:
                break
            columns.append(column)
        if dimension not in source.strata and len(columns) == 2:
            columns.sort(key=lambda column: _place_in_pair(table, column or 0))
        columns += in_header
        if len(columns) != wanted and (columns or not optional):
            raise _no_labels(source, table, dimension, levels, wanted)
        taken.update(column for column in columns if column is not None)
        axes += [dimension] * len(columns)
        label_columns += columns
    values = across or [_value_column(source, table, taken)]
    order = sorted(range(len(axes)), key=lambda axis: _place_in(by, axes, axis))
    return Layout(tuple(axes[i] for i in order), tuple(label_columns[i] for i in order), tuple(values))


def holds_numbers(table: Table, position: int) -> bool:
    column = table.column_at(position)
    texts = column.texts[~column.missing_texts][:200]
    return sum(map(is_numeric, texts)) > len(texts) / 2


def _place_in(by: Sequence[str], axes: list[str], axis: int) -> int:
    places = [place for place, dimension in enumerate(by) if dimension == axes[axis]]
    return places[axes[:axis].count(axes[axis])]


def _place_in_pair(table: Table, position: int) -> tuple[bool, int]:
    """In the long form the person comes first, unless the names say that the contact does."""
    return bool(_CONTACT_WORDS.intersection(words(table.headers[position]))), position


def _position(source: Source, table: Table, name: str) -> int:
    table.column(name, source.entry.place())
    return table.positions(name)[0]


def _labels_in_header(
    source: Source, table: Table, levels: Sequence[str], taken: set[int], is_matrix: bool
) -> list[int]:
    free = {i: name for i, name in enumerate(table.headers) if name and name != ROW_LABELS and i not in taken}
    if is_matrix:
        names = list(free.values())
        for first in range(len(free) - 1):
            if are_positions(names[first:]) and set(names[:first]).isdisjoint(levels):
                return list(free)[first:]
    match = match_levels(free.values(), levels, source.levels)
    labels = {*match.touched, *match.outside}
    if len(labels) < min(2, len(levels)):
        return []
    return [i for i, name in free.items() if name in labels]


def _has_label_column(source: Source, table: Table, levels: Sequence[str], taken: set[int]) -> bool:
    for position in set(range(len(table.headers))) - taken:
        if not holds_numbers(table, position):
            labels = table.column_at(position).texts[:_MOST_LABELS]
            if not match_levels(labels, levels, source.levels).absent:
                return True
    return False


def _label_column(
    source: Source, table: Table, dimension: str, levels: Sequence[str], taken: set[int | None] | set[int]
) -> int | None:
    merits = {}
    for position, name in enumerate(table.headers):
        if position in taken or len(labels := table.column_at(position).texts.tolist()) > _MOST_LABELS:
            continue
        match = match_levels(labels, levels, source.levels)
        is_named = name == ROW_LABELS or _is_named_for(name, dimension, match)
        fits = not match.faults(splitting=True)
        is_text = not all(map(is_numeric, labels))
        if is_named or fits or (is_text and match.touched) or (position == 0 and are_positions(labels)):
            merits[position] = (fits and is_named, fits and is_text, is_named, fits, -len(match.absent))
    return max(merits, key=merits.__getitem__, default=None)


def _is_named_for(name: str, dimension: str, match: LevelMatch) -> bool:
    if match.level_bands and AGE_WORDS.intersection(words(name)):
        return True
    return folded_name(name) == folded_name(dimension)


def _no_labels(source: Source, table: Table, dimension: str, levels: Sequence[str], wanted: int) -> InputError:
    cause = (
        f"the levels of {dimension} ({listed(levels)}) are not found in {source.name}, whose columns are "
        f"{listed(map(repr, filter(None, table.headers)))}."
    )
    example = '["from", "to"]' if wanted == 2 else '"COLUMN"'
    remedy = (
        f"Say where they are: strata = {{ {dimension} = {example} }}. "
        f'If the file has other words for them, add levels = {{ "ITS WORD" = "{levels[0]}" }}.'
    )
    return InputError.at(source.entry.place(), cause, remedy)


def _value_column(source: Source, table: Table, taken: set[int]) -> int:
    if source.column is not None:
        return _position(source, table, source.column)
    numeric = {
        i: folded_name(name) for i, name in enumerate(table.headers) if i not in taken and holds_numbers(table, i)
    }
    numeric = {i: name for i, name in numeric.items() if name} or numeric  # an unnamed one numbers the rows
    entry_name = folded_name(source.entry.path[-1]) if source.entry.path else ""
    choices = [list(numeric), [i for i, name in numeric.items() if name == entry_name]]
    if POPULATION.fullmatch(entry_name):
        choices.append([i for i, name in numeric.items() if POPULATION.fullmatch(name)])
    choices.append([i for i, name in numeric.items() if name in _VALUE_NAMES or name.startswith("mean ")])
    for columns in choices:
        if len(columns) == 1:
            return columns[0]
    if not numeric:
        raise InputError.at(source.entry.place(), f"{source.name} has no column of numbers.", "Check the file.")
    names = [table.headers[i] for i in numeric]
    cause = f"several columns of {source.name} hold numbers: {listed(map(repr, names))}."
    raise InputError.at(source.entry.place(), cause, f'Name the one to read: column = "{names[-1]}"')
