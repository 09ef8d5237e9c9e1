"""Rates from individual records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject
from estimation.results.summaries.common import Summary
from estimation.results.summaries.mle import MleSummary
from estimation.results.summaries.model import ModelDescription


@dataclass(frozen=True, kw_only=True)
class ConjugatePosterior(JsonObject):
    """The Gamma posterior of a rate."""

    prior: str
    shape: float
    rate: float
    mean: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class RateEstimate(JsonObject):
    """Only a closed form has ``events`` and an ``exposure``. ``assumes`` are the values that were taken as known."""

    estimate: float
    lower: float | None
    upper: float | None
    events: int | None
    exposure: float | None
    method: str
    transitions: tuple[str, ...]
    assumes: Mapping[str, float]
    posterior: ConjugatePosterior | None


@dataclass(frozen=True, kw_only=True)
class ConstantRateCheck(JsonObject):
    """A transition ``departs`` from a constant rate if the test says so. It still fits if the gap is small."""

    constant_rate_fits: bool
    departs: bool
    p_value: float | None
    largest_gap: float


@dataclass(frozen=True, kw_only=True)
class RatesSummary(Summary):
    """``groups`` are the rows of the table ``rates_by_group``. ``stay_checks`` are by stays, then by transition."""

    rates: Mapping[str, RateEstimate]
    groups: tuple[JsonObject, ...]
    stay_checks: Mapping[str, Mapping[str, ConstantRateCheck]]
    mle: MleSummary | None = None
    converged: bool
    model: ModelDescription
