"""The analysis of a model at given values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from estimation.results.json_objects import INLINE, JsonObject
from estimation.results.summaries.common import Summary


@dataclass(frozen=True, kw_only=True)
class SweepSummary(JsonObject):
    """``values`` is an array with an axis for each input in ``grid``."""

    outcome: str
    until: float
    grid: Mapping[str, tuple[float, ...]]
    values: Any


@dataclass(frozen=True, kw_only=True)
class GlobalSensitivitySummary(JsonObject):
    """``parameters`` has each input's range, Sobol indices and partial rank correlation."""

    outcome: str
    until: float
    samples: int
    seed: int
    parameters: Mapping[str, Mapping[str, float]]


@dataclass(frozen=True, kw_only=True)
class AnalysisSummary(Summary):
    """``analysis`` has the keys of :class:`epicalib.Analysis`, which is the typed form of them."""

    analysis: Mapping[str, Any] = field(metadata=INLINE)
    sweep: SweepSummary | None = None
    global_sensitivity: GlobalSensitivitySummary | None = None
