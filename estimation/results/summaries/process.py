"""Which process was fitted, by which filter, and what chance does to the outbreak."""

from __future__ import annotations

from dataclasses import dataclass

from estimation.results.json_objects import JsonObject


@dataclass(frozen=True, kw_only=True)
class CorrectionSummary(JsonObject):
    """What the particle filter did to the moment filter's draws.

    Attributes
    ----------
    method
        "not needed", "reweighted", "importance sampling", "particle MCMC" or "failed".
    scheme
        How the particles moved: "exact", "guided", "leaps" or "binomial steps".
    largest_shift
        From a check on a few draws: the most by which a correction could move an estimate, in its sds.
    effective_share, pareto_k, acceptance
        Those of the weights, and of particle MCMC's proposals.
    """

    method: str
    scheme: str | None = None
    particles: int | None = None
    log_likelihood_sd: float | None = None
    largest_shift: float | None = None
    effective_share: float | None = None
    pareto_k: float | None = None
    acceptance: float | None = None

    @property
    def has_new_draws(self) -> bool:
        """Whether the draws are no longer those of NUTS."""
        return self.method in ("importance sampling", "particle MCMC")


@dataclass(frozen=True, kw_only=True)
class ProcessSummary(JsonObject):
    """``kind`` is the study's ``process``. ``filter`` is that of the estimates: None, "moments" or "particles".

    Attributes
    ----------
    width_ratio, widest, width_note
        The most by which chance widens an estimated parameter's interval, and that parameter; or why it is not known.
    moved
        In a fit of the ODE with a small ratio: a parameter that chance would move well outside its interval.
    filtered_rates
        The rates that are states of the filter, so that their knots come from a smoother.
    chance_over, chance_dies_out
        That nobody is infected at the end of the data; and that nobody is ``horizon`` later, in model time.
    imports
        The transitions that can then start the outbreak again.
    """

    kind: str
    filter: str | None
    width_ratio: float | None
    widest: str | None = None
    width_note: str | None = None
    moved: str | None = None
    step: float | None = None
    filtered_rates: tuple[str, ...] = ()
    correction: CorrectionSummary | None = None
    chance_over: float | None = None
    chance_dies_out: float | None = None
    horizon: float | None = None
    imports: tuple[str, ...] | None = None

    @property
    def is_stochastic(self) -> bool:
        return self.kind == "stochastic"
