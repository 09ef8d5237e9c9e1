"""The stages of one fit, in order: rates, MLE, posterior, checks, forecast and plan."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimation.diagnostics import prior_sensitivity as learning
from estimation.diagnostics.predictive import predict, predict_from_priors
from estimation.executor import Executor
from estimation.inference.closed_form.multipliers import closed_form_rates
from estimation.inference.closed_form.rates import estimate_rates
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle import resampling
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood, maximum_likelihood
from estimation.projection.fits import APPROXIMATE_DRAWS, Fit
from estimation.projection.forecasts import forecast
from estimation.projection.futures import derived_warnings
from estimation.projection.paths import FittedPaths
from estimation.projection.planning import plan_from_fit, plan_part
from estimation.projection.quantities import derived_quantities, estimated_quantities, reproduction_warnings
from estimation.results.description import describe_study, parameter_table, versions, with_dates
from estimation.results.formats import RESULTS_FORMAT, plain
from estimation.results.results import Results
from estimation.study.study import Study
from simulators.bands import spread
from simulators.errors import InputError, listed

if TYPE_CHECKING:
    from estimation.inference.nuts.posterior import Posterior

_PROJECTED_DRAWS = 1000


def fit_results(
    study: Study,
    seed: int,
    method: str,
    bootstrap: int = 0,
    progress: Callable[[str], None] | None = None,
    executor: Executor | None = None,
    posterior: Posterior | None = None,
) -> Results:
    """``posterior`` is the study's part of a joint fit, which takes the place of sampling."""
    job = _Job(study, seed, progress, executor or Executor(), posterior)
    job.fit(method, bootstrap)
    return job.results()


class _Job:
    """Runs the stages in order, and gathers what each finds."""

    def __init__(
        self,
        study: Study,
        seed: int,
        progress: Callable[[str], None] | None,
        executor: Executor,
        posterior: Posterior | None,
    ) -> None:
        self.executor, self.posterior = executor, posterior
        self.study, self.seed, self.progress = study, seed, progress
        self.say = progress or (lambda _: None)
        self.rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        self.found = Results({"converged": True}, {})
        self.warnings = list(study.warnings)
        for note in dict.fromkeys(f"{own.file}: {note}" for own in study.sources.values() for note in own.notes):
            self.say(note)
        for series in study.series:
            self.say(f"Series {series.name}: {len(series.times):,} periods ({series.period}), with {series.noise}")
        self.say(f"Seed {seed}. Compiling the model; this takes longest the first time")
        self.likelihood = Likelihood(study)
        self.unknowns = self.likelihood.unknowns

    def fit(self, method: str, bootstrap: int) -> None:
        study, summary = self.study, self.found.summary
        if bootstrap:
            resampling.check_bootstrap(self.likelihood, bootstrap)
        if study.spreads and self.posterior is None:
            self.warnings.append(
                f"{listed(study.spreads)}: not pooled here, as that needs the posterior of all regions together."
            )
        self._rates()
        self.say("Maximising the likelihood")
        mle = maximum_likelihood(self.likelihood)
        for ridge in mle.ridges:
            self.say(ridge.sentence())
        fit = self._around(mle, bootstrap, sampled_next=method == "bayes")
        if not len(mle.theta):
            self.warnings.append(
                "Nothing is estimated, so the model is only set beside the data, with no uncertainty. "
                "To estimate a parameter, give it a prior such as { between = [0.1, 1.0] }."
            )
        elif method == "bayes":
            fit = self._sample(mle)
        self.warnings += learning.walk_warnings(self.unknowns, fit.thetas)
        self.warnings += reproduction_warnings(self.unknowns, fit.thetas)
        self.warnings += derived_warnings(self.unknowns, fit.thetas)
        summary["converged"], summary["draws"] = fit.converged, {"source": fit.source, "count": len(fit.thetas)}
        try:
            if study.series:
                self._check(fit, mle)
            if study.planned_controls is not None and method == "bayes":
                self._plan(fit)
        except InputError as error:  # the fit is worth keeping all the same
            summary["converged"] = False
            self.warnings.append(f"The fitted model could not be run forward: {' '.join(str(error).split())}")

    def results(self) -> Results:
        found = self.found
        tables = {"parameters": parameter_table(self.unknowns, found.summary), **found.tables}
        summary = {
            "format": RESULTS_FORMAT,
            "warnings": list(dict.fromkeys(self.warnings)),
            "seed": self.seed,
            "versions": versions(),
            **found.summary,
            **describe_study(self.unknowns),
            "tables": list(tables),
        }
        dated = {
            name: table if name == "mle_draws" else with_dates(table, self.study.clock)
            for name, table in tables.items()
        }
        return Results(plain(summary), dated, found.groups, self.study.model)

    def _rates(self) -> None:
        # Visits have no closed form. With priors, the later stages estimate their rates.
        rates = (estimate_rates if self.study.visits and not self.study.estimated else closed_form_rates)(self.study)
        self.found.summary["rates"] = rates.to_dict()
        self.warnings += rates.warnings
        self.found.summary["stay_checks"] = rates.stay_checks
        self.found.tables |= rates.tables()
        if unused := [name for name in rates.rates if name in self.study.model.inputs.keys() - self.study.estimated]:
            self.warnings.append(
                f"The records give {listed(unused)}, but the other stages keep the model's default for each. "
                "Give each a prior under [parameters] to estimate it there too."
            )

    def _around(self, mle: MaximumLikelihood, bootstrap: int, sampled_next: bool) -> Fit:
        """Record the MLE, and return draws around it if they are wanted."""
        found, thetas, source = mle.to_dict(), mle.theta[np.newaxis], "best fit"
        self.warnings += mle.warnings
        if len(mle.theta) and (bootstrap or not sampled_next):
            if bootstrap:
                self.say(f"Simulating and refitting {bootstrap:,} times")
                drawn = resampling.bootstrap(self.likelihood, mle.peak, bootstrap, self.rng, self.executor)
                found["bootstrap"] = drawn.to_dict(mle)
            rough = resampling.bound_warnings(found["at_bound"], self.study.priors)
            undetermined = [name for name, estimate in mle.parameters.items() if not estimate.identifiable]
            rough += resampling.flat_warnings(undetermined, self.study.priors)  # refits would not move along a ridge
            if rough or not bootstrap:
                drawn = resampling.normal_draws(self.likelihood, mle, APPROXIMATE_DRAWS, self.rng)
            thetas, source = drawn.thetas, drawn.method
            found["draws"] = {"method": source, "count": len(thetas), "failures": drawn.failures}
            self.found.tables["mle_draws"] = pd.DataFrame(thetas, columns=self.unknowns.names)
            self.warnings += [*rough, *drawn.warnings()] if not sampled_next or not rough else []
        if not sampled_next:
            self.warnings += [
                learning.conflict_warning(name, mle.parameters[name].estimate, prior)
                for name, prior in self.study.priors.items()
                if learning.far_outside(prior, mle, name)
            ]
        self.found.summary["mle"] = found | {"derived": estimated_quantities(self.likelihood, mle, thetas)}
        return Fit(self.unknowns, thetas, self.unknowns.step_sds({}, len(thetas)), {}, mle.converged, (), source)

    def _sample(self, mle: MaximumLikelihood) -> Fit:
        from estimation.inference.nuts.posterior import sample_posterior  # nutpie is slow to import

        posterior = self.posterior or sample_posterior(self.likelihood, self.seed, self.progress)
        quantities = derived_quantities(self.unknowns, posterior.thetas)
        posterior = posterior.with_derived({name: own.draws for name, own in quantities.items()})
        found: dict[str, Any] = posterior.to_dict()
        draws = learning.scalar_draws(posterior.chains.variables)
        for name, marks in learning.lessons(self.unknowns, draws, mle).items():
            found["parameters"][name] |= marks
        for name, own in quantities.items():
            found["derived"][name]["description"] = own.description
        known = self.study.model.inputs | draws
        found["combinations"] = {name: spread(own) for ridge in mle.ridges for name, own in ridge.values(known).items()}
        self.found.summary["posterior"], self.found.groups = found, posterior.groups()
        if len(densities := learning.density_table(self.unknowns, draws)):
            self.found.tables["prior_posterior"] = densities
        self.warnings += [*posterior.warnings, *learning.lesson_warnings(self.unknowns, found["parameters"], mle)]
        return Fit(self.unknowns, posterior.thetas, posterior.step_sds, {}, posterior.converged, ())

    def _check(self, fit: Fit, mle: MaximumLikelihood) -> None:
        self.say("Checking the fit against the data, and forecasting")
        summary, tables = self.found.summary, self.found.tables
        paths = FittedPaths.of(
            self.unknowns, fit.thetas[np.sort(self.rng.permutation(len(fit.thetas))[:_PROJECTED_DRAWS])]
        )
        predictive = predict(paths, self.rng)
        summary["fit"] = predictive.checks
        tables |= {"fit": predictive.table, "states": paths.table()}
        self.warnings += [*paths.warnings(), *predictive.warnings]
        determined = fit.source == "posterior" or mle.determined or "R_end" in summary["mle"]["derived"]
        if determined and (reproduction := paths.reproduction()) is not None:
            tables["reproduction"] = reproduction
        if fit.source == "posterior" and (expected := predict_from_priors(self.unknowns, self.rng)).parts:
            summary["prior_fit"], tables["prior_fit"] = expected.checks, expected.table.drop(columns="residual")
            self.warnings += expected.warnings
        if fit.converged and len(fit.thetas) > 1:
            ahead = forecast(fit, seed=self.seed)
            tables |= {"forecast": ahead.table(), "forecast_bands": ahead.bands()}
            self.warnings += ahead.warnings

    def _plan(self, fit: Fit) -> None:
        if not fit.converged:
            self.warnings.append("No plan was made, since it would rest on a fit that did not converge.")
            return
        self.say("Optimising the plan over the draws, and playing it on others")
        plan = plan_from_fit(fit, seed=self.seed)
        self.found.summary["control"] = plan_part(plan)
        self.found.summary["converged"] = plan.converged
        self.found.tables |= plan.tables
        self.warnings += plan.warnings
