"""The data, and the files that they were read from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimation.number_text import exact
from estimation.observations.facts_text import fact_lines
from estimation.report.tables.text_table import TextTable
from estimation.report.text.wording import when
from estimation.results.summaries.data import DataFacts, SourceFacts
from estimation.results.summaries.fit import FitSummary
from simulators.language.strata.names import split_name
from simulators.language.strata.repeats import shared_words


def series_table(summary: FitSummary, fit: pd.DataFrame) -> TextTable:
    data, rows = summary.study.data, []
    has_value = fit.filter(["observed", "reported_so_far"]).notna().any(axis=1)
    groups = {name: [name] for name in data.series}
    for entry, bands in summary.model.by_entry(data.series).items():  # a series by stratum has one row
        groups[f"{entry}, in {len(bands)} groups"] = [groups.pop(name)[0] for name in bands.values()]
    for label, names in groups.items():
        facts = [data.series[name] for name in names]
        seen, series = fit[fit["series"].isin(names) & has_value].sort_values("time", kind="stable"), facts[0]
        span = f"{when(seen.iloc[0])} to {when(seen.iloc[-1])}" if len(seen) else "–"
        period = series.period
        if period[0].isdigit():
            period += f" {summary.model.time_unit}{'' if period == '1' else 's'}"
        flaws = np.sum(
            [list(map(len, (each.gaps, each.corrections, each.censored, each.incomplete))) for each in facts], axis=0
        )
        source = shared_words([series_source(data, name) for name in names])
        points = sum(summary.checks[name].points for name in names)
        rows.append(
            [label, source, span, period, exact(points), *(exact(int(count)) if count else "–" for count in flaws)]
        )
    headers = ["Series", "Read from", "Periods ending", "Period", "Values", "Gaps", "Corrections", "Suppressed"]
    return TextTable([*headers, "Incomplete"], rows, words=4).without_empty_columns()


def series_source(data: DataFacts, name: str) -> str:
    """Say which file and column a series was read from. The first release kept only the file, among the sources."""
    series, source = data.series[name], data.sources.get(f"series.{name}")
    text = series.file
    if not text and source is not None:
        text = source.file
    if series.column:
        text += f", column “{series.column}”"
    if series.out_of:
        text += f" out of “{series.out_of}”"
    if series.selection:
        text += f" ({series.selection})"
    if series.reports is not None:
        text += f", as reported by {series.reports.as_of}"
    if series.cumulative:
        text += ", read as a running total"
    if series.catch_up:
        text += ", with periods that had no report joined to the next"
    if series.rolling:
        text += f", read as a rolling sum of {series.rolling} rows"
    return text


def other_sources_table(data: DataFacts) -> TextTable:
    """Show the kinds of data for which the report has no sentences."""
    rows = [[key, "; ".join(fact_lines(facts))] for key, facts in data.other_sources.items()]
    return TextTable(["Data", "As read"], rows, words=2)


def sources_table(sources: Mapping[str, SourceFacts]) -> TextTable:
    rows = []
    for key, source in sources.items():
        dropped = "; ".join(f"{lost.count:,} {reason}" for reason, lost in source.dropped.items())
        rows.append([key, source.file, f"{source.kept:,} of {source.rows:,}", dropped, " ".join(source.notes)])
    rows = _with_bands_joined(rows)
    return TextTable(["Source", "File", "Rows kept", "Rows dropped", "Notes"], rows, words=5).without_empty_columns()


def _with_bands_joined(rows: list[list[str]]) -> list[list[str]]:
    """Bands that were read alike share a row."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for key, *cells in rows:
        alike.setdefault((split_name(key)[0], *cells), []).append(key)
    return [
        [keys[0] if len(keys) == 1 else f"{entry}, in each of {len(keys)} groups", *cells]
        for (entry, *cells), keys in alike.items()
    ]


def digests_table(sha256: Mapping[str, str]) -> TextTable:
    return TextTable(["File", "SHA-256"], [[file, digest] for file, digest in sha256.items()], words=2)
