"""What kind of number each chosen column holds: new counts, a rolling sum, a running total or a rate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimation.drafting import column_values
from estimation.drafting.candidates import FORM_TEXTS, Candidate, Form
from estimation.drafting.choice import Pick
from estimation.drafting.column_names import ColumnName
from estimation.drafting.proposal import Proposal
from estimation.observations.series.rolling_sums import rolling_window
from estimation.observations.series.series import Series
from estimation.study.study import Study


class ValueKinds:
    """Adds the keys that say so to each series, and its reasons to the ``proposal``.

    ``population`` is the model's name for it, if it has one.
    """

    def __init__(
        self, picks: Mapping[str, Pick], candidates: list[Candidate], population: str | None, proposal: Proposal
    ) -> None:
        self.picks, self.candidates, self.population = picks, candidates, population
        self.comments, self.doubts = proposal.comments, proposal.doubts

    def settle(self, series: dict[str, dict[str, Any]], study: Study) -> None:
        for observed in study.series:
            entry, column = series[observed.name], self.picks[observed.name].column
            if observed.counts_events and column and not {"rolling", "cumulative"} & entry.keys():
                self._settle_rolling_sum(entry, observed, column)
            if observed.counts_events and (column or "time" not in entry) and not entry.get("rolling"):
                self._settle_running_total(entry, observed, column)
            seen = observed.values[~np.isnan(observed.values)]
            is_rate = column is not None and column.form >= Form.RATE
            if (np.any(seen % 1) or is_rate) and "noise" not in entry:
                entry["noise"] = "lognormal" if seen.min() > 0 and "cumulative" not in entry else "normal"
                self.comments["series", observed.name, "noise"] = "these are not counts"
                self._settle_scale(entry, observed.name, column)

    def _settle_rolling_sum(self, entry: dict[str, Any], observed: Series, column: Candidate) -> None:
        """Only a name tells a sum from a rounded average. Of values that roll under a plain name, the study warns."""
        if column.name.says_estimate:
            return
        window = rolling_window(observed.values, observed.period, column.header)
        if window is None and column.form == Form.ROLLING_SUM and observed.period == "day":
            window = 7
        if window and (column.form == Form.ROLLING_SUM or column.name.has(rf"{window}|days?|weeks?")):
            entry["rolling"] = window
            self.comments["series", observed.name, "rolling"] = (
                f"each row seems to add up the last {window} rows' {observed.name}"
            )
            self.doubts.append(
                f"{column.header!r} is taken for a rolling sum of {window} rows, so only sums that do not overlap are "
                "fitted. If each row is that period's own count, draft again with `keys={'rolling': False}`."
            )

    def _settle_running_total(self, entry: dict[str, Any], observed: Series, column: Candidate | None) -> None:
        name, seen = ColumnName(entry.get("value", "")), observed.values[~np.isnan(observed.values)]
        if "cumulative" in entry or name.says_new or name.says_estimate:
            return
        if not (name.says_running_total or column_values.is_running_total(seen, name.says_total)):
            return
        if column and not name.says_running_total and (rate := self._rate_of_new_events(column)):
            entry["cumulative"] = False
            self.comments["series", observed.name, "cumulative"] = f"it rises, but it is the count behind {rate.header}"
            return
        if not name.says_total and np.all(np.diff(seen) > 0):
            self.doubts.append(
                f"The {observed.name} only rise, so they are taken as a total. If not, remove 'cumulative'."
            )
        entry["cumulative"] = True
        self.comments["series", observed.name, "cumulative"] = "it hardly ever falls, so it seems to be a running total"

    def _rate_of_new_events(self, column: Candidate) -> Candidate | None:
        """A wave that only rises looks like a running total, unless a column such as weekly_rate is made from it."""
        rates = [candidate for candidate in self.candidates if candidate.form == Form.RATE and candidate.name.says_new]
        return next((rate for rate in rates if column_values.are_proportional(column.values, rate.values)), None)

    def _settle_scale(self, entry: dict[str, Any], role: str, column: Candidate | None) -> None:
        header, population = entry.get("value", "the table"), self.population
        if column and column.name.people_a_rate and population:
            people = column.name.people_a_rate
            entry["measures"] = f"{people} * ({entry['measures']}) / {population}"
            self.comments["series", role, "measures"] = f"what {role} are in the model, for each {people:,} people"
            self.doubts.append(f"{header!r} is a rate per {people:,} people. Counts would be better, if you have them.")
        elif column and column.form >= Form.RATE:
            self.doubts.append(
                f"{header!r} is {FORM_TEXTS[column.form]}, but the draft fits it as a number of people. Scale "
                "'measures' to match, as in \"1e5 * onset / N\", before you rely on the fit."
            )
        elif column and column.name.says_estimate:
            self.doubts.append(
                f"{header!r} is an average or an estimate, which is smoother than counts are, so the fit's intervals "
                "will be too narrow. Fit the counts themselves, if you have them."
            )
        else:
            self.doubts.append(f"If {header!r} is a rate, scale 'measures' to match, as in \"1e5 * onset / N\".")
