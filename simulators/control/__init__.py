"""Optimal control for any model. It takes a model and a table of draws, and knows nothing of how they were made."""

from simulators.control.appraisal import Appraisal, plan_over_draws
from simulators.control.comparison import Comparison
from simulators.control.evaluation import evaluate_policy
from simulators.control.outcomes import Outcomes
from simulators.control.planning import Plan, optimal_plan
from simulators.control.problem import ControlProblem
from simulators.control.strategies import Strategies, compare_strategies
from simulators.inputs import Draws
from simulators.schedules import Schedule

__all__ = [
    "Appraisal",
    "Comparison",
    "ControlProblem",
    "Draws",
    "Outcomes",
    "Plan",
    "Schedule",
    "Strategies",
    "compare_strategies",
    "evaluate_policy",
    "optimal_plan",
    "plan_over_draws",
]
