"""Splitting records into groups, such as by sex and age band."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.sources.extracts import SMALLEST_GROUP
from simulators.errors import InputError, suggest
from simulators.language.sections import Section, is_number
from simulators.reading.columns import Column
from simulators.reading.tables import Table

UNKNOWN = "unknown"

_MOST_VALUES = 50


def read_strata(section: Section, table: Table) -> dict[str, pd.Categorical]:
    """Return each row's label for each column in ``by``. ``bands`` gives the cut points of numeric ones."""
    names, bands, strata = section.texts("by"), section.table("bands"), {}
    for name in bands.data.keys() - set(names):
        bands.complain(name, f"{name!r} is not among the columns in 'by'.", suggest(name, names))
    for name in names:
        with section.problems.collecting():
            column = table.column(name, section.place("by"))
            strata[name] = _banded(column, name, bands) if name in bands else _plain(column, section.place("by"))
    return strata


def cross(strata: dict[str, pd.Categorical], kept: NDArray) -> tuple[NDArray, list[dict[str, str]]]:
    """Return the index of each kept row's combination of labels, and those combinations."""
    codes = np.array([labels.codes[kept] for labels in strata.values()]).reshape(len(strata), kept.sum()).T
    cells, index = np.unique(codes, axis=0, return_inverse=True)
    groups = [{name: strata[name].categories[code] for name, code in zip(strata, cell, strict=True)} for cell in cells]
    return index.ravel(), groups


def without_rare_labels(labels: pd.Categorical) -> pd.Categorical:
    """Replace each label that few rows have, which could be a name or a rare diagnosis. The groups stay apart."""
    sizes = labels.value_counts()
    rare = [label for label in pd.unique(labels) if sizes[label] < SMALLEST_GROUP and label != UNKNOWN]
    common = {label.casefold() for label in labels.categories if label not in rare}
    names = (f"small group {number}" for number in itertools.count(1))
    renamed = labels.rename_categories(dict(zip(rare, (name for name in names if name not in common), strict=False)))
    return renamed.reorder_categories(sorted(renamed.categories))


def _plain(column: Column, place: str) -> pd.Categorical:
    labels = column.cells.where(~column.missing, UNKNOWN)
    labels = labels.groupby(labels.str.casefold().to_numpy()).transform("first")  # "male" and "Male" are one group
    if labels.nunique() > _MOST_VALUES:
        cause = f"the column {column.name!r} has {labels.nunique():,} different values."
        raise InputError.at(place, cause, f"Cut it into bands, as in bands = {{ {column.name} = [50, 70] }}.")
    return pd.Categorical(labels, sorted(labels.unique()))


def _banded(column: Column, name: str, bands: Section) -> pd.Categorical:
    cuts = bands.data[name]
    if not (isinstance(cuts, list | tuple) and cuts and all(map(is_number, cuts)) and np.all(np.diff(cuts) > 0)):
        raise InputError.at(bands.place(name), f"{cuts!r} is not a rising list of numbers.", "Write [50, 70].")
    labels = [f"under {cuts[0]}", *(f"{a} to under {b}" for a, b in itertools.pairwise(cuts)), f"{cuts[-1]} and over"]
    texts = column.texts.copy()
    for i, text in enumerate(texts):  # an open age is as good as a number where its band is certain
        if text in labels:
            texts.iloc[i] = str([cuts[0] - 1, *cuts][labels.index(text)])
        elif (above := re.fullmatch(r"(\d+) ?\+|[>≥]=? ?(\d+)", text)) and int(above[1] or above[2]) >= cuts[-1]:
            texts.iloc[i] = str(cuts[-1])
        elif (below := re.fullmatch(r"< ?(\d+)", text)) and int(below[1]) <= cuts[0]:
            texts.iloc[i] = str(cuts[0] - 1)
    values = replace(column, texts=texts).numbers()
    codes = np.where(np.isnan(values), len(labels), np.searchsorted(cuts, values, side="right"))
    return pd.Categorical.from_codes(codes, [*labels, UNKNOWN])
