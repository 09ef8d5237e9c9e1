"""Rows that share a time: what tells them apart, and whether their sum would count anything twice."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.reading.time_columns import Entries
from simulators.errors import InputError, listed
from simulators.reading.columns import Column
from simulators.reading.layout import TOTAL
from simulators.reading.texts import unaccented, words

_EVERYONE = re.compile(
    r"all( (ages?|persons|people|sexes|regions|areas|causes))?|both( sexes)?|todos|todas|tous( ages)?|toutes|tutti"
    r"|tutte|alle|semua|ambos|ensemble|persons"
)
_PERSONAL = re.compile(r"^name$|\b(patient|person|subject|mrn|nik|surname|birth|dob|address|phone)|^id$")
_MOST_GROUPS_COMPARED = 60


def is_total(label: str) -> bool:
    plain = unaccented(label)
    return bool(TOTAL.fullmatch(plain) or _EVERYONE.fullmatch(plain))


def differing_columns(entries: Entries, chosen: NDArray) -> list[str]:
    """Return the columns that tell these rows apart: those of labels, which repeat, before those of numbers."""
    ranks = {}
    for i, name in enumerate(entries.labels.headers):
        column = entries.labels.column_at(i)
        values = set(column.cells.to_numpy()[entries.origins[chosen]])
        if not name or len(values) <= 1:
            continue
        is_numeric = column.texts[~column.missing_texts].str.fullmatch(r"[-\d.,]+").all()
        is_measurement = is_numeric and len(column.texts) > 2 * len(values)
        text = name
        if _names_groups(entries, column):
            more = ", ..." if len(values) > 4 else ""
            text += f" ({listed(sorted(map(repr, values))[:4])}{more})"
        ranks[text] = (is_measurement, is_numeric, -len(values))
    ranked = sorted(ranks, key=lambda text: ranks[text])
    return [text for text in ranked if ranks[text][0] == ranks[ranked[0]][0]]


def _names_groups(entries: Entries, column: Column) -> bool:
    """Whether a column's texts are safe to quote. Groups come back time after time, and patients' ids do not."""
    codes, times = column.codes[entries.origins], entries.time.codes
    pairs = len(pd.unique(codes.astype(np.int64) * (times.max() + 1) + times))
    comes_back = pairs >= 0.5 * len(column.texts) * len(entries.time.texts)
    return comes_back and not _PERSONAL.search(" ".join(words(column.name)))


def refuse_twins(entries: Entries, twins: NDArray, how: str, remedy: str) -> None:
    differing, time = differing_columns(entries, twins), entries.time
    if differing:
        remedy = f"They differ in: {'; '.join(differing[:6])}. {remedy}"
    else:
        remedy = "Correct a time, or drop a row with skip_rows = [...]. If they are parts of one count, add sum = true."
    place = f"{time.file}, rows {listed(dict.fromkeys(time.rows[twins].tolist()))}"
    raise InputError.at(place, f"these rows {how}, {time.cells[twins].iloc[0]}.", remedy)


def refuse_overlaps(entries: Entries, ends: NDArray) -> None:
    starts = entries.times.values
    order = np.lexsort((ends, starts))
    before, after = order[:-1], order[1:]
    overlap = (starts[after] < ends[before]) & ((starts[after] != starts[before]) | (ends[after] != ends[before]))
    if overlap.any():
        i = overlap.argmax()
        twins = np.isin(np.arange(len(starts)), [before[i], after[i]])
        refuse_twins(entries, twins, "cover periods that overlap", 'Choose with where = { column = "value" }.')


def guard_against_double_counting(
    entries: Entries, owner: NDArray, values: NDArray, checked: Collection[str] = ()
) -> None:
    """The labels in the ``checked`` columns are known not to overlap."""
    labels, record, values = entries.labels, entries.time.record, np.nan_to_num(values)
    whole = np.bincount(owner, values)
    for i, name in enumerate(labels.headers):
        column_of_labels = labels.column_at(i)
        column = column_of_labels.take(entries.origins)
        if len(column.texts) <= 1 or name in checked:
            continue
        for code, text in enumerate(column.texts):
            if not (is_total(text) or 2 < len(column.texts) <= _MOST_GROUPS_COMPARED):
                continue
            part = np.bincount(owner, values * (column.codes == code))
            half = np.sum(whole > 0) >= 3 and np.abs(2 * part - whole).sum() <= 0.02 * whole.sum()
            remedy = f'Pick it with where = {{ "{name}" = "{text}" }}, or list the others there.'
            if is_total(text) and (half or len(set(owner[column.codes == code])) > len(whole) / 4):
                place = column.place(column.rows[np.argmax(column.codes == code)])
                raise InputError.at(
                    place, f"{text!r} is a total beside its parts, so the sum would count twice.", remedy
                )
            if half and _names_groups(entries, column_of_labels):
                record.warn(f"{name} = {text} is as large as the others together, so the sum may count twice. {remedy}")
    whole_rows = pd.DataFrame(labels.cells.to_numpy()[entries.origins], dtype=object).assign(time=owner, value=values)
    copies = whole_rows.duplicated().to_numpy() & (values != 0)
    if labels.headers and copies.any():
        rows = listed(entries.time.rows[copies].tolist())
        record.warn(
            f"rows {rows} repeat earlier rows in every column, and are added too. If they are copies, remove them."
        )
