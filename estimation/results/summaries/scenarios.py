"""Scenarios side by side, and the economic choice among them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject
from estimation.results.summaries.common import Spread, Summary


@dataclass(frozen=True, kw_only=True)
class ChangeSummary(JsonObject):
    """``entry`` is as the file has it. A rule has the chance that it ever acts, and the time for which it does."""

    entry: Mapping[str, float | str | Mapping[str, float | str]]
    chance_triggered: float | None = None
    time_in_force: Spread | None = None


@dataclass(frozen=True, kw_only=True)
class ScenarioResult(JsonObject):
    """Each ``difference`` is from the baseline, draw by draw. The keys from ``icer`` on need [economics].

    Attributes
    ----------
    chance_lower, chance_higher
        That each outcome is below the baseline's, or above it.
    chance_lowest
        That no scenario has less of each outcome.
    icer, dominance
        Against the baseline: the ratio of the mean differences, or else "dominant" or "dominated".
    net_benefit
        The mean of the extra health at the threshold, less the extra cost.
    standing, frontier_icer, against
        Among all scenarios: "frontier", with the ICER against the next cheaper one there; "dominated" by another, or
        "equal" to it; or "extendedly dominated".
    """

    description: str
    changes: tuple[ChangeSummary, ...]
    outcomes: Mapping[str, Spread]
    difference: Mapping[str, Spread]
    chance_lower: Mapping[str, float]
    chance_higher: Mapping[str, float]
    chance_limit_broken: Mapping[str, float]
    icer: float | None
    dominance: str | None
    net_benefit: float | None
    chance_best: float | None
    chance_lowest: Mapping[str, float] | None = None
    net_benefit_spread: Spread | None = None
    standing: str | None = None
    frontier_icer: float | None = None
    against: str | None = None


@dataclass(frozen=True, kw_only=True)
class OutcomeDescription(JsonObject):
    """``kind`` is "total" or "peak". ``discount`` is in words, and is empty if there is none."""

    kind: str
    formula: str
    unit: str
    description: str
    discount: str

    def label(self, name: str) -> str:
        return self.description or (self.unit if self.unit.casefold() == name.casefold() else name)


@dataclass(frozen=True, kw_only=True)
class InformationValue(JsonObject):
    """What knowing something for certain is worth: for the model's cohort, for one of them, and for the population."""

    value: float
    se: float
    per_person: float
    population: float | None


@dataclass(frozen=True, kw_only=True)
class EconomicsSummary(JsonObject):
    """``health`` names the effect or the burden. ``best`` has the highest mean net benefit.

    ``people_affected`` adds up ``people`` over the ``years``, discounted. The ``unpriced`` scenarios change nothing in
    the cost's formula.
    """

    cost: str
    health: str
    is_burden: bool
    threshold: float
    best: str
    cohort: float
    people: float | None
    years: int | None
    people_affected: float | None
    unpriced: tuple[str, ...]
    evpi: InformationValue
    evppi: Mapping[str, InformationValue]


@dataclass(frozen=True, kw_only=True)
class Assumption(JsonObject):
    """A value that no data inform. One that is drawn from a prior has its median and its 95% interval."""

    value: str
    description: str
    is_drawn: bool


@dataclass(frozen=True, kw_only=True)
class ScenarioComparison(JsonObject):
    """What the scenarios were played on, and what holds for them all.

    Attributes
    ----------
    start, period
        The model time at which the horizon begins, and its first and last day or time in words.
    start_date
        The day that begins at t = 0.
    source
        Where the draws come from, if from a fit.
    descriptions
        Those of the names that scenarios change, and of the uncertain inputs.
    assumptions
        Those on which the scenarios' effects and the outcomes rest directly.
    unseen
        For each outcome that the fit's data do not count, the assumed parameters that it rests on.
    ceilings
        For each peak, the fixed limits on it.
    plan
        The fit's optimal plan. It serves another objective, so it takes no part in the economic choice. It lacks
        any outcome that does not count its effort.
    """

    name: str
    description: str
    horizon: float
    start: float
    period: str
    start_date: str | None
    time_unit: str
    draws: int
    source: str | None
    is_stochastic: bool
    outcomes: Mapping[str, OutcomeDescription]
    descriptions: Mapping[str, str]
    assumptions: Mapping[str, Assumption]
    unseen: Mapping[str, tuple[str, ...]] | None = None
    ceilings: Mapping[str, tuple[float, ...]] | None = None
    economics: EconomicsSummary | None = None
    plan: ScenarioResult | None = None


@dataclass(frozen=True, kw_only=True)
class ScenariosSummary(Summary):
    """``frontier`` names the scenarios that are not dominated, cheapest first. It is empty without [economics]."""

    scenarios: Mapping[str, ScenarioResult]
    frontier: tuple[str, ...]
    comparison: ScenarioComparison
    converged: bool
    seed: int
    versions: Mapping[str, str]


@dataclass(frozen=True, kw_only=True)
class ProjectedOutcomes(JsonObject):
    """The outcomes over a forecast's ``horizon``, with the controls at their baselines."""

    horizon: float
    values: Mapping[str, Spread]
    described: Mapping[str, OutcomeDescription]


def plan_label(scenarios: Mapping[str, ScenarioResult]) -> str:
    """Return the optimal plan's name in tables and figures, which no scenario has."""
    label = "optimal plan"
    while label in scenarios:
        label += " of the fit"
    return label
