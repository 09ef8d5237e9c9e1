"""Drafting counts that come from a sample: positives among specimens, or an illness among a network's visits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from estimation.drafting import column_values
from estimation.drafting.candidates import Candidate, Form
from estimation.drafting.model_parts import ModelParts
from estimation.drafting.proposal import Proposal
from estimation.observations.series.series import Series
from simulators.errors import InputError
from simulators.language.model import DAYS_PER_UNIT

_OTHERS_A_WEEK = (0.005, 0.1)  # per person


def guess_denominator(
    entry: dict[str, Any], count: Candidate, candidates: list[Candidate], proposal: Proposal,
    read: Callable[[dict[str, Any]], object],
) -> None:  # fmt: skip
    """Add ``out_of`` to the keys of the cases, if a column is their denominator. ``read`` raises at keys that fail."""
    if {"noise", "incomplete"} & entry.keys() or (found := _denominator_of(count, candidates)) is None:
        return
    column, why = found
    if entry.get("cumulative") and not column.is_running_total:
        return
    try:
        read(entry | {"out_of": column.header})
    except InputError as error:
        problem = error.problems[0]
        proposal.doubts.append(
            f"{count.header!r} seems to be out of {column.header!r}, but is fitted as plain counts, because of "
            f"{problem.place}: {problem.cause}"
        )
        return
    entry |= {"description": count.header, "out_of": column.header}
    proposal.comments["series", "cases", "out_of"] = f"taken for the denominator: {why}"
    proposal.doubts.append(
        f"{count.header!r} is fitted as a share of {column.header!r}, so that more tests or more sites do not pass "
        'for more illness. To fit the counts alone, draft again with `keys={"out_of": "none"}`.'
    )


def _denominator_of(count: Candidate, candidates: list[Candidate]) -> tuple[Candidate, str] | None:
    """Return the one column that the ``count`` is out of, and the reason to think so.

    A column of cases is taken for those of a whole population, though the file may have its tests too.
    """
    if count.form != Form.COUNT or count.name.has("cases?|casi|casos|cas|kasus"):
        return None
    larger = [
        column
        for column in candidates
        if column.form == Form.COUNT and column_values.holds(column.values, count.values)
    ]
    for share in [column for column in candidates if column.form >= Form.RATE]:
        for column in larger:
            is_sampled = not column.name.says_population and np.nanstd(column.values) > 0
            if is_sampled and column_values.is_denominator(column.values, count.values, share.values):
                return column, f"{share.header} is {count.header} over this"
    if not (count.name.disease or count.name.says_positive):
        return None
    named = [column for column in larger if column.name.says_sampled and not column.name.says_part]
    if len(named) > 1:
        named = [column for column in named if column.name.has("processed|tested|total")]
    return (named[0], "by its name") if len(named) == 1 else None


def share_among_others(entry: dict[str, Any], observed: Series, parts: ModelParts, proposal: Proposal) -> None:
    """Make the keys of a series measure its events' share of those who are tested or seen, for any reason."""
    assert observed.out_of is not None
    events = f"({entry['measures']})" if "+" in entry["measures"] else entry["measures"]
    if parts.population is None:
        others, description = "others", "people in a period who are tested or seen for other reasons"
        bounds = np.mean(observed.out_of) * np.array([1, 100])
    else:
        others = f"others * {parts.population}"
        description = "rate of other reasons to be tested or seen, per person and period"
        weeks = observed.spacing * DAYS_PER_UNIT[parts.model.time_unit] / 7 if observed.counts_events else 1.0
        bounds = weeks * np.array(_OTHERS_A_WEEK)
        bounds[1] = max(bounds[1], _others_if_all_were_infected(observed))
    entry["measures"] = f"{events} / ({events} + {others})"
    proposal.comments["series", observed.name, "measures"] = "the epidemic's share of those who are tested or seen"
    prior = {"between": [float(f"{bound:.2g}") for bound in bounds], "description": description}
    proposal.add("others", prior, "an assumption, which sets the scale of infections")


def _others_if_all_were_infected(observed: Series) -> float:
    """A wave that has passed may have run out of people, however small its shares. Return 0 for any other series."""
    shares = observed.observed().as_shown(observed.observed().midpoints)
    if not (observed.counts_events and shares[-1] < shares.max() / 2 < 0.5):
        return 0.0
    return float(1 / np.sum(shares / (1 - shares)))
