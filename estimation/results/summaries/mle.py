"""A maximum-likelihood fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from estimation.results.json_objects import JsonObject


@dataclass(frozen=True, kw_only=True)
class ParameterEstimate(JsonObject):
    """With its 95% interval. An end that the data leave open is None."""

    estimate: float
    lower: float | None
    upper: float | None
    identifiable: bool


@dataclass(frozen=True, kw_only=True)
class DerivedEstimate(JsonObject):
    """It has an interval if there are draws around the MLE."""

    estimate: float
    lower: float | None = None
    upper: float | None = None
    description: str = ""


@dataclass(frozen=True, kw_only=True)
class RidgeSummary(JsonObject):
    """``parameters`` that the data cannot separate, and the combinations of them that are ``determined``."""

    parameters: tuple[str, ...]
    determined: tuple[str, ...]
    text: str


@dataclass(frozen=True, kw_only=True)
class BootstrapSpread(JsonObject):
    sd: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class BootstrapSummary(JsonObject):
    method: str
    draws: int
    failures: int
    parameters: Mapping[str, BootstrapSpread]


@dataclass(frozen=True, kw_only=True)
class ApproximateDraws(JsonObject):
    """The draws that stand in for a posterior. ``method`` is "bootstrap" or "normal approximation"."""

    method: str
    count: int
    failures: int


@dataclass(frozen=True, kw_only=True)
class MleSummary(JsonObject):
    """``penalty_sds`` are the step sds at which random walks were penalised. Such a fit has no ``aic``.

    Nor has one with ``held_spreads``, those of the parameters that are pooled over levels.

    The parameters' ``intervals`` are of the "profile", or from the "curvature" at the peak.
    """

    log_likelihood: float
    converged: bool
    penalised: bool
    penalty_sds: Mapping[str, float]
    held_spreads: Mapping[str, float] = field(default_factory=dict)
    aic: float | None
    parameters: Mapping[str, ParameterEstimate]
    intervals: str | None = None
    ridges: tuple[RidgeSummary, ...] = ()
    at_bound: tuple[str, ...] = ()
    combinations: Mapping[str, float] = field(default_factory=dict)
    bootstrap: BootstrapSummary | None = None
    draws: ApproximateDraws | None = None
    derived: Mapping[str, DerivedEstimate] = field(default_factory=dict)
