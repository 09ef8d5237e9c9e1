"""Benchmarks of plans that share a supply among age groups."""

import json
import sys
from pathlib import Path

from measuring import EPICALIB, in_process, show

PLAN = """
import json, pathlib, sys
sys.path.insert(0, sys.argv[1])
import vaccination_models
from simulators.control import optimal_plan
plan = optimal_plan(getattr(vaccination_models, sys.argv[2])(int(sys.argv[3])))
pathlib.Path(sys.argv[4]).write_text(json.dumps(plan.converged))
"""
TESTS = Path(__file__).parents[1] / "tests"


def plans_by_level(folder):
    """A daily supply for 6 to 200 groups, as doses and as rates. The peer is 6 groups. All must stay under 1 GB."""
    for model, sizes in (("by_doses", (6, 16, 85, 200)), ("by_rate", (6, 16, 85))):
        smallest = None
        for groups in sizes:
            seconds, megabytes = in_process([sys.executable, "-c", PLAN, TESTS, model, str(groups), folder / "out"])
            smallest = smallest or (seconds, megabytes)
            label = f"{model}, {groups} groups{'' if json.loads((folder / 'out').read_text()) else ', NOT converged'}"
            show(f"{label}: time", seconds, smallest[0], "s")
            show(f"{label}: memory", megabytes, smallest[1], "MB")


def vaccine_priority(folder):
    """The example's fit with its plan to save lives. The peer is its second plan, to prevent infections."""
    lives = in_process([*EPICALIB, "run", "vaccine_priority", "-o", folder / "lives", "--seed", "1"])
    weights = ["--set", "per_death=0", "--set", "per_infection=1", "--seed", "1"]
    infections = in_process([*EPICALIB, "control", "--from", folder / "lives", *weights, "-o", folder / "infections"])
    show("The fit and its plan: time", lives[0], infections[0], "s")
    show("The fit and its plan: memory", lives[1], infections[1], "MB")
