"""Keeping a plan in a folder of its own."""

from __future__ import annotations

import os
from pathlib import Path

from estimation.projection.planning import with_plan
from estimation.report.small_folders import write_small_folder
from estimation.results.folder import check_destination
from estimation.results.results import Results, ResultsSource, load_results
from simulators.errors import InputError


def write_plan(plan: Results, output: str | os.PathLike[str], fit: ResultsSource | None = None) -> None:
    """Write a plan's tables and plots, as ``control -o`` does.

    Parameters
    ----------
    plan
        From :func:`estimation.plan_from_fit` or :func:`estimation.plan_at_values`.
    output
        The folder. It may hold earlier results, and nothing else.
    fit
        The results that the plan was made from, or their folder. With them the folder gets a report too.
    """
    if "plan" not in plan.tables or "tables" in plan.summary:
        raise InputError.at("plan", "these results are not a plan.", "Give those of plan_from_fit or plan_at_values.")
    fitted = None if fit is None else load_results(fit)
    check_plan_destination(Path(output), fitted.folder if fitted else None)
    write_small_folder(plan, Path(output), with_plan(fitted, plan) if fitted else None)


def check_plan_destination(output: Path, fit: Path | None) -> None:
    if fit is not None and fit.resolve().is_relative_to(output.resolve()):
        raise InputError.at(str(output), "this holds the fit, which the plan would replace.", "Give -o another folder.")
    check_destination(output)
