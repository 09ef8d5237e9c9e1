"""Rates from individual records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject
from estimation.results.summaries.clinical import ClinicalParts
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
class EffectEstimate(JsonObject):
    """The hazard ratio ``on`` some transitions, for a unit ``of`` a column, or a ``level`` against the ``reference``.

    One that the data have not ``determined`` has no numbers.

    Attributes
    ----------
    source
        The stays or visits, as in "visits.clinic".
    method
        "closed form", "numerical" or "posterior". The last gives the median, and the others the maximum.
    parameter, span
        The name of its unknown in the fit's tables and draws, which is the hazard ratio for ``span`` units.
    mean
        That of the column, or the level's share. The model's rates are those at these means.
    """

    on: tuple[str, ...]
    of: str
    level: str | None
    reference: str | None
    hazard_ratio: float | None
    lower: float | None
    upper: float | None
    determined: bool
    method: str
    source: str
    parameter: str
    span: float
    mean: float


@dataclass(frozen=True, kw_only=True)
class RatesSummary(ClinicalParts, Summary):
    """``groups`` are the rows of the table ``rates_by_group``. ``stay_checks`` are by stays, then by transition."""

    rates: Mapping[str, RateEstimate]
    groups: tuple[JsonObject, ...]
    stay_checks: Mapping[str, Mapping[str, ConstantRateCheck]]
    effects: tuple[EffectEstimate, ...] = ()
    mle: MleSummary | None = None
    converged: bool
    model: ModelDescription
