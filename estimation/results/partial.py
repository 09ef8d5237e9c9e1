"""The results of the commands that stop short of a whole run: a plan at given values, and rates."""

from __future__ import annotations

from typing import TYPE_CHECKING

from estimation.results.description import describe_model, versions
from estimation.results.formats import RESULTS_FORMAT, plain
from estimation.results.results import Results
from estimation.sources.extracts import SMALLEST_GROUP

if TYPE_CHECKING:
    from estimation.inference.closed_form.multipliers import Rates
    from estimation.study.study import Study
    from simulators.control import Plan, Strategies


def plan_results(plan: Plan, strategies: Strategies | None = None) -> Results:
    from simulators.control import Comparison  # brings numba, which rates do not need

    comparison = Comparison.of(plan)
    summary = {"format": RESULTS_FORMAT, "warnings": list(plan.warnings), **comparison.to_dict()}
    tables = comparison.tables()
    if strategies is not None:
        summary["warnings"] += strategies.warnings
        summary |= {"strategies": strategies.rows, "converged": plan.converged and strategies.converged}
        tables["strategies"] = strategies.table()
    return Results(
        plain(summary | {"model": describe_model(plan.problem.model), "versions": versions()}),
        tables,
        model=plan.problem.model,
    )


def rates_results(study: Study, rates: Rates) -> Results:
    tables = rates.tables()
    if rates.runs is not None and (log := study.event_log) is not None:
        # A run may be one patient or one household, and its label an id.
        sizes = zip(log.groups, log.people_by_run, strict=True)
        large = [group["run"] for group, people in sizes if people >= SMALLEST_GROUP]
        if large:
            tables["rates_by_run"] = rates.runs[rates.runs["run"].isin(large)]
    summary = {
        "format": RESULTS_FORMAT,
        "warnings": [*study.warnings, *rates.warnings],
        "rates": rates.to_dict(),
        "groups": [] if rates.published_groups is None else rates.published_groups.to_dict("records"),
        "stay_checks": rates.stay_checks,
        **({"mle": rates.mle.to_dict()} if rates.mle else {}),
        "converged": rates.mle.converged if rates.mle else True,
        "model": describe_model(study.model),
    }
    return Results(plain(summary), tables, model=study.model, _study=study)
