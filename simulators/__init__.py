"""What a model does when its parameters are known: simulation, analysis and optimal control."""

from typing import TYPE_CHECKING

from simulators.errors import InputError
from simulators.lazy import lazy_exports

if TYPE_CHECKING:
    from simulators.analysis.analysis import Analysis, analyze
    from simulators.analysis.ranges import GlobalSensitivity, Sweep, global_sensitivity, sweep
    from simulators.control import Appraisal, Plan, Strategies, compare_strategies, optimal_plan, plan_over_draws
    from simulators.inputs import Curve, Draws
    from simulators.language.model import Model
    from simulators.language.model_file import built_in_models, load_model
    from simulators.ode import Solver
    from simulators.schedules import Schedule
    from simulators.simulation import Simulation, simulate
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "Analysis",
    "Appraisal",
    "Curve",
    "Draws",
    "GlobalSensitivity",
    "InputError",
    "Model",
    "Plan",
    "Schedule",
    "Simulation",
    "Solver",
    "Strategies",
    "Sweep",
    "analyze",
    "built_in_models",
    "compare_strategies",
    "global_sensitivity",
    "load_model",
    "optimal_plan",
    "plan_over_draws",
    "simulate",
    "sweep",
]
