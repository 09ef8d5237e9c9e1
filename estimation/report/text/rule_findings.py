"""What reviewing a plan is worth, in words."""

from __future__ import annotations

from estimation.number_text import figure, span, with_error
from estimation.results.summaries.adaptive import AdaptiveSummary
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary

HOW_TO_READ = (
    "Between two of a row's values, go in a straight line. Beyond them, take the nearest. Keep each control within its "
    "bounds, and take each figure as it stood on the day of its review."
)


def held_name(adaptive: AdaptiveSummary, model: ModelDescription) -> str:
    return f"the fixed plan that changes every {span(adaptive.review, model.time_unit)}"


def worth_of_reviewing(control: ControlSummary, model: ModelDescription) -> str:
    adaptive = control.adaptive
    assert adaptive is not None
    every, held = f"every {span(adaptive.review, model.time_unit)}", adaptive.against["held"]
    if adaptive.is_fixed:
        return f"No way was found for a review {every} to improve on a fixed plan, so the rule is that plan."
    gain = with_error(abs(adaptive.worth), adaptive.worth_se)
    if adaptive.meets_limits and not held.meets_limits:
        return f"With a review {every} the limits can be met, and no fixed plan was found that meets them."
    if held.meets_limits and not adaptive.meets_limits:
        return f"The rule for a review {every} misses a limit that the fixed plan meets, so keep to the fixed plan."
    if abs(adaptive.worth) <= 2 * adaptive.worth_se:
        return f"On the fresh draws, a review {every} does no better than a fixed plan, within the margin of error."
    if adaptive.worth < 0:
        return f"On the fresh draws, the rule does worse than a fixed plan by {gain}, in the objective's unit."
    where = "on average" if control.risk == "mean" else "in the bad tail"
    rival = "the best fixed plan that changes as often"
    text = f"A review {every} is worth {gain} {where}, in the objective's unit, against {rival}."
    if held.risk_value:
        share = f"{figure(100 * adaptive.worth / abs(held.risk_value), 2)}%"
        text += f" That is {share} of that plan's {figure(held.risk_value)}."
    plan = adaptive.against["plan"]
    if plan.meets_limits and plan.gain < -2 * plan.gain_se:
        lead = with_error(-plan.gain, plan.gain_se)
        text += f" The plan itself, which changes more often, still beats the rule by {lead}."
    return text
