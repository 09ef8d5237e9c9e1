"""The folders of results that stop short of a whole run: rates, plans and backtests."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from estimation.report.figures.files import render_panels, write_panels
from estimation.report.figures.fit_panels import backtest_panels
from estimation.report.figures.plots import panels_of
from estimation.report.page import write_plan_report, write_report_files, write_scenarios_report
from estimation.results.folder import whole_folder
from estimation.results.formats import MODEL_NOTE, write_model
from estimation.results.model_description import describe_model
from estimation.results.permissions import Access
from estimation.results.results import TypedResults
from estimation.results.summaries.backtest import BacktestSummary
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.plan import PlanSummary
from estimation.results.summaries.rates import RatesSummary
from estimation.results.summaries.scenarios import ScenariosSummary

_MOST_OF_A_KIND = 12
_SCENARIOS_NOTE = "The model and its scenarios. What was fitted or drawn stands at its prior's median."


def write_partial_folder(
    results: TypedResults[PlanSummary | RatesSummary], folder: Path, whole: TypedResults[FitSummary] | None = None
) -> None:
    """``whole`` are the results of which these are a part: the report is then theirs."""
    assert results.model is not None
    with whole_folder(folder, (whole or results).access()) as draft:
        results.write(draft)
        write_model(draft / "model.toml", results.model.to_dict(), MODEL_NOTE)
        if whole is not None:
            write_report_files(whole, draft)
        else:
            panels = {kind: of_kind[:_MOST_OF_A_KIND] for kind, of_kind in panels_of(results).items()}
            panels.pop("diagram", None)
            if (planned := results.of_kind(PlanSummary)) is not None:
                write_plan_report(planned, panels, draft)
            else:
                write_panels(render_panels(panels), draft)


def write_scenarios_folder(results: TypedResults[ScenariosSummary], folder: Path, access: Sequence[Access]) -> None:
    assert results.model is not None
    with whole_folder(folder, access) as draft:
        results.write(draft)
        write_model(draft / "model.toml", results.model.to_dict(), _SCENARIOS_NOTE)
        write_scenarios_report(results, draft)


def write_backtest_folder(results: TypedResults[BacktestSummary], start_date: str | None, folder: Path) -> None:
    assert results.model is not None
    panels = backtest_panels(describe_model(results.model), start_date, results.tables["scores"])
    with whole_folder(folder, results.access()) as draft:
        results.write(draft)
        write_panels(render_panels({"backtest": panels}), draft)
