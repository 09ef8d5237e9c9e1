"""The tables of what changed since the previous fit."""

from __future__ import annotations

from collections.abc import Mapping

from estimation.number_text import exact, figure, percentage_with_interval, whole_with_interval
from estimation.report.tables.text_table import TextTable
from estimation.report.text.changes_text import day_of, shown
from estimation.results.summaries.changes import Changes, Figure
from estimation.results.summaries.fit import FitSummary
from simulators.language.strata.names import array_of, total_name


def rows_table(changes: Changes) -> TextTable:
    rows = [
        [
            name,
            f"{series.new_rows:,}",
            _rows_cell(series.filled_in_rows, series.filled_in_by) if series.filled_in_rows else "–",
            _rows_cell(series.revised_rows, series.revised_by),
            f"{series.removed_rows:,}" if series.removed_rows else "–",
        ]
        for name, series in changes.series.items()
    ]
    headers = ["Series", "New rows", "Filled in (net change)", "Revised (net change)", "No longer used"]
    return TextTable(headers, rows).without_empty_columns()


def _rows_cell(count: int, net_change: float | None) -> str:
    if not count or net_change is None:
        return f"{count:,}"
    return f"{count:,} ({'−' if net_change < 0 else '+'}{exact(round(abs(net_change), 6))})"


def forecast_shift_table(summary: FitSummary, changes: Changes) -> TextTable:
    rows = []
    for name, series in changes.series.items():
        if (shift := series.forecast) is not None:
            cells = [_forecast_cell(number, summary.checks[name].unit) for number in (shift.previous, shift.current)]
            share = shift.shift / shift.previous.estimate if shift.previous.estimate > 0 else None
            change = "–" if share is None else f"{share:+,.0%}".replace("-", "−")
            rows.append([name, day_of(shift.current), *cells, change])
    return TextTable(["Forecast of", "For", "Previous", "Now", "Shift"], rows, words=2)


def _forecast_cell(number: Figure, unit: str) -> str:
    if unit == "value":
        return shown(number)
    show = percentage_with_interval if unit == "share" else whole_with_interval
    return show(number.estimate, number.lower, number.upper)


def scores_table(changes: Changes) -> TextTable:
    rows = [
        [name, f"{score.periods:,}", f"{score.inside_50:,}", f"{score.inside_95:,}", figure(score.relative_wis, 2)]
        for name, series in changes.series.items()
        if (score := series.score) is not None
    ]
    headers = ["Previous forecast of", "Values since", "In its 50% band", "In its 95% band", "Score against no change"]
    return TextTable(headers, rows)


def parameters_table(changes: Changes) -> TextTable:
    rows = [[name, shown(shift.previous), shown(shift.current)] for name, shift in changes.parameters.items()]
    return TextTable(["Parameter", "Previous", "Now"], rows)


def regions_table(regions: Mapping[str, Changes | None]) -> TextTable:
    """A region has None if it was not fitted again, or has no previous fit."""
    headers = [
        "Region",
        "Data to",
        "New rows",
        "Filled in",
        "Revised",
        "R before",
        "R now",
        "In the last forecast's 95%",
    ]
    rows = []
    for name, changes in regions.items():
        if changes is None:
            continue
        series = [each for name, each in changes.series.items() if name != total_name(array_of(name))]
        shift = changes.reproduction
        scores = [each.score for each in series if each.score is not None]
        filled_in = sum(each.filled_in_rows for each in series)
        inside = f"{sum(score.inside_95 for score in scores):,} of {sum(score.periods for score in scores):,}"
        rows.append(
            [
                name,
                changes.end,
                f"{sum(each.new_rows for each in series):,}" if series else "–",
                f"{filled_in:,}" if filled_in else "–",
                f"{sum(each.revised_rows for each in series):,}" if series else "–",
                "–" if shift is None else shown(shift.previous),
                "–" if shift is None else shown(shift.current),
                inside if scores else "–",
            ]
        )
    return TextTable(headers, rows, words=2).without_empty_columns()
