"""The results of the commands that stop short of a whole run: a plan at given values, and rates."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from estimation.results.description import describe_model, versions, with_dates
from estimation.results.folder import whole_folder
from estimation.results.formats import RESULTS_FORMAT, plain, write_toml
from estimation.results.results import Results

if TYPE_CHECKING:
    from estimation.assessment.backtests import Backtest
    from estimation.estimators.closed_form import Rates
    from estimation.studies.study import Study
    from simulators.control import Plan, Strategies


_MOST_PANELS = 12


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
    tables = rates.tables() | ({"rates_by_run": rates.runs} if rates.runs is not None else {})
    summary = {
        "format": RESULTS_FORMAT,
        "warnings": [*study.warnings, *rates.warnings],
        "rates": rates.to_dict(),
        "groups": [] if rates.groups is None else rates.groups.to_dict("records"),
        "stay_checks": rates.stay_checks,
        **({"mle": rates.mle.to_dict()} if rates.mle else {}),
        "converged": rates.mle.converged if rates.mle else True,
        "model": describe_model(study.model),
    }
    return Results(plain(summary), tables, model=study.model)


def write_small_folder(results: Results, folder: Path, reported: Results | None = None) -> None:
    """``reported`` are the whole results of which these are a part: they give the folder a report."""
    from estimation.report.page import write_report_files  # matplotlib is slow to import
    from estimation.report.plots import panels_of, rendered, write_panels

    assert results.model is not None
    with whole_folder(folder) as draft:
        results.write(draft)
        write_toml(draft / "model.toml", results.model.to_dict(), "The model, with any values from --set.")
        if reported is not None:
            write_report_files(reported, draft)
        else:
            panels = {kind: own[:_MOST_PANELS] for kind, own in panels_of(results).items() if kind != "diagram"}
            write_panels(list(rendered(panels)), draft)


def write_backtest_folder(found: Backtest, folder: Path) -> None:
    from estimation.report.fit_panels import backtest_panels  # matplotlib is slow to import
    from estimation.report.plots import rendered, write_panels

    clock = found.study.clock
    tables = {"scores": with_dates(found.scores, clock), "forecasts": found.forecasts}
    panels = backtest_panels(
        describe_model(found.study.model), None if clock.origin is None else str(clock.origin), tables["scores"]
    )
    with whole_folder(folder) as draft:
        Results(plain({"format": RESULTS_FORMAT, **found.to_dict(), "versions": versions()}), tables).write(draft)
        write_panels(list(rendered({"backtest": panels})), draft)
