"""A series' history of reports, with the dates of its periods."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.late_reports.estimate import DelayEstimate, estimate_delays
from estimation.late_reports.history import History
from estimation.reading.times import is_dated
from estimation.sources.period_axis import PeriodAxis


@dataclass(frozen=True)
class ReportHistory:
    """``form`` is the key that says how it was kept. ``spreads`` are what suppressed counts may add to each change."""

    form: str
    history: History
    spreads: NDArray
    axis: PeriodAxis
    is_running_total: bool = False

    @cached_property
    def of_counts(self) -> History:
        return self.history.of_gains() if self.is_running_total else self.history

    @cached_property
    def estimate(self) -> DelayEstimate | None:
        return estimate_delays(self.of_counts)

    def when(self, position: float) -> str | float:
        """Return a position as a date, or as a model time."""
        moments = self.axis.moments([position])
        return str(moments[0]) if is_dated(moments) else float(moments[0])

    def facts(self) -> dict[str, Any]:
        history = self.of_counts
        first = history.times if history.publications is None else history.publications
        return {
            "form": self.form,
            "first_report": self.when(float(first.min(initial=history.now))),
            "as_of": self.when(history.now),
            "max_delay": history.max_delay,
            "left_out": float(history.changes[~history.is_counted].sum()),
            "taken_back": float(np.sum(-history.changes, where=history.is_counted & (history.changes < 0)) + 0.0),
        }

    def doubts(self) -> list[str]:
        history, estimate = self.of_counts, self.estimate
        if estimate is None:
            if len(np.unique(history.times if history.publications is None else history.publications)) > 1:
                return []
            return ["there is only one version, which shows no delays, so every count is taken as complete."]
        if estimate.is_too_short:
            return [
                "reports are still coming in at the longest delays that so short a history can show. Those that come "
                "later still are unknown, so all recent counts may end up higher than is expected here."
            ]
        return []
