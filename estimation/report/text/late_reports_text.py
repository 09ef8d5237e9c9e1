"""What a reader must know of a series whose last rows are not all in."""

from __future__ import annotations

import pandas as pd

from estimation.number_text import exact, figure
from estimation.report.text.wording import when
from estimation.results.summaries.data import SeriesFacts
from estimation.results.summaries.fit import FitSummary


def late_report_findings(summary: FitSummary, fit: pd.DataFrame | None) -> list[str]:
    """Say what the last incomplete row of each series stands at, and what it should come to."""
    sentences = []
    for name, series in summary.study.data.series.items():
        if fit is None or not series.incomplete:
            continue
        last = fit[(fit["series"] == name) & fit["incomplete"].astype(bool)].iloc[-1]
        by_when = "so far" if series.reports is None else f"by {series.reports.as_of}"
        is_count = summary.checks[name].unit != "value"
        lower, upper = (exact(round(end)) if is_count else figure(end) for end in (last["lower"], last["upper"]))
        sentences.append(
            f"Reports of {summary.checks[name].description or name} are still coming in, and the fit allows for that. "
            f"For the period ending {when(last)}, {exact(last['reported_so_far'])} had been reported {by_when}; "
            f"that should come to between {lower} and {upper}."
        )
    return sentences


def late_report_caption(series: SeriesFacts) -> str:
    if not series.incomplete:
        return ""
    rows = "The last row is" if len(series.incomplete) == 1 else f"The last {len(series.incomplete):,} rows are"
    if series.reports is None:
        return f"{rows} taken as incomplete: at least what has been reported. The bars are what each should come to."
    share = series.incomplete[-1].to_dict()["share_reported"]
    return (
        f"{rows} incomplete, the latest with about {share:.0%} of its reports in. The bars are what each should "
        "come to, by the delays seen so far. Each is checked against its own share of the model's value."
    )
