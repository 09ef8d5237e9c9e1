"""What was read of a series: its facts for JSON, and the lines that ``check`` prints."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from estimation.number_text import exact, percentage
from estimation.observations.facts_text import sparkline
from estimation.observations.series.history_rows import HistoryRows
from estimation.observations.series.mixed_periods import stretches
from estimation.observations.series.series_data import SeriesData
from estimation.reading.times import Clock
from simulators.errors import listed


def period_text(series: SeriesData) -> str:
    period = series.period
    if series.numbering.unit is not None and period[0].isdigit():
        period += f" {series.numbering.model_unit}{'' if period == '1' else 's'}"
    return period


def properties(series: SeriesData) -> dict[str, Any]:
    suppressed = np.column_stack([series.times, series.values, series.upper])[series.censored]
    so_far = np.column_stack([series.times, series.values])[series.incomplete]
    incomplete = [{"time": time, "reported_so_far": count} for time, count in so_far.tolist()]
    if series.history is not None:
        shares = series.history.shares_at(series.times)[series.incomplete].tolist()
        incomplete = [row | {"share_reported": share} for row, share in zip(incomplete, shares, strict=True)]
    return {
        "period": series.period,
        "column": series.column,
        "out_of": series.denominator_column,
        "selection": series.selection,
        "rolling": series.rolling,
        "measures": series.measures.text,
        "noise": str(series.noise),
        "cumulative": series.cumulative,
        "catch_up": series.catch_up is not None,
        "no_report": series.times[series.is_silent].tolist(),
        "weekday": series.weekday is not None,
        "delay": None if series.delay is None else {"mean": series.delay.mean, "sd": series.delay.sd},
        "gaps": series.gaps(),
        "corrections": [vars(correction) for correction in series.corrections],
        "censored": [{"time": time, "lower": lower, "upper": upper} for time, lower, upper in suppressed.tolist()],
        "incomplete": incomplete,
        "reports": None if series.history is None else series.history.facts,
        "part": None if series.part is None else series.part.facts(),
    }


def check_lines(series: SeriesData, clock: Clock) -> list[str]:
    seen = series.observed()
    highest = np.where(seen.incomplete, seen.values, seen.upper).max()
    extremes = f"between {exact(seen.values.min())} and {exact(highest)}"
    heights = series.values
    if series.counts_events:
        extremes += f", {exact(math.fsum(seen.values))} in all"
        heights = series.values / (series.times - series.starts)
    measures = series.measures.text
    if seen.out_of is not None:
        heights, shares = series.as_shown(series.values), seen.as_shown(seen.values)
        extremes += (
            f", out of {exact(seen.out_of.min())} to {exact(seen.out_of.max())} in {series.denominator_column!r}: "
            f"shares from {percentage(shares.min())} to {percentage(shares.max())}"
        )
        measures = f"the share {measures}"
    features = [str(series.noise)]
    if series.weekday is not None:
        features.append("weekday effects")
    if series.delay:
        features.append(f"a delay of {series.delay.mean:g} (sd {series.delay.sd:g})")
    missing = np.sum(np.isnan(series.values) & ~(series.is_silent & series.is_covered))
    return [
        f"{len(seen.times):,} values and {missing:,} missing; period: {period_text(series)}",
        f"from {_when(series, seen.times[0], clock)} to {_when(series, seen.times[-1], clock)}",
        extremes,
        sparkline(heights),
        *_treatment_lines(series, clock),
        f"measures {measures}, with {listed(features)}",
    ]


def _treatment_lines(series: SeriesData, clock: Clock) -> list[str]:
    """Say what was done to the file's values."""
    lines = []
    if series.mix is not None:
        runs = [
            f"{part.period} to {clock.label(part.times[-1])} ({len(part.times):,})" for part in stretches(series, clock)
        ]
        lines.append(f"rows by period: {listed(runs)}; forecasts go on by the {series.latest_period}")
    if series.cumulative:
        lines.append("a running total: the first is a baseline, and each count is the gain since the total before it")
    if series.rolling:
        lines.append(
            f"a rolling sum of {series.rolling} rows: counting back from the last, those that do not overlap are kept"
        )
    if series.catch_up is not None:
        joined = [clock.label(time) for time in series.times[series.is_silent & series.is_covered]]
        lines.append(f"no report, and joined to the next ({len(joined):,}): {listed(joined) or 'none'}")
        if len(series.catch_up.awaited):
            lines.append(f"not yet reported: {listed(map(clock.label, series.catch_up.awaited))}")
    spans = [dict.fromkeys([clock.label(gap["from"]), clock.label(gap["to"])]) for gap in series.gaps()]
    lines.append(f"gaps: {listed(' to '.join(span) for span in spans) or 'none'}")
    for correction in series.corrections:
        row = f", row {correction.row}" if correction.row else ""
        lines.append(f"correction at {correction.date}{row}: {correction.change:+,.10g}; {correction.action}")
    if series.censored.any():
        lines.append(f"suppressed, and fitted as a range: {listed(map(clock.label, series.times[series.censored]))}")
    if series.history is not None:
        lines += _history_lines(series.history, clock)
    if (bounds := np.isinf(series.upper)).any():
        lines.append(f"incomplete, and fitted as a lower bound: {listed(map(clock.label, series.times[bounds]))}")
    return lines


def _history_lines(history: HistoryRows, clock: Clock) -> list[str]:
    facts = history.facts
    line = f"reports from {facts['first_report']} to {facts['as_of']}; complete at a delay of {facts['max_delay']}"
    if facts["left_out"]:
        line += f"; later ones, {exact(facts['left_out'])} in all, are left out"
    if facts["taken_back"]:
        line += f"; {exact(facts['taken_back'])} were taken back"
    if not len(history.times):
        return [line]
    latest = zip(history.times[::-1][:3], history.expected_shares[::-1], strict=False)
    shares = ", ".join(f"{clock.label(time)} {share:.0%}" for time, share in latest)
    return [line, f"incomplete: {len(history.times):,} of the last rows; the share that is in: {shares}"]


def _when(series: SeriesData, time: float, clock: Clock) -> str:
    if series.numbering.unit is not None:
        return f"t = {time:g} ({series.numbering.unit} {series.numbering.in_file(time):g})"
    if clock.origin is None:
        return f"t = {time:g}"
    return f"t = {time:g} ({clock.day_ending(time)})"
