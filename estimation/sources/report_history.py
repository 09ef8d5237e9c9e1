"""A series' history of reports, with the dates of its periods."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.late_reports.abrupt_start import periods_before_abrupt_start
from estimation.late_reports.estimate import DelayEstimate, estimate_delays
from estimation.late_reports.history import History
from estimation.late_reports.one_offs import Restated, without_one_offs
from estimation.reading.times import is_dated
from estimation.sources.period_axis import PeriodAxis
from simulators.errors import listed

UNKNOWN_DELAYS = "the reports so far are too few or too irregular to show their delays"

_PERIODS_OF_INTEREST = 120
_LEAST_EVENTS = 20
_FEWEST_VERSIONS = 5


@dataclass(frozen=True)
class ReportHistory:
    """``form`` is the key that says how it was kept. ``spreads`` are what suppressed counts may add to each change."""

    form: str
    history: History
    spreads: NDArray
    axis: PeriodAxis
    is_running_total: bool = False

    @cached_property
    def _as_reported(self) -> History:
        return self.history.of_gains() if self.is_running_total else self.history

    @cached_property
    def _restated(self) -> Restated:
        return without_one_offs(self._as_reported)

    @property
    def of_counts(self) -> History:
        """The history from which the delays are estimated."""
        return self._restated.history

    @cached_property
    def estimate(self) -> DelayEstimate | None:
        return estimate_delays(self.of_counts)

    @property
    def has_unknown_delays(self) -> bool:
        """Whether reports come at several delays, of which there is no estimate."""
        history = self.of_counts
        is_seen = history.is_timed & history.is_counted & (history.changes != 0)
        return self.estimate is None and len(np.unique(history.delays[is_seen])) > 1

    def when(self, position: float) -> str | float:
        """Return a position as a date, or as a model time."""
        moments = self.axis.moments([position])
        return str(moments[0]) if is_dated(moments) else float(moments[0])

    def facts(self) -> dict[str, Any]:
        history = self._as_reported
        first = history.times if history.publications is None else history.publications
        return {
            "form": self.form,
            "first_report": self.when(float(first.min(initial=history.now))),
            "as_of": self.when(history.now),
            "max_delay": self.of_counts.max_delay,
            "left_out": float(history.changes[~history.is_counted].sum()),
            "taken_back": float(np.sum(-history.changes, where=history.is_counted & (history.changes < 0)) + 0.0),
        }

    def doubts(self) -> list[str]:
        return self._of_its_start() + self._of_one_offs() + self._of_its_length()

    def _of_its_start(self) -> list[str]:
        history = self._as_reported
        if history.changes[history.periods < periods_before_abrupt_start(history)].sum() < _LEAST_EVENTS:
            return []
        return [
            f"reports begin on {self.when(float(history.times.min()))}, though events go back well before. If earlier "
            "reports are missing, the counts before that day are too low: set `start` to it. They are not used for "
            "the delays."
        ]

    def _of_one_offs(self) -> list[str]:
        times = self._restated.times
        times = times[times > self.history.now - _PERIODS_OF_INTEREST]
        if not len(times):
            return []
        return [
            f"the reports of {listed([self.when(time) for time in times])} changed old counts far more than is usual. "
            "The changes are kept, but are taken for a one-off revision, and not expected again."
        ]

    def _of_its_length(self) -> list[str]:
        history, estimate = self.of_counts, self.estimate
        if estimate is None:
            if len(np.unique(history.times if history.publications is None else history.publications)) < 2:
                return ["there is only one version, which shows no delays, so every count is taken as complete."]
            if self.has_unknown_delays:
                return [f"{UNKNOWN_DELAYS}, so every count is taken as it stands, and the last ones are too low."]
        elif estimate.is_too_short:
            return [
                "reports are still coming in at the longest delays that so short a history can show. Those that come "
                "later still are unknown, so all recent counts may end up higher than is expected here."
            ]
        if history.publications is not None and len(history.publications) < _FEWEST_VERSIONS:
            return [
                f"there are only {len(history.publications)} versions, which show little of how counts are revised. "
                "The last counts may still change by more than their intervals allow."
            ]
        return []
