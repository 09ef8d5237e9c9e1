"""What the groups of one entry settle together: the settings that they share, and what a total adds to them.

Each person must enter the likelihood once. So a total is fitted only at times for which no group has a value; or, where
the groups lack some levels, as what is left of it when they are taken away.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.series.parts import Part
from estimation.observations.series.readout import WEEKDAY_KEYS
from estimation.observations.series.series import Series
from simulators.errors import listed
from simulators.language.expressions import names_in
from simulators.language.strata.names import element_name

_ROUNDING = 1e-9
_NOTABLE_GAP = 0.02  # between a total and the sum of its groups, as a share


def with_shared_settings(parts: Sequence[Series]) -> list[Series]:
    """A setting is shared if it has one prior in all the parts. One in the data's own units seldom has."""
    first, *others = parts
    assert first.part is not None
    shared = frozenset(
        key
        for key, setting in first.settings.items()
        if key not in first.measured_settings
        and _subject(key) not in first.part.separate
        and all(other.settings.get(key) == setting and type(other.noise) is type(first.noise) for other in others)
    )
    return [replace(series, part=replace(series.part, shared=shared)) for series in parts if series.part]


def _subject(key: str) -> str:
    if key in WEEKDAY_KEYS:
        return "weekday"
    return "delay" if key == "earlier" else "noise"


def what_total_adds(total: Series, groups: Sequence[Series], whole: Part) -> tuple[Series | None, str]:
    """Return the part of the ``total`` that the ``groups`` do not repeat, if any; and a sentence that says which."""
    subject = "the file's total" if total.part else f"the series {total.name!r}, which is their total,"
    is_new = ~np.isnan(total.values) & ~np.any([_overlaps(total, group) for group in groups], axis=0)
    sums = np.sum([_values_in_periods(group, total) for group in groups], axis=0)
    covered = [place for group in groups if group.part for place in group.part.places]
    others = [place for place in whole.places if place not in covered]
    if others and total.out_of is None and total.counts_events == groups[0].counts_events:
        rest = _remainder(total, sums, groups, whole, others)
        if np.sum(~np.isnan(rest.values)) > is_new.sum():
            lacking = listed(",".join(place.values()) for place in others)
            return rest, f"{subject} is fitted less the groups, as {rest.name!r}, since they lack {lacking}."
    if not is_new.any():
        return None, f"{subject} is left out, so that nobody is counted twice."
    kept = replace(total, values=np.where(is_new, total.values, np.nan), upper=np.where(is_new, total.upper, np.nan))
    text = f"{subject} is fitted only in the {is_new.sum():,} periods that no group has, so nobody is counted twice."
    both = ~np.isnan(sums + total.exact_values)
    if not others and total.out_of is None and total.values[both].sum() > 0:
        share = sums[both].sum() / total.values[both].sum()
        if abs(share - 1) > _NOTABLE_GAP:
            text += f" Where both are given, the groups come to {share:.0%} of it, which the model does not allow for."
    incomplete = total.incomplete & is_new
    return replace(kept, incomplete=incomplete, history=total.history if incomplete.any() else None), text


def _overlaps(total: Series, group: Series) -> NDArray:
    """Mark the total's periods that share any time with a value of the group."""
    seen = group.observed()
    following = np.searchsorted(seen.times, np.minimum(total.starts + _ROUNDING, total.times - _ROUNDING))
    nearest = np.minimum(following, len(seen.times) - 1)
    begins_before = seen.starts[nearest] < total.times - _ROUNDING
    return (following < len(seen.times)) & (begins_before | np.isclose(seen.times[nearest], total.times))


def _values_in_periods(group: Series, total: Series) -> NDArray:
    """Return the group's exact value in each of the total's periods, and NaN where it has none."""
    rows = np.minimum(np.searchsorted(group.times, total.times - _ROUNDING), len(group.times) - 1)
    is_same = np.abs(group.times[rows] - total.times) < _ROUNDING
    if group.counts_events:
        is_same &= np.abs(group.starts[rows] - total.starts) < _ROUNDING
    return np.where(is_same, group.exact_values[rows], np.nan)


def _remainder(
    total: Series, sums: NDArray, groups: Sequence[Series], whole: Part, others: Sequence[dict[str, str]]
) -> Series:
    values = total.exact_values - sums
    values[values < 0] = np.nan
    expr = sp.expand(total.measures.expr - sp.Add(*(group.measures.expr for group in groups)), power_base=False)
    levels = {name: tuple(dict.fromkeys(place[name] for place in others)) for name in whole.levels}
    return replace(
        total,
        name=element_name(whole.of, ["other"]),
        description=f"{whole.of} (other)",
        measures=replace(total.measures, expr=expr, names=frozenset(names_in(expr) - {"t"})),
        values=values,
        upper=values.copy(),
        incomplete=np.zeros(len(values), dtype=bool),
        history=None,
        part=replace(whole, entry=total.entry, levels=levels),
    )
