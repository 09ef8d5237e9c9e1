"""Results as users get them: with the summary as a dict, and with their plots."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from estimation.results.joint_posterior import joint_posterior
from estimation.results.json_objects import SchemaError
from estimation.results.manifest import Manifest
from estimation.results.permissions import Access
from estimation.results.results import TypedResults, is_edit_warning, read_results, write_findings
from estimation.results.summaries.common import Summary
from estimation.results.summaries.kinds import read_summary
from estimation.study.study import Study
from simulators.errors import InputError
from simulators.language.model import Model

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


@dataclass
class Results:
    """The findings of :func:`epicalib.run`.

    Each ``plot_`` method draws on ``ax``, or on a new figure, and returns the axis. Without a name it draws the first.

    Attributes
    ----------
    summary
        The content of ``summary.json``.
    tables
        Tidy tables, by the names of their CSV files. ``filtered_draws`` is there for forecasts and plans to go on from.
    groups
        The groups of ``posterior.nc``; empty if no posterior was drawn.
    model
        As the study changed it. Its estimated parameters stand at their priors' medians, not as fitted.
    folder
        Where these results were written or read, if anywhere.
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    model: Model | None = None
    folder: Path | None = field(default=None, compare=False)
    _study: Study | None = field(default=None, repr=False, compare=False)
    _manifest: Manifest | None = field(default=None, repr=False, compare=False)
    _previous_access: tuple[Access, ...] = field(default=(), repr=False, compare=False)

    @property
    def converged(self) -> bool:
        """False if a stage fell short. The command line then exits 3."""
        return bool(self.summary["converged"])

    @property
    def warnings(self) -> list[str]:
        """What to know before you use the numbers, a sentence or two each."""
        return list(self.summary["warnings"])

    @property
    def edits(self) -> list[str]:
        """The warnings that say their folder was, or may have been, edited since the run."""
        return [warning for warning in self.warnings if is_edit_warning(warning)]

    def typed(self) -> TypedResults[Summary]:
        """Return these results with the summary, as it is now, read into dataclasses."""
        try:
            summary = read_summary(self.summary)
        except SchemaError as error:
            cause = f"their summary is damaged: {error}."
            raise InputError.at("results", cause, "Give what `run` or `load_results` returned.") from None
        return TypedResults(
            summary,
            self.tables,
            self.groups,
            self.model,
            self.folder,
            self._study,
            self._manifest,
            self._previous_access,
        )

    def to_arviz(self) -> Any:
        """Return the posterior as the ``DataTree`` that ArviZ works on, or with ArviZ 0 an ``InferenceData``.

        That of a pooled study has every region's parameters, along the dimension ``region``.
        """
        from estimation.inference.libraries import inference_data  # ArviZ is slow to import

        groups = dict(self.groups) or joint_posterior(self.typed())
        if not groups:
            raise InputError.at("results", "they hold no posterior.", 'Run the study with `method="bayes"`.')
        return inference_data(groups)

    def write(self, folder: Path) -> None:
        write_findings(folder, self.summary, self.tables, self.groups)

    def plot_fit(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        """The data, the model and the band that should hold 95% of them. Under a filter, the band is one step ahead."""
        return self._plot("fit", series, ax)

    def plot_residuals(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        """How far each row is from the fit. A run on one side shows that the model misses something."""
        return self._plot("residuals", series, ax)

    def plot_prior_fit(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        """The data beside what the priors alone would give."""
        return self._plot("prior_fit", series, ax)

    def plot_forecast(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        """A series' forecast, with its bands."""
        return self._plot("forecast", series, ax)

    def plot_changes(self, series: str | None = None, ax: Axes | None = None) -> Axes:
        """After an update: a series' previous forecast, what came, and its new one. First is R in both fits."""
        return self._plot("changes", series, ax)

    def plot_state(self, state: str | None = None, ax: Axes | None = None) -> Axes:
        """A state's fitted course, with its band."""
        return self._plot("states", state, ax)

    def plot_reproduction(self, ax: Axes | None = None) -> Axes:
        """The effective R over time."""
        return self._plot("reproduction", None, ax)

    def plot_stays(self, transition: str | None = None, ax: Axes | None = None) -> Axes:
        """The share of stays that have ended in this way by each time, as seen and as fitted."""
        return self._plot("stays", transition, ax)

    def plot_effects(self, ax: Axes | None = None) -> Axes:
        """The forest plot of hazard ratios."""
        return self._plot("effects", None, ax)

    def plot_prevalence(self, source: str | None = None, ax: Axes | None = None) -> Axes:
        """The observed and expected shares in each state, for these stays or visits."""
        return self._plot("prevalence", source, ax)

    def plot_prior_posterior(self, parameter: str | None = None, ax: Axes | None = None) -> Axes:
        """A parameter's prior beside its posterior, which shows what the data added."""
        return self._plot("prior_posterior", parameter, ax)

    def plot_plan(self, control: str | None = None, ax: Axes | None = None) -> Axes:
        """A control's schedule under the plan, beside its baseline."""
        return self._plot("plan", control, ax)

    def plot_projection(self, state: str | None = None, ax: Axes | None = None) -> Axes:
        """A state with the plan and without."""
        return self._plot("projection", state, ax)

    def plot_strategies(self, ax: Axes | None = None) -> Axes:
        """What each strategy costs, against the burden that it averts."""
        return self._plot("strategies", None, ax)

    def plot_acceptability(self, ax: Axes | None = None) -> Axes:
        """The chance that each strategy is the best, against the willingness to pay."""
        return self._plot("acceptability", None, ax)

    def plot_information(self, ax: Axes | None = None) -> Axes:
        """What it would be worth to know each parameter before choosing a strategy."""
        return self._plot("information", None, ax)

    def plot_scenarios(self, outcome: str | None = None, ax: Axes | None = None) -> Axes:
        """An outcome over time, under each scenario."""
        return self._plot("scenarios", outcome, ax)

    def plot_scenario_plane(self, ax: Axes | None = None) -> Axes:
        """The cost-effectiveness plane."""
        return self._plot("scenario_plane", None, ax)

    def plot_scenario_acceptability(self, ax: Axes | None = None) -> Axes:
        """The chance that each scenario is the best, against the willingness to pay."""
        return self._plot("scenario_acceptability", None, ax)

    def plot_diagram(self, ax: Axes | None = None) -> Axes:
        """The model's states, with an arrow for each transition."""
        return self._plot("diagram", None, ax)

    def _plot(self, kind: str, name: Any, ax: Axes | None) -> Axes:
        from estimation.report.figures.plots import draw  # matplotlib is slow to import

        if ax is None and not isinstance(name, str | None):  # the axis came first
            name, ax = None, name
        return draw(self.typed(), kind, name, ax)

    def _repr_html_(self) -> str:
        from estimation.report.notebook import notebook_html  # Jinja is slow to import

        return notebook_html(self.typed())


def public_results(results: TypedResults[Summary]) -> Results:
    return Results(
        results.summary.to_json(),
        dict(results.tables),
        results.groups,
        results.model,
        results.folder,
        results.study,
        results.manifest,
        results.previous_access,
    )


def load_results(folder: Results | str | os.PathLike[str]) -> Results:
    """Read a results folder, and refuse one whose findings or model were edited. Results are returned as they are."""
    if isinstance(folder, Results):
        return folder
    return public_results(read_results(folder))
