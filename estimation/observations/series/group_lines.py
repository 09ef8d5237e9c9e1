"""What ``check`` prints of a series by stratum: a line for each group, and once what they have in common."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimation.number_text import exact, percentage
from estimation.observations.facts_text import sparkline
from estimation.observations.series.series import Series
from estimation.reading.times import Clock
from simulators.errors import listed
from simulators.language.strata.names import split_name

_OWN_LINES = (0, 2, 3)  # of a series' lines: its number of values, their range, and their sparkline
_MOST_OTHER_LINES = 12


def group_lines(parts: Sequence[Series], clock: Clock) -> list[str]:
    labels = [",".join(split_name(series.name)[1]) for series in parts]
    rows = [(label, _size(series), _shape(series)) for label, series in zip(labels, parts, strict=True)]
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    lines = [f"period: {listed(dict.fromkeys(series.period for series in parts))}"]
    lines += [f"{label:<{widths[0]}}  {size:>{widths[1]}}  {shape}" for label, size, shape in rows]
    holders: dict[str, list[str]] = {}
    for label, series in zip(labels, parts, strict=True):
        for place, line in enumerate(series.check_lines(clock)):
            if place not in _OWN_LINES:
                holders.setdefault(line, []).append(label)
    particular = [f"in {listed(groups)}: {line}" for line, groups in holders.items() if len(groups) < len(parts)]
    lines += particular[:_MOST_OTHER_LINES]
    if len(particular) > _MOST_OTHER_LINES:
        lines.append(f"... and {len(particular) - _MOST_OTHER_LINES:,} more such lines, which the JSON has")
    return lines + [line for line, groups in holders.items() if len(groups) == len(parts)]


def _size(series: Series) -> str:
    seen = series.observed()
    if seen.out_of is not None:
        size = f"{percentage(seen.values.sum() / seen.out_of.sum())} in all"
    elif series.counts_events:
        size = f"{exact(math.fsum(seen.values))} in all"
    else:
        size = f"at most {exact(seen.values.max())}"
    return f"{len(seen.times):,} values, {size}"


def _shape(series: Series) -> str:
    lengths = series.times - series.starts if series.counts_events and series.out_of is None else np.ones(1)
    return sparkline(series.as_shown(series.values) / lengths)
