"""One whole fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from estimation.results.json_objects import JsonObject
from estimation.results.summaries.changes import Changes
from estimation.results.summaries.clinical import ClinicalParts
from estimation.results.summaries.common import Summary
from estimation.results.summaries.diagnosis import Diagnosis
from estimation.results.summaries.mle import DerivedEstimate, MleSummary
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.plan import ControlSummary
from estimation.results.summaries.posterior import MarginalSummary, PosteriorSummary
from estimation.results.summaries.process import CorrectionSummary, ProcessSummary
from estimation.results.summaries.rates import ConstantRateCheck, EffectEstimate, RateEstimate
from estimation.results.summaries.scenarios import (
    ProjectedOutcomes,
    ScenarioComparison,
    ScenarioResult,
    ScenariosSummary,
)
from estimation.results.summaries.study import StudyDescription


@dataclass(frozen=True, kw_only=True)
class PredictiveCheck(JsonObject):
    """``inside`` of a series' ``points`` lie in the fit's 95% band. A census from stays is checked, not ``fitted``.

    Attributes
    ----------
    unit
        "number", "number a day" and the like, "share" for a count over its denominator, or "value" for
        what is no count.
    band_factor
        One step ahead, the band's top over its bottom at a usual row.
    wild_rows
        How many rows lie several widths of the band outside it, if any do.
    """

    description: str
    fitted: bool
    one_step_ahead: bool = False
    unit: str = "number"
    points: int
    inside: int
    residual_correlation: float | None = None
    relative_error: float | None = None
    band_factor: float | None = None
    wild_rows: int | None = None
    fits: bool | None = None


@dataclass(frozen=True, kw_only=True)
class PriorPredictiveCheck(JsonObject):
    """The same for the priors' band. The model could not be solved for ``unsolved`` of their draws."""

    unsolved: int
    points: int
    inside: int


@dataclass(frozen=True, kw_only=True)
class DrawsSummary(JsonObject):
    """The draws behind the bands, the forecast and the plan."""

    source: str
    count: int


@dataclass(frozen=True, kw_only=True)
class GradientEvaluations(JsonObject):
    """How often the likelihood and its gradient were evaluated. A bootstrap's refits are not counted.

    Attributes
    ----------
    mle
        In its search, its profiles and any draws about it.
    posterior
        In the search for its modes, and in the tuning and the draws of every try.
    checks
        In all else.
    """

    total: int
    mle: int
    posterior: int
    checks: int


@dataclass(frozen=True, kw_only=True)
class FitSummary(ClinicalParts, Summary):
    """``converged`` covers every stage, the plan included.

    Attributes
    ----------
    effects
        The hazard ratios: from the posterior if there is one, and otherwise by maximum likelihood.
    fit, prior_fit
        The checks of each series, if there are series.
    tables
        The names of the folder's CSV files.
    privacy
        Which files of the folder still hold a row for each person.
    changes
        What changed since the previous fit, if one was given.
    diagnosis
        What was tried and found, if the fit did not converge at first or does not fit.
    outcomes
        The model's, over the forecast's horizon.
    scenarios, frontier, comparison
        The study's scenarios, if it has any, under the keys that they have by themselves.
    """

    seed: int
    versions: Mapping[str, str]
    converged: bool
    rates: Mapping[str, RateEstimate]
    stay_checks: Mapping[str, Mapping[str, ConstantRateCheck]]
    effects: tuple[EffectEstimate, ...] = ()
    mle: MleSummary
    posterior: PosteriorSummary | None = None
    process: ProcessSummary | None = None
    draws: DrawsSummary | None = None
    fit: Mapping[str, PredictiveCheck] | None = None
    prior_fit: Mapping[str, PriorPredictiveCheck] | None = None
    control: ControlSummary | None = None
    study: StudyDescription
    model: ModelDescription
    tables: tuple[str, ...]
    privacy: tuple[str, ...] | None = None
    gradient_evaluations: GradientEvaluations | None = None
    changes: Changes | None = None
    diagnosis: Diagnosis | None = None
    outcomes: ProjectedOutcomes | None = None
    scenarios: Mapping[str, ScenarioResult] | None = None
    frontier: tuple[str, ...] | None = None
    comparison: ScenarioComparison | None = None

    @property
    def played(self) -> ScenariosSummary | None:
        """The study's scenarios, as a summary of their own."""
        if self.scenarios is None or self.comparison is None:
            return None
        return ScenariosSummary(
            warnings=self.warnings,
            scenarios=self.scenarios,
            frontier=self.frontier or (),
            comparison=self.comparison,
            converged=self.fit_converged,
            seed=self.seed,
            versions=self.versions,
        )

    @property
    def fit_converged(self) -> bool:
        """Whether the estimates converged, whatever became of the later stages."""
        return (self.posterior or self.mle).converged

    @property
    def derived(self) -> Mapping[str, MarginalSummary | DerivedEstimate]:
        """The derived quantities of the posterior, or else of the MLE."""
        return (self.posterior or self.mle).derived

    @property
    def checks(self) -> Mapping[str, PredictiveCheck]:
        return self.fit or {}

    @property
    def has_path(self) -> bool:
        """Whether data were set beside the model's course over time. Records alone give rates, and no path."""
        return bool(self.study.data.series or self.is_filtered) or any(check.fitted for check in self.checks.values())

    @property
    def is_stochastic(self) -> bool:
        return self.process is not None and self.process.is_stochastic

    @property
    def is_filtered(self) -> bool:
        return self.process is not None and self.process.filter is not None

    @property
    def filtered_rates(self) -> tuple[str, ...]:
        return () if self.process is None else self.process.filtered_rates

    @property
    def correction(self) -> CorrectionSummary | None:
        return None if self.process is None else self.process.correction

    @property
    def has_new_draws(self) -> bool:
        """Whether the draws are no longer those of NUTS."""
        return self.correction is not None and self.correction.has_new_draws

    @property
    def misfits(self) -> list[str]:
        """The series that the model does not follow."""
        return [name for name, check in self.checks.items() if check.fits is False]
