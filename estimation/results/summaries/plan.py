"""A plan, beside its baseline and its alternatives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from estimation.results.json_objects import INLINE, JsonObject
from estimation.results.summaries.adaptive import AdaptiveSummary
from estimation.results.summaries.common import Spread, Summary
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.scenarios import Assumption, OutcomeDescription

ONLY_POSTPONES = "The plan mostly postpones the wave."  # begins the warning of that


@dataclass(frozen=True, kw_only=True)
class ObjectiveTerms(JsonObject):
    """The keys of the model's ``[objective]``."""

    minimize: str | None = None
    maximize: str | None = None
    horizon: float | None = None
    constraints: tuple[str, ...] | None = None
    terminal: str | None = None
    discount: str | None = None
    budget: tuple[str, ...] | None = None
    hold: float | None = None
    after: float | None = None
    description: str | None = None


@dataclass(frozen=True, kw_only=True)
class ControlBounds(JsonObject):
    lower: float
    upper: float
    baseline: float
    description: str


@dataclass(frozen=True, kw_only=True)
class LimitMargin(JsonObject):
    """A limit's two sides at the ``time`` when it comes closest to being passed, and by what share it is passed."""

    smaller: float
    larger: float
    time: float
    violation: float


@dataclass(frozen=True, kw_only=True)
class Alternative(JsonObject):
    """``difference`` is how much worse than the plan a schedule does. The best constant effort has ``levels``.

    A simple rule has the ``order`` in which it serves the levels.
    """

    objective: float
    risk_value: float
    difference: float
    difference_se: float
    chance_limits_hold: float | None
    meets_limits: bool
    breaks: tuple[str, ...]
    burden_averted: Spread
    cost: Spread
    levels: Mapping[str, float] | None = None
    order: tuple[str, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Allocation(JsonObject):
    """The ``limit`` that the levels share, what it is a limit ``of``, and how much each control takes in all."""

    limit: str
    of: str
    totals: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class ScheduleOutcomes(JsonObject):
    """The model's [outcomes] under a schedule. Each ``difference`` is from the baseline, draw by draw.

    The keys from ``cost_per_effect_against_baseline`` on need [economics]. That ratio of the mean differences gives way
    to ``dominance_against_baseline``, "dominant" or "dominated", where its sign would mislead.
    """

    outcomes: Mapping[str, Spread]
    difference: Mapping[str, Spread]
    chance_lower: Mapping[str, float]
    cost_per_effect_against_baseline: float | None = None
    dominance_against_baseline: str | None = None
    net_benefit: Spread | None = None
    chance_worth_its_cost: float | None = None


@dataclass(frozen=True, kw_only=True)
class PlanEconomics(JsonObject):
    """``health`` names the effect or the burden. The cost charges nothing for the ``unpriced`` controls.

    Of the strategies, the ``frontier`` has those not dominated, cheapest first, and ``best`` the highest net benefit.
    """

    cost: str
    health: str
    is_burden: bool
    threshold: float
    unpriced: tuple[str, ...]
    frontier: tuple[str, ...] | None = None
    best: str | None = None


@dataclass(frozen=True, kw_only=True)
class Strategy(JsonObject):
    """A subset of the controls, with its best plan.

    Attributes
    ----------
    acer, icer, dominated, dominance
        By the objective's own terms: the cost of effort, over the gain in all the others.
    chance_best, risk_value
        These, and the intervals that follow them, need the draws of a fit.
    outcomes
        This and the following keys are as in :class:`ScheduleOutcomes`.
    cost_per_effect, standing, against
        By [economics]: "frontier", with the ICER against the next cheaper strategy there; "dominated" by another, or
        "equal" to it; or "extendedly dominated".
    chance_best_value
        That it has the highest net benefit by [economics].
    """

    controls: tuple[str, ...]
    objective: float
    burden_averted: float
    cost: float
    acer: float | None
    icer: float | None
    dominated: bool | None
    dominance: str | None
    feasible: bool
    converged: bool
    chance_best: float | None = None
    risk_value: float | None = None
    burden_averted_lower: float | None = None
    burden_averted_upper: float | None = None
    cost_lower: float | None = None
    cost_upper: float | None = None
    outcomes: Mapping[str, Spread] | None = None
    difference: Mapping[str, Spread] | None = None
    chance_lower: Mapping[str, float] | None = None
    cost_per_effect_against_baseline: float | None = None
    dominance_against_baseline: str | None = None
    net_benefit: Spread | None = None
    chance_worth_its_cost: float | None = None
    cost_per_effect: float | None = None
    standing: str | None = None
    against: str | None = None
    chance_best_value: float | None = None


@dataclass(frozen=True, kw_only=True)
class ValueOfInformation(JsonObject):
    value: float
    se: float


@dataclass(frozen=True, kw_only=True)
class StochasticOutcome(JsonObject):
    objective: float
    chance_limit_broken: Mapping[str, float]
    outcomes: Mapping[str, Spread] | None = None
    difference: Mapping[str, Spread] | None = None


@dataclass(frozen=True, kw_only=True)
class StochasticSummary(JsonObject):
    """The ``outcomes`` of each schedule, by its name, on ``runs`` paths of the Markov chain."""

    runs: int
    method: str
    outcomes: Mapping[str, StochasticOutcome] = field(metadata=INLINE)


@dataclass(frozen=True, kw_only=True)
class ControlSummary(JsonObject):
    """A plan's figures: ``control`` in the summary of a fit, and the body of a plan's summary.

    Attributes
    ----------
    warnings
        Within a fit's summary, those of its warnings that are the plan's.
    objective, baseline
        The mean objective with the plan, and with the controls at their baselines.
    after
        How long beyond the horizon everything is counted, with the controls at their baselines.
    draws, optimised_on
        How many draws the plan was judged on, and how many others it was optimised on.
    chance
        With which the limits on states must hold.
    evpi, evppi
        The expected value of perfect information: of everything, and of each input.
    source
        Where the draws come from. A plan at given values has none.
    changes
        The values that were set for the plan, in the place of fitted or assumed ones.
    drift
        Each random walk at the plan's end.
    process, step
        "stochastic" if every figure is from the Markov chain; and the length of its binomial steps, if it has any.
    chance_over
        For such a plan, that nobody is infected at its start.
    outcomes
        The model's [outcomes] under each schedule, by its key among the alternatives.
    assumptions
        The values that no data inform, on which the objective, the outcomes and the controls' effects rest directly.
    """

    warnings: tuple[str, ...] | None = None
    objective: float
    baseline: float
    converged: bool
    method: str
    pontryagin_residual: float | None
    worst_violation: float
    limits: Mapping[str, LimitMargin]
    terms: ObjectiveTerms
    sense: str
    integrand: str
    description: str
    start: float
    horizon: float
    after: float | None = None
    controls: Mapping[str, ControlBounds]
    draws: int
    chance_better: float
    chance_limit_broken: Mapping[str, float]
    baseline_chance_limit_broken: Mapping[str, float]
    risk: str | None = None
    chance: float | None = None
    optimised_on: int | None = None
    alternatives: Mapping[str, Alternative] | None = None
    strategies: tuple[Strategy, ...] | None = None
    evpi: float | None = None
    evpi_se: float | None = None
    evppi: Mapping[str, ValueOfInformation] | None = None
    seed: int | None = None
    fit_converged: bool | None = None
    source: str | None = None
    changes: Mapping[str, float] | None = None
    drift: Mapping[str, Spread] | None = None
    stochastic: StochasticSummary | None = None
    process: str | None = None
    step: float | None = None
    chance_over: float | None = None
    allocation: Allocation | None = None
    adaptive: AdaptiveSummary | None = None
    outcomes: Mapping[str, ScheduleOutcomes] | None = None
    described_outcomes: Mapping[str, OutcomeDescription] | None = None
    economics: PlanEconomics | None = None
    assumptions: Mapping[str, Assumption] | None = None

    @property
    def is_from_fit(self) -> bool:
        """The first release wrote no ``source``, but its plans from a fit had many draws."""
        return self.source is not None or self.draws > 1

    @property
    def maximizes(self) -> bool:
        return self.sense == "maximize"


@dataclass(frozen=True, kw_only=True)
class PlanSummary(Summary):
    """``start_date`` is the date of t = 0, for a plan from a fit with dates."""

    control: ControlSummary = field(metadata=INLINE)
    start_date: str | None = None
    model: ModelDescription
    versions: Mapping[str, str]

    def within_fit(self) -> ControlSummary:
        """Return what a fit's summary holds of this plan."""
        return replace(self.control, warnings=self.warnings)
