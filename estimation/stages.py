"""The stages of one fit, in order: rates, MLE, posterior, checks, forecast and plan."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.diagnostics import prior_sensitivity
from estimation.diagnostics.binding_bounds import binding_bounds
from estimation.diagnostics.chance_width import width_ratio
from estimation.diagnostics.posterior_summary import beside_priors_and_mle
from estimation.diagnostics.predictive import Predictive, is_sound, predict, predict_from_priors
from estimation.executor import Executor
from estimation.inference.checkpoints import NO_CHECKPOINTS, Checkpoints
from estimation.inference.closed_form.estimator import ClosedFormEstimator
from estimation.inference.closed_form.multipliers import Rates
from estimation.inference.estimator import Estimates, Estimator
from estimation.inference.hazard_ratios import effects_of_run, effects_table
from estimation.inference.likelihood.counting import GradientCount, counting_gradients
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle.estimator import MleDetails, MleEstimator
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.mle.resampling import check_bootstrap
from estimation.inference.nuts.estimator import NutsEstimator, PartOfJointFit
from estimation.prognosis.fit_points import points_of_fit
from estimation.projection import stored_paths
from estimation.projection.burden import burden_table
from estimation.projection.extinction import chance_nobody_infected, importing_transitions
from estimation.projection.fits import Fit, fit_of
from estimation.projection.forecasts import forecast, has_forecast
from estimation.projection.futures import derived_warnings
from estimation.projection.paths import FittedPaths, affordable_draws
from estimation.projection.planning import NO_PLAN, PlanOptions, plan_over_fit
from estimation.projection.quantities import derived_quantities, estimated_quantities, reproduction_warnings
from estimation.results.clinical import with_clinical_parts
from estimation.results.description import describe_fitted_model, describe_study
from estimation.results.parameter_table import parameter_table
from estimation.results.process import correction_summary, smoothed_knots
from estimation.results.rates import constant_rate_checks, effect_estimates, rate_estimates
from estimation.results.results import TypedResults
from estimation.results.summaries.common import versions
from estimation.results.summaries.diagnosis import Diagnosis, RemedySummary
from estimation.results.summaries.fit import (
    DrawsSummary,
    FitSummary,
    GradientEvaluations,
    PredictiveCheck,
    PriorPredictiveCheck,
)
from estimation.results.summaries.mle import ApproximateDraws, BootstrapSummary, DerivedEstimate, MleSummary
from estimation.results.summaries.plan import ControlSummary
from estimation.results.summaries.posterior import PosteriorSummary
from estimation.results.summaries.process import ProcessSummary
from estimation.results.tables import FILTERED_DRAWS, with_dates
from estimation.study.study import Study
from estimation.updates.update import Update
from simulators.errors import InputError, listed
from simulators.language.strata.repeats import said_once

if TYPE_CHECKING:
    import xarray as xr

    from estimation.inference.nuts.posterior import Posterior


def fit_results(
    study: Study,
    seed: int,
    method: str,
    bootstrap: int = 0,
    progress: Callable[[str], None] | None = None,
    executor: Executor | None = None,
    sampler: Estimator[Posterior] | None = None,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    update: Update | None = None,
) -> TypedResults[FitSummary]:
    """``sampler`` gives the posterior, in the place of NUTS on the study as it is written."""
    earlier = None if update is None else update.earlier
    with counting_gradients() as gradients:
        stages = _Stages(study, seed, progress, executor or Executor(), checkpoints, gradients)
        if update is not None:
            update.announce(stages.say)
        results = stages.run(method, bootstrap, sampler or NutsEstimator(seed, progress, None, earlier, checkpoints))
    return results if update is None else update.with_changes(results, stages.why_fresh)


class _Stages:
    """Runs the stages in order, and gathers their warnings, their tables and their parts of the summary."""

    def __init__(
        self,
        study: Study,
        seed: int,
        progress: Callable[[str], None] | None,
        executor: Executor,
        checkpoints: Checkpoints,
        gradients: GradientCount,
    ) -> None:
        self.seed, self.executor, self.checkpoints = seed, executor, checkpoints
        self.gradients, self.gradients_of_mle, self.gradients_of_posterior = gradients, 0, 0
        self.why_fresh: str | None = None
        self.say = progress or (lambda _: None)
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        self.groups: Mapping[str, xr.Dataset] = {}
        # The parts that a run may stop short of.
        self.posterior: PosteriorSummary | None = None
        self.checks: dict[str, PredictiveCheck] | None = None
        self.prior_checks: dict[str, PriorPredictiveCheck] | None = None
        self.control: ControlSummary | None = None
        self.paths: FittedPaths | None = None
        self.predictive: Predictive | None = None
        self.remedies: tuple[RemedySummary, ...] = ()
        self.diagnosis: Diagnosis | None = None
        self._announce_data(study)
        self.say(f"Seed {seed}. Compiling the model; this takes longest the first time")
        self._begin(study)
        self.began = time.process_time()

    def _begin(self, study: Study) -> None:
        self.study, self.warnings = study, list(study.warnings)
        self.tables: dict[str, pd.DataFrame] = {}
        self.likelihood = Likelihood(study)
        self.unknowns = self.likelihood.unknowns.complete
        self.process = ProcessSummary(
            kind=study.process.kind,
            filter=self.likelihood.process.filter,
            width_ratio=None,
            step=study.process.step,
            filtered_rates=tuple(study.filtered_rates),
        )

    def _announce_data(self, study: Study) -> None:
        notes = [f"{source.file}: {note}" for source in study.sources.values() for note in source.notes]
        for note in dict.fromkeys(notes):
            self.say(note)
        lines = filter(None, (observation.progress_line() for observation in study.observations))
        for line in said_once(lines, study.model.strata.dimensions):
            self.say(line)

    def run(self, method: str, bootstrap: int, sampler: Estimator[Posterior]) -> TypedResults[FitSummary]:
        if bootstrap:
            check_bootstrap(self.likelihood, bootstrap)
        rates, posterior = self._rates(), None
        gradients_before = self.gradients.total
        by_mle = self._estimate(
            MleEstimator(self.rng, bootstrap, method == "mle", self.executor, self.say, self.checkpoints)
        )
        self.gradients_of_mle += self.gradients.total - gradients_before
        mle, fit = by_mle.details.mle, fit_of(self.unknowns, by_mle)
        mle_summary = self._mle_summary(by_mle.details, fit)
        if method == "mle":
            self.warnings += prior_sensitivity.mle_conflict_warnings(self.study.priors, mle)
        if not len(mle.theta):
            doubt = "with no uncertainty in its parameters" if self.study.is_filtered else "with no uncertainty"
            self.warnings.append(
                f"Nothing is estimated, so the model is only set beside the data, {doubt}. "
                "To estimate a parameter, give it a prior such as { between = [0.1, 1.0] }."
            )
        elif method == "bayes":
            gradients_before = self.gradients.total
            by_sampler = self._estimate(sampler)
            posterior, self.why_fresh = by_sampler.details, self.why_fresh or by_sampler.details.why_fresh
            mended = None if posterior.converged else self._remedy(sampler, posterior, may_filter=not bootstrap)
            self.gradients_of_posterior += self.gradients.total - gradients_before
            if mended is not None:  # the other stages are done again, since a filter leaves them other unknowns
                return self.run(method, bootstrap, PartOfJointFit(mended, self.seed))
            fit = fit_of(self.unknowns, by_sampler)
            self._summarise_posterior(by_sampler.details, fit, mle)
        if self.study.spreads and not (self.posterior and self.posterior.pooling):
            self.warnings.append(
                f"{listed(self.study.spreads)}: not pooled here, as that needs the posterior of all regions together."
            )
        self._weigh_chance(fit, mle)
        self.warnings += self.unknowns.fit_warnings(fit.thetas)
        self.warnings += reproduction_warnings(self.unknowns, fit.thetas, fit.paths)
        self.warnings += derived_warnings(self.unknowns, fit.thetas)
        has_reproduction = fit.source == "posterior" or mle.determined or "R_end" in mle_summary.derived
        try:
            if self.study.path_observations:
                self._check(fit, has_reproduction)
            if self.study.planned_controls is not None and method == "bayes":
                self._plan(fit)
            converged = fit.converged if self.control is None else self.control.converged
        except InputError as error:  # the fit is worth keeping all the same
            converged = False
            self.warnings.append(f"The fitted model could not be run forward: {' '.join(str(error).split())}")
        self._diagnose(mle, posterior)
        points = points_of_fit(self.likelihood, mle, fit.thetas, fit.source) if fit.converged else None
        return with_clinical_parts(self._results(rates, mle_summary, fit, converged), self.study, rates, points)

    def _remedy(self, sampler: Estimator[Posterior], failed: Posterior, may_filter: bool) -> Posterior | None:
        """Return a posterior that converged in another way, if one does, and begin again with its study."""
        if not isinstance(sampler, NutsEstimator) or sampler.extend is not None:
            return None
        from estimation.diagnostics.failures.remedies import try_remedies

        remedied = try_remedies(self.study, failed, self.seed, sampler.progress, may_filter)
        self.remedies = remedied.tried
        if remedied.posterior is not None:
            self.checkpoints = NO_CHECKPOINTS  # they are of the study as it was written
            self._begin(remedied.study)
            self.warnings += remedied.warnings
        return remedied.posterior

    def _diagnose(self, mle: MaximumLikelihood, posterior: Posterior | None) -> None:
        if self.remedies:
            self.diagnosis = Diagnosis(remedies=self.remedies)
        checks = {} if self.predictive is None else self.predictive.checks
        if (posterior is None or posterior.converged) and all(map(is_sound, checks.values())):
            return
        from estimation.diagnostics.failures.diagnosis import FailedFit, diagnose  # nutpie is slow to import

        failed = FailedFit(self.study, mle, posterior, self.posterior, self.paths, self.predictive)
        given, set_aside = diagnose(failed, self.say)
        self.warnings += [advice.warning() for advice in given]
        self.diagnosis = Diagnosis(
            departures=tuple(advice.summary() for advice in given),
            set_aside=tuple(advice.summary() for advice in set_aside),
            remedies=self.remedies,
        )

    def _results(self, rates: Rates, mle: MleSummary, fit: Fit, converged: bool) -> TypedResults[FitSummary]:
        study = self.study
        tables = {"parameters": parameter_table(self.unknowns, mle, self.posterior), **self.tables}
        marginals = None if self.posterior is None else self.posterior.parameters
        effects, doubts = effects_of_run(self.unknowns, rates.effects, mle.parameters, marginals)
        self.warnings += doubts
        if effects:
            tables["effects"] = effects_table(effects)
        summary = FitSummary(
            warnings=tuple(said_once(self.warnings, study.model.strata.dimensions)),
            seed=self.seed,
            versions=versions(),
            converged=converged,
            rates=rate_estimates(rates),
            stay_checks=constant_rate_checks(rates),
            effects=effect_estimates(effects),
            mle=mle,
            posterior=self.posterior,
            process=self.process,
            draws=DrawsSummary(source=fit.source, count=len(fit.thetas)),
            fit=self.checks,
            prior_fit=self.prior_checks,
            control=self.control,
            study=describe_study(study),
            model=describe_fitted_model(study.model, study),
            tables=tuple(tables),
            diagnosis=self.diagnosis,
            gradient_evaluations=GradientEvaluations(
                total=self.gradients.total,
                mle=self.gradients_of_mle,
                posterior=self.gradients_of_posterior,
                checks=self.gradients.total - self.gradients_of_mle - self.gradients_of_posterior,
            ),
        )
        for name, table in tables.items():
            if name != "mle_draws":  # its columns are parameters, whatever their names
                tables[name] = with_dates(table, study.clock)
        return TypedResults(summary.as_written(), tables, self.groups, study.model, study=study)

    def _estimate[Details](self, estimator: Estimator[Details]) -> Estimates[Details]:
        estimates = estimator.estimate(self.likelihood)
        self.warnings += estimates.warnings
        return estimates

    def _rates(self) -> Rates:
        study, estimates = self.study, self._estimate(ClosedFormEstimator())
        self.tables |= estimates.details.tables()
        unused = [name for name in estimates.intervals if name in study.model.inputs and name not in study.estimated]
        if unused:
            self.warnings.append(
                f"The records give {listed(unused)}, but the other stages keep the model's default for each. "
                "Give each a prior under [parameters] to estimate it there too."
            )
        return estimates.details

    def _mle_summary(self, details: MleDetails, fit: Fit) -> MleSummary:
        summary, resamples = MleSummary.from_dict(details.mle.to_dict()), details.resamples
        if details.bootstrap is not None:
            summary = replace(summary, bootstrap=BootstrapSummary.from_dict(details.bootstrap.to_dict(details.mle)))
        if resamples is not None:
            self.tables["mle_draws"] = self._mle_draws(resamples.thetas, fit)
            draws = ApproximateDraws(method=resamples.method, count=len(resamples.thetas), failures=resamples.failures)
            summary = replace(summary, draws=draws)
        quantities = estimated_quantities(self.likelihood, details.mle, fit.thetas, fit.paths)
        derived = {name: DerivedEstimate.from_dict(quantity) for name, quantity in quantities.items()}
        knots = smoothed_knots(self.likelihood, details.mle.theta, fit.thetas)
        return replace(summary, parameters={**summary.parameters, **knots}, derived=derived)

    def _mle_draws(self, resamples: NDArray, fit: Fit) -> pd.DataFrame:
        """The fit has every knot of a filtered rate, and the ``resamples`` have its steps' sd."""
        columns = dict(zip(self.likelihood.unknowns.names, resamples.T, strict=True))
        return pd.DataFrame(columns | dict(zip(self.unknowns.names, fit.thetas.T, strict=True)))

    def _weigh_chance(self, fit: Fit, mle: MaximumLikelihood) -> None:
        """Say how much chance widens the intervals, and keep what it leaves open of the state at the data's end."""
        centre = dict(zip(self.likelihood.unknowns.names, mle.theta, strict=True))
        if self.posterior is not None:
            centre = {name: self.posterior.parameters[name].median for name in centre}
        seconds = time.process_time() - self.began + self.checkpoints.seconds_saved
        width = width_ratio(self.likelihood.unknowns, centre, seconds)
        self.process = replace(
            self.process, width_ratio=width.ratio, widest=width.parameter, width_note=width.note, moved=width.moved
        )
        self.warnings += width.warnings
        if fit.paths is not None:
            self.tables[FILTERED_DRAWS] = stored_paths.paths_table(self.study, fit.paths)
            chance_over = chance_nobody_infected(self.study, fit.paths.end_states)
            if chance_over is not None:
                self.process = replace(self.process, chance_over=chance_over, imports=importing_transitions(self.study))

    def _summarise_posterior(self, posterior: Posterior, fit: Fit, mle: MaximumLikelihood) -> None:
        if (correction := posterior.correction) is not None:
            self.process = replace(
                self.process,
                filter=correction.filter,
                correction=correction_summary(correction),
                filtered_rates=tuple(posterior.likelihood.study.filtered_rates),
            )
        quantities = derived_quantities(self.unknowns, fit.thetas, fit.paths)
        posterior = posterior.with_derived({name: quantity.draws for name, quantity in quantities.items()})
        draws = prior_sensitivity.scalar_draws(posterior.chains.variables)
        summary = PosteriorSummary.from_dict(posterior.to_dict())
        self.posterior = beside_priors_and_mle(summary, self.unknowns, draws, mle, quantities)
        self.groups = posterior.groups()
        densities = prior_sensitivity.density_table(self.unknowns, draws)
        if len(densities):
            self.tables["prior_posterior"] = densities
        self.warnings += prior_sensitivity.prior_warnings(self.unknowns, self.posterior.parameters, mle)

    def _check(self, fit: Fit, has_reproduction: bool) -> None:
        """``has_reproduction`` says whether the fit determines the reproduction number."""
        self.say("Checking the fit against the data, and forecasting")
        rows = np.sort(self.rng.permutation(len(fit.thetas))[: affordable_draws(self.study)])
        paths = FittedPaths.of(self.unknowns, fit.thetas[rows], fit.paths_of(rows))
        predictive = predict(paths, self.rng)
        self.paths, self.predictive = paths, predictive
        self.checks = {name: PredictiveCheck.from_dict(check) for name, check in predictive.checks.items()}
        self.tables |= {"fit": predictive.table, "states": paths.table()}
        if (burden := burden_table(paths)) is not None:
            self.tables["by_level"] = burden
        self.warnings += [*paths.warnings(), *predictive.warnings, *binding_bounds(self.likelihood, fit)]
        reproduction = paths.reproduction() if has_reproduction else None
        if reproduction is not None:
            self.tables["reproduction"] = reproduction
        if fit.source == "posterior":
            self._check_priors()
        if has_forecast(self.study) and fit.converged and len(fit.thetas) > 1:
            ahead = forecast(fit, seed=self.seed)
            self.tables |= {"forecast": ahead.table(), "forecast_bands": ahead.bands()}
            if ahead.averaged:
                of_model = ahead.model_alone()
                bands = of_model.bands()
                self.tables["forecast_model"] = of_model.table()
                self.tables["forecast_model_bands"] = bands[bands["series"].isin(ahead.averaged)].reset_index(drop=True)
            self.warnings += ahead.warnings
            if ahead.chance_dies_out is not None:
                horizon = max(float(times[-1]) for times in ahead.times.values()) - self.study.end
                self.process = replace(self.process, chance_dies_out=ahead.chance_dies_out, horizon=horizon)

    def _check_priors(self) -> None:
        predictive = predict_from_priors(self.unknowns, self.rng)
        if not predictive.parts:
            return
        self.prior_checks = {name: PriorPredictiveCheck.from_dict(check) for name, check in predictive.checks.items()}
        self.tables["prior_fit"] = predictive.table.drop(columns="residual")
        self.warnings += predictive.warnings

    def _plan(self, fit: Fit) -> None:
        if not fit.converged:
            self.warnings.append(NO_PLAN)
            return
        self.say("Optimising the plan over the draws, and playing it on others")
        plan = plan_over_fit(fit, PlanOptions(), self.seed)
        self.control = plan.summary.within_fit()
        self.tables |= plan.tables
        self.warnings += plan.summary.warnings
