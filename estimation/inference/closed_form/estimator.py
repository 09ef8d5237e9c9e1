"""The rates that a study's records give by themselves, as an ``Estimator``."""

from __future__ import annotations

from estimation.inference.baseline_rates import rates_at_defaults
from estimation.inference.closed_form.multipliers import Rates, closed_form_rates
from estimation.inference.closed_form.rates import estimate_rates
from estimation.inference.estimator import Estimates, Estimator, IntervalEstimate
from estimation.inference.likelihood.study_likelihood import Likelihood


class ClosedFormEstimator(Estimator[Rates]):
    def estimate(self, likelihood: Likelihood) -> Estimates[Rates]:
        study = likelihood.study
        # Hidden states and most effects have no closed form. With priors, the other estimators take their rates.
        has_hidden_states = any(source.needs_forward_algorithm for source in study.histories)
        is_numerical = (has_hidden_states and not study.estimated) or bool(rates_at_defaults(study))
        rates = estimate_rates(study) if is_numerical else closed_form_rates(study)
        intervals = {
            name: IntervalEstimate(rate.estimate, rate.lower, rate.upper) for name, rate in rates.rates.items()
        }
        return Estimates(rates, intervals, converged=rates.mle is None or rates.mle.converged, warnings=rates.warnings)
