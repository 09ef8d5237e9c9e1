"""The folders of the commands that stop short of a whole run: rates, plans and backtests."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from estimation.report.figures.fit_panels import backtest_panels
from estimation.report.figures.plots import panels_of, rendered, write_panels
from estimation.report.page import write_report_files
from estimation.results.description import describe_model, versions, with_dates
from estimation.results.folder import whole_folder
from estimation.results.formats import RESULTS_FORMAT, plain, write_model
from estimation.results.inputs import access_to_sources
from estimation.results.results import Results, access_to

if TYPE_CHECKING:
    from estimation.diagnostics.backtests import Backtest

_MOST_PANELS = 12


def write_small_folder(results: Results, folder: Path, reported: Results | None = None) -> None:
    """``reported`` are the whole results of which these are a part: they give the folder a report."""
    assert results.model is not None
    with whole_folder(folder, access_to(reported or results)) as draft:
        results.write(draft)
        write_model(draft / "model.toml", results.model.to_dict(), "The model, with any values from --set.")
        if reported is not None:
            write_report_files(reported, draft)
        else:
            panels = {kind: own[:_MOST_PANELS] for kind, own in panels_of(results).items() if kind != "diagram"}
            write_panels(list(rendered(panels)), draft)


def write_backtest_folder(found: Backtest, folder: Path) -> None:
    clock = found.study.clock
    tables = {"scores": with_dates(found.scores, clock), "forecasts": found.forecasts}
    panels = backtest_panels(describe_model(found.study.model), clock.start_date, tables["scores"])
    with whole_folder(folder, access_to_sources(found.study)) as draft:
        Results(plain({"format": RESULTS_FORMAT, **found.to_dict(), "versions": versions()}), tables).write(draft)
        write_panels(list(rendered({"backtest": panels})), draft)
