"""What data say about a model's parameters, and what follows from that: fits, plans and reports."""

from typing import TYPE_CHECKING

from estimation.home import stand_in_for_home
from simulators.errors import InputError
from simulators.lazy import lazy_exports

if TYPE_CHECKING:
    from estimation.backtesting import backtest
    from estimation.conversion import Conversion, convert_model
    from estimation.diagnostics.backtests import Backtest
    from estimation.diagnostics.comparison import Ranking, compare_fits
    from estimation.drafting.draft import Draft, draft_study
    from estimation.inference.closed_form.multipliers import Rates, closed_form_rates
    from estimation.inference.closed_form.rates import printed_rates
    from estimation.inference.likelihood.at_values import LogLikelihood, log_likelihood
    from estimation.inference.likelihood.study_likelihood import Likelihood
    from estimation.inference.mle.maximum_likelihood import MaximumLikelihood, maximum_likelihood
    from estimation.inference.nuts.posterior import Posterior, sample_posterior
    from estimation.inference.pymc_model.model import build_pymc_model
    from estimation.nowcasting import Nowcast, nowcast
    from estimation.papers.paper import Paper, load_paper, paper_files
    from estimation.papers.write import reproduce
    from estimation.pipeline import run
    from estimation.plans import plan_at_values, plan_from_fit, write_plan
    from estimation.projection.fits import Fit, load_fit
    from estimation.projection.forecast_samples import Forecast
    from estimation.projection.forecasts import forecast
    from estimation.projection.hub_files import HubForecast, hub_forecast
    from estimation.public_results import Results, load_results
    from estimation.rebuilding import write_report
    from estimation.record_rates import estimate_rates
    from estimation.report.figures.simulation_plot import plot_simulation
    from estimation.scenarios import compare_scenarios, project_outcomes
    from estimation.study.examples import example_studies
    from estimation.study.study import Study
    from estimation.study.study_file import load_study
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "Backtest",
    "Conversion",
    "Draft",
    "Fit",
    "Forecast",
    "HubForecast",
    "InputError",
    "Likelihood",
    "LogLikelihood",
    "MaximumLikelihood",
    "Nowcast",
    "Paper",
    "Posterior",
    "Ranking",
    "Rates",
    "Results",
    "Study",
    "backtest",
    "build_pymc_model",
    "closed_form_rates",
    "compare_fits",
    "compare_scenarios",
    "convert_model",
    "draft_study",
    "estimate_rates",
    "example_studies",
    "forecast",
    "hub_forecast",
    "load_fit",
    "load_paper",
    "load_results",
    "load_study",
    "log_likelihood",
    "maximum_likelihood",
    "nowcast",
    "paper_files",
    "plan_at_values",
    "plan_from_fit",
    "plot_simulation",
    "printed_rates",
    "project_outcomes",
    "reproduce",
    "run",
    "sample_posterior",
    "write_plan",
    "write_report",
]

stand_in_for_home()
