"""What a fit by stratum says of who, in plain sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pandas as pd

from estimation.number_text import figure, with_interval
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.model import ModelDescription
from simulators.language.strata.names import split_name
from simulators.language.strata.repeats import levels_text, shared_words

_A_PERIOD = re.compile(r"(?i)^(daily|weekly|monthly|yearly|annual) | (a|per|each) (day|week|month|quarter|year)\b")
_MOST_ENTRIES = 2
_MOST_GROUPS_LISTED = 8


def entry_description(summary: FitSummary, entry: str) -> str:
    """Return what a series by stratum, or else one of the model's arrays, is called without its levels."""
    bands = [check.description for name, check in summary.checks.items() if split_name(name)[0] == entry]
    return (shared_words(bands) if bands else summary.model.description_of(entry)) or entry


def summed_description(summary: FitSummary, entry: str) -> str:
    """Like :func:`entry_description`, for a sum over many periods: "deaths" for "deaths a year"."""
    return _A_PERIOD.sub("", entry_description(summary, entry)) or entry


def who_sentences(summary: FitSummary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Say which groups bear most of each series, and which the most per head."""
    if "by_level" not in tables:
        return []
    sentences = []
    for name, rows in list(tables["by_level"].groupby("of", sort=False))[:_MOST_ENTRIES]:
        if rows["share_median"].isna().any() or len(rows) < 2:
            continue
        subject = summed_description(summary, str(name))
        parts = [f"By the fit, over the whole span of the data {_largest_shares(summary, rows, subject)}."]
        if "per_100000_median" in rows and rows["per_100000_median"].count() > 1:
            parts.append(_per_head(rows.dropna(subset="per_100000_median")))
        if rows["kind"].iloc[0] != "series":
            parts.append("No series counts people group by group, so this split rests on the model's assumptions.")
        sentences.append(" ".join(parts))
    return sentences


def _largest_shares(summary: FitSummary, rows: pd.DataFrame, subject: str) -> str:
    ranked = rows.sort_values("share_median", ascending=False, kind="stable")
    top, groups = ranked.iloc[0], len(rows)
    share = _rough(top["share_median"])
    if top["share_median"] < 1.05 * ranked["share_median"].iloc[-1]:
        return f"the {groups} groups had much the same share of {subject}"
    text = f"the group with the largest share of {subject} was {_label(top)}, with {share}"
    if 1.02 * ranked["share_upper"].iloc[1] > top["share_lower"]:
        text += f", though {_label(ranked.iloc[1])} is close"
    half = ranked.iloc[: int((ranked["share_median"].cumsum() < 0.5).sum()) + 1]
    if 1 < len(half) <= groups / 2:
        together = f"{len(half)} of the {groups} groups"
        if len(half) <= _MOST_GROUPS_LISTED:
            together = levels_text(list(rows["level"][rows.index.isin(half.index)]), summary.model.strata or {})
        text += f". Together, {together} had {_rough(half['share_median'].sum())}"
    return text


def _per_head(rows: pd.DataFrame) -> str:
    ranked = rows.sort_values("per_100000_median", ascending=False, kind="stable")
    highest, lowest = ranked.iloc[0], ranked.iloc[-1]
    overall = (rows["per_100000_median"] * rows["population"]).sum() / rows["population"].sum()
    unit = "per 100,000 in that span" if highest["measure"] == "total" else "per 100,000 at a time"
    # What is unsure of the epidemic's size moves all groups together, so they are told apart by their shares.
    at_least, at_most = ((ranked[f"share_{end}"] / ranked["population"]).to_numpy() for end in ("lower", "upper"))
    if at_least[0] <= 1.02 * at_most[-1]:
        return f"Per head, no group stands clear of the others, at about {figure(overall)} {unit}."
    rate, least = (
        with_interval(*(row[f"per_100000_{key}"] for key in ("median", "lower", "upper"))) for row in (highest, lowest)
    )
    is_close = len(rows) > 2 and 1.02 * at_most[1] > at_least[0]
    close = f", though {_label(ranked.iloc[1])} is close" if is_close else ""
    return (
        f"Per head it was highest in {_label(highest)}, at {rate} {unit}{close}. It was lowest in {_label(lowest)}, "
        f"at {least}, against {figure(overall)} for all groups."
    )


def _rough(share: float) -> str:
    """The model's form may fix a share more exactly than anything real does."""
    return f"{share:.0%}" if 0.095 < share < 0.99 else f"{share:.1%}"


def _label(row: pd.Series) -> str:
    return f"“{row['level'].replace(',', ', ')}”"


def alike_in_all_levels(model: ModelDescription, values: Mapping[str, float]) -> dict[str, float]:
    """Name an array once, if its elements have the same value."""
    alike = {
        array for array, names in model.by_entry(values).items() if len({values[name] for name in names.values()}) == 1
    }
    return {split_name(name)[0] if split_name(name)[0] in alike else name: value for name, value in values.items()}


def bands_caption(summary: FitSummary, entry: str) -> str:
    """Say how the bands of a series by stratum fit, and name those that do not."""
    names = summary.model.by_entry(summary.checks)[entry]
    checks = {level: summary.checks[name] for level, name in names.items()}
    inside, points = sum(check.inside for check in checks.values()), sum(check.points for check in checks.values())
    text = f"Over the {len(checks)} groups, {inside:,} of {points:,} points lie in the bands."
    if missed := [level for level, check in checks.items() if check.fits is False]:
        text += f" The model does not fit {levels_text(missed, summary.model.strata or {})}."
    return text


def total_caption(summary: FitSummary) -> str:
    text = "It is the groups that are fitted. Here they are added up within each draw."
    return f"{text} Unlike theirs, this band is given all the data." if summary.is_filtered else text
