"""What each random path came to, and what they came to together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv

from simulators.bands import spread
from simulators.language.strata.totals import shown_with_totals
from simulators.markov.chain import Ensemble
from simulators.markov.tallies import Tallies
from simulators.reproduction import NextGeneration


@dataclass(frozen=True)
class Outbreaks:
    """Arrays with an entry for each run. The last three are empty or None for a model without transmission.

    The tables have each element, with its stages added up, and each array's total, such as ``sum(I)``.
    """

    events: NDArray
    final: dict[str, NDArray]
    peak: dict[str, NDArray]
    peak_time: dict[str, NDArray]
    final_size: dict[str, NDArray]
    ended: NDArray | None
    ended_early: NDArray | None

    @classmethod
    def of(cls, spreading: NextGeneration, tallies: Tallies, ensemble: Ensemble, fresh: bool) -> Outbreaks:
        """Only a ``fresh`` outbreak, and not one taken up partway, can be said to end early."""
        model = spreading.model

        columns = {name: i for i, name in enumerate([*model.states, *tallies.sums])}
        shown = shown_with_totals(model.strata, model.states)

        def by_state(table: NDArray) -> dict[str, NDArray]:
            return {name: table[:, columns[name]] for name in shown}

        first, last = ensemble.paths[:, 0], ensemble.paths[:, -1]
        sizes = dict(zip(tallies.infections, last[:, len(columns) :].T, strict=False))
        ended, early = None, None
        if spreading.exists:
            at_risk = sum(first[:, columns[name]] for name in spreading.susceptible or model.states)
            ended = np.sum([last[:, columns[name]] for name in spreading.infected], axis=0) == 0
            infections = sum(size for way, size in sizes.items() if way not in tallies.totals_of_infections)
            # Minor outbreaks stay of order 1 and major ones reach order N; at R0 = 1 the size is of order N^(2/3).
            if fresh:
                early = ended & (infections <= at_risk ** (2 / 3))
        events = ensemble.events - last[:, -1] if model.strata.progress else ensemble.events
        peaks, peak_times = by_state(ensemble.peaks[:, 0]), by_state(ensemble.peaks[:, 1])
        return cls(events, by_state(last), peaks, peak_times, sizes, ended, early)

    def table(self) -> pd.DataFrame:
        """Return a row for each run."""
        columns = {"run": np.arange(1, len(self.events) + 1), "events": self.events}
        endings = {"ended": self.ended, "ended early": self.ended_early}
        columns |= {name: values for name, values in endings.items() if values is not None}
        columns |= {
            f"{kind} {name}": values for kind, group in self._groups().items() for name, values in group.items()
        }
        return pd.DataFrame(columns)

    def to_dict(self) -> dict[str, Any]:
        summary: dict[str, Any] = self._spreads(np.ones(len(self.events), dtype=bool))
        summary["ongoing"] = None if self.ended is None else float(np.mean(~self.ended))
        if self.ended_early is None:
            return summary | {"early_extinction": None, "major": None}
        early, runs = int(self.ended_early.sum()), len(self.events)
        return summary | {
            "early_extinction": {  # Clopper and Pearson's interval
                "chance": early / runs,
                "lower": float(betaincinv(early, runs - early + 1, 0.025)) if early else 0.0,
                "upper": float(betaincinv(early + 1, runs - early, 0.975)) if early < runs else 1.0,
            },
            "major": self._spreads(~self.ended_early) if early < runs else None,
        }

    def _groups(self) -> dict[str, dict[str, NDArray]]:
        return {"final_size": self.final_size, "peak": self.peak, "peak_time": self.peak_time, "final": self.final}

    def _spreads(self, chosen: NDArray) -> dict[str, Any]:
        groups = self._groups().items()
        return {kind: {name: spread(values[chosen]) for name, values in group.items()} for kind, group in groups}
