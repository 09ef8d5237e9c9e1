"""Warnings about the time after a plan's horizon."""

from __future__ import annotations

from collections.abc import Mapping

from estimation.number_text import exact, figure, span
from estimation.results.summaries.plan import ONLY_POSTPONES
from simulators.control import ControlProblem, Plan
from simulators.control.appraisal import alternative_name
from simulators.control.postponement import postponement
from simulators.errors import listed
from simulators.inputs import Draws
from simulators.schedules import Schedule


def overrun_warnings(problem: ControlProblem, user_schedules: Mapping[str, Schedule]) -> list[str]:
    if not problem.objective.after:
        return []
    return [
        f"The part of {alternative_name(key)} after the horizon is left out, since the time after it is counted with "
        "all controls at their baselines. To score all of it, give a longer `horizon`."
        for key, schedule in user_schedules.items()
        if schedule.times[-1] > problem.end + 1e-6 * (problem.end - problem.start)
    ]


def postponement_warnings(plan: Plan, draws: Draws | None = None) -> list[str]:
    """The curves of the ``draws`` must reach ``time_ahead`` beyond what the plan counts."""
    problem = plan.problem
    found = postponement(problem, plan.schedule, draws) if plan.converged else None
    if found is None:
        return []
    unit, facts = problem.model.time_unit, []
    if found.undoes_the_gain:
        share = found.returning / found.averted
        returning = f"{share:.0%} of that comes back" if share <= 1 else "more than that comes back"
        facts.append(f"It averts a burden of {figure(found.averted)}, but {returning} ({figure(found.returning)})")
    if found.limits:
        limits = listed(found.limits)
        if draws is not None:
            limits = listed(f"{text} (in {share:.0%} of the draws)" for text, share in found.limits.items())
        facts.append(f"it breaks {limits}" if facts else f"It breaks {limits}")
    counted = span(problem.counted_end - problem.start, unit)
    return [
        f"{ONLY_POSTPONES} {' and '.join(facts)} in the {span(found.duration, unit)} after the {counted} that "
        f"are counted, once its controls are back at their baselines. Count that wave too, with "
        f"`after={exact(found.after).replace(',', '')}`, or plan for a longer horizon."
    ]
