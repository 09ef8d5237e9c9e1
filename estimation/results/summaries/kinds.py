"""Telling which kind of summary some JSON is. It does not name its kind, but each has a key that shows it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from estimation.results.summaries.common import Summary
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.plan import PlanSummary
from estimation.results.summaries.rates import RatesSummary
from estimation.results.summaries.regions import RegionsSummary
from estimation.results.summaries.reproduction import ReproductionSummary
from estimation.results.summaries.scenarios import ScenariosSummary

# In order, as regions have tables too, and a fit has rates.
_KIND_BY_KEY: dict[str, type[Summary]] = {
    "regions": RegionsSummary,
    "tables": FitSummary,
    "scenarios": ScenariosSummary,
    "objective": PlanSummary,
    "rates": RatesSummary,
    "claims": ReproductionSummary,
}


def read_summary(document: Mapping[str, Any]) -> Summary:
    for key, kind in _KIND_BY_KEY.items():
        if key in document:
            return kind.from_dict(document)
    return Summary.from_dict(document)
