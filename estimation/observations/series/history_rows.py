"""What a history of reports makes of a series' last rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.late_reports.estimate import DelayEstimate
from estimation.observations.series.reported_shares import ReportedShares


@dataclass(frozen=True)
class HistoryRows:
    """``periods`` are the history's that are not complete, and ``times`` are when they end, in model time."""

    facts: dict[str, Any]
    estimate: DelayEstimate | None
    periods: NDArray
    times: NDArray
    expected_shares: NDArray
    shares: ReportedShares

    def shares_at(self, times: NDArray) -> NDArray:
        """Return the share that is in of each row that ends at these times."""
        shares = np.ones(len(times))
        shares[np.isin(times, self.times)] = self.expected_shares[np.isin(self.times, times)]
        return shares

    def with_nowcasts(self, times: NDArray, samples: NDArray, rng: np.random.Generator) -> NDArray:
        """Return the ``samples``, of [draw, row], with what each incomplete row will come to."""
        rows, ours = np.isin(times, self.times), np.isin(self.times, times)
        if self.estimate is None or not rows.any():
            return samples
        samples, first = samples.copy(), int(self.periods[0])
        samples[:, rows] = self.estimate.draw_totals(first, len(samples), rng)[:, self.periods[ours] - first]
        return samples
