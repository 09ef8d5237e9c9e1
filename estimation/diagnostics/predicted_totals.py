"""What a fit predicts of the total of each series by stratum, added up within each draw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from estimation.observations.predictions import Prediction
from estimation.projection.series_totals import series_totals
from estimation.study.study import Study


class PredictedTotals:
    """Takes the bands' predictions one by one, so that only their sums are held."""

    def __init__(self, study: Study) -> None:
        self._totals = {
            band.name: (total, total.rows_in(band)) for total in series_totals(study) for band in total.bands
        }
        self._sums: dict[str, Prediction] = {}
        self._added: set[str] = set()

    def has_band(self, name: str) -> bool:
        return name in self._totals

    def add(self, prediction: Prediction) -> None:
        if not self.has_band(prediction.name):
            return
        total, rows = self._totals[prediction.name]
        means, samples = prediction.means[:, rows], prediction.samples[:, rows]
        self._added.add(prediction.name)
        if (so_far := self._sums.get(total.name)) is None:
            first = total.series.prediction(means, samples)
            description, stepwise = total.series.description, prediction.one_step_ahead
            self._sums[total.name] = replace(first, description=description, fitted=False, one_step_ahead=stepwise)
        elif len(samples) == len(so_far.samples):
            self._sums[total.name] = replace(so_far, means=so_far.means + means, samples=so_far.samples + samples)
        else:  # some draws gave this band no value
            self._added.remove(prediction.name)

    def __iter__(self) -> Iterator[Prediction]:
        """Yield each total that has all of its bands."""
        lacking = {total.name for name, (total, _) in self._totals.items() if name not in self._added}
        return (prediction for name, prediction in self._sums.items() if name not in lacking)
