"""The period of a group whose own rows, in a long file, are too few or too scattered to show it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.reading.periods import borrowed_period, inferred_period
from estimation.sources.files import Files
from estimation.sources.part_rows import PART, entries_in_part, is_line_list
from estimation.sources.report_dates import REPORT_DATE, TRIANGLE, VERSION
from estimation.sources.timelines import SourceRows
from simulators.errors import Problems, listed
from simulators.language.sections import Section


def set_periods(parts: Mapping[str, dict[str, Any]], section: Section, files: Files) -> list[str]:
    """Give such ``parts`` the period of the one that has the most rows. Return what to warn of."""
    times = _times_of_parts(parts, section, files)
    if not times:
        return []
    periods = {name: inferred_period(part_times) for name, part_times in times.items()}
    usual = periods[max(times, key=lambda name: len(times[name]))]
    if usual is None:
        return []
    differing = [name for name, period in periods.items() if period != usual]
    sparse = []
    for name in differing:
        if (borrowed := borrowed_period(times[name], usual)) is not None:
            parts[name]["period"] = borrowed
            sparse.append(name)
    warnings = []
    if sparse:
        warnings.append(
            f"the rows of {listed(sparse)} do not show their period, so it is taken to be the other groups': {usual}."
        )
    if regular := [f"{name} ({periods[name]})" for name in differing if name not in sparse]:
        warnings.append(
            f"by their spacing, the rows of {listed(regular)} have another period than the other groups' ({usual}). "
            "If rows are only missing, add 'period'."
        )
    return warnings


def _times_of_parts(parts: Mapping[str, dict[str, Any]], section: Section, files: Files) -> dict[str, NDArray]:
    """Return each part's distinct times; or nothing, where periods are not inferred from one group's rows."""
    is_settled = any(key in section for key in ("period", REPORT_DATE, TRIANGLE, VERSION))
    if is_settled or not parts or section.data.get("absent") == "zero":
        return {}
    # Mistakes are noted when each part is read.
    sections = {name: replace(section, data=keys, problems=Problems()) for name, keys in parts.items()}
    first = next(iter(sections.values()))
    label_columns = list(first.data[PART].get("rows", ()))
    if not label_columns or is_line_list(first):
        return {}
    every_label = {
        column: [label for keys in parts.values() for label in keys[PART]["rows"][column]] for column in label_columns
    }
    together = replace(first, data={**first.data, PART: first.data[PART] | {"rows": every_label}})
    entries = SourceRows(together, files).entries
    if entries is None or entries.times.ends is not None or entries.times.unit is not None:
        return {}
    times = {name: np.unique(entries.times.values[entries_in_part(entries, part)]) for name, part in sections.items()}
    return {name: part_times for name, part_times in times.items() if len(part_times)}
