"""A rule that sets the controls at each review, beside the fixed plans."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject
from estimation.results.summaries.common import Spread


@dataclass(frozen=True, kw_only=True)
class RuleSignal(JsonObject):
    """The ``statistic`` of a series' rows from ``start`` to ``end``, in model time, as they stand at the review.

    With a ``change`` it is that figure's "ratio" to, or "difference" from, the same figure at the review before, whose
    rows were those from ``previous_start`` to ``previous_end``. ``rows`` says all of this in words.
    """

    series: str
    statistic: str
    change: str | None
    start: float
    end: float
    previous_start: float | None
    previous_end: float | None
    rows: str


@dataclass(frozen=True, kw_only=True)
class RuleLine(JsonObject):
    """From ``time``, whose first day is ``date``: "set" the ``controls``, or "add" to them.

    Each control has a value for each of the signal's values ``at``. With no ``signal`` it has one.
    """

    time: float
    date: str | None
    action: str
    signal: RuleSignal | None
    at: tuple[float, ...]
    controls: Mapping[str, tuple[float, ...]]


@dataclass(frozen=True, kw_only=True)
class FixedCourse(JsonObject):
    """``gain`` is how much better the rule does by the measure of risk, paired draw by draw."""

    objective: float
    risk_value: float
    chance_limits_hold: float | None
    meets_limits: bool
    gain: float
    gain_se: float
    chance_rule_better: float


@dataclass(frozen=True, kw_only=True)
class AdaptiveSummary(JsonObject):
    """All figures are from the draws on which the plan is judged.

    Attributes
    ----------
    objective, se
        The mean objective under the rule, and its Monte Carlo standard error.
    worth, worth_se
        What reviewing gains over the best fixed plan that changes as often, which is "held" in ``against``.
    is_fixed
        Whether no rule was found to beat that plan, so that the rule is that plan.
    burden_averted, cost
        Against the baseline.
    outcomes, held_outcomes, difference
        The model's [outcomes] under the rule, under that fixed plan, and from the second to the first.
    """

    review: float
    objective: float
    se: float
    risk_value: float
    worth: float
    worth_se: float
    is_fixed: bool
    chance_limits_hold: float | None
    meets_limits: bool
    chance_limit_broken: Mapping[str, float]
    burden_averted: Spread
    cost: Spread
    against: Mapping[str, FixedCourse]
    rule: tuple[RuleLine, ...]
    outcomes: Mapping[str, Spread] | None = None
    held_outcomes: Mapping[str, Spread] | None = None
    difference: Mapping[str, Spread] | None = None
