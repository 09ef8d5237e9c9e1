"""Why a fit failed: look for each kind of departure, try the changes that they call for, and rank the results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimation.diagnostics.failures import missed_course, posterior_faults
from estimation.diagnostics.failures.changes import Change
from estimation.diagnostics.failures.departure import Departure, FittedRows
from estimation.diagnostics.failures.reporting_faults import reporting_faults
from estimation.diagnostics.failures.trials import Peak
from estimation.diagnostics.predictive import Predictive, is_sound
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.nuts.posterior import Posterior
from estimation.projection.paths import FittedPaths
from estimation.results.summaries.diagnosis import ChangeSummary, DepartureSummary
from estimation.results.summaries.posterior import PosteriorSummary
from estimation.study.study import Study
from simulators.errors import InputError
from simulators.language.strata.names import split_name
from simulators.language.strata.repeats import levels_text

_FEWEST_ROWS = 8
_MOST_TRIALS = 6
_MOST_DEPARTURES = 3
_CLEAR_GAIN = 3.0  # in log evidence: the data are then 20 times as likely
_FAR_BEHIND = 0.5  # of the best change's gain


@dataclass(frozen=True)
class FailedFit:
    """What a diagnosis rests on. A fit by maximum likelihood has no posterior, and one of records no path."""

    study: Study
    mle: MaximumLikelihood
    posterior: Posterior | None
    posterior_summary: PosteriorSummary | None
    paths: FittedPaths | None
    predictive: Predictive | None

    @property
    def did_not_converge(self) -> bool:
        return self.posterior is not None and not self.posterior.converged

    @property
    def unsound_series(self) -> list[str]:
        checks = {} if self.predictive is None else self.predictive.checks
        return [name for name, check in checks.items() if not is_sound(check)]


class Trial(NamedTuple):
    gain: float
    fits: bool


@dataclass(frozen=True)
class Advice:
    """A departure with the best of its changes, if it has any, and what came of trying that."""

    departure: Departure
    change: Change | None = None
    trial: Trial | None = None

    @property
    def did_not_help(self) -> bool:
        return self.trial is not None and self.trial.gain < _CLEAR_GAIN

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The higher the better."""
        if self.trial is None:
            return True, False, 0.0
        return not self.did_not_help, self.trial.fits and not self.did_not_help, self.trial.gain

    @property
    def verdict(self) -> str:
        if self.trial is None:
            return "This was not tried."
        if self.did_not_help:
            return f"Tried at the best fit, this did not help: the log evidence changed by {self.trial.gain:+.1f}."
        outcome = "every series passed the checks" if self.trial.fits else "the fit still failed a check"
        joint = "and" if self.trial.fits else "but"
        return f"Tried at the best fit, this raised the log evidence by {self.trial.gain:,.0f}, {joint} {outcome}."

    def warning(self) -> str:
        if self.change is None:
            return self.departure.finding
        sentences = [self.departure.finding, f"What to try: {self.change.purpose} ({self.change.instruction()})."]
        return " ".join(sentences if self.trial is None else [*sentences, self.verdict])

    def summary(self) -> DepartureSummary:
        departure, change = self.departure, None
        if self.change is not None:
            gain, fits = self.trial or (None, None)
            lines = tuple(self.change.lines())
            change = ChangeSummary(purpose=self.change.purpose, lines=lines, gain=gain, fits=fits, verdict=self.verdict)
        start, end = departure.span or (None, None)
        return DepartureSummary(
            kind=departure.kind, finding=departure.finding, series=departure.series, start=start, end=end, change=change
        )


def diagnose(fit: FailedFit, say: Callable[[str], None]) -> tuple[list[Advice], list[Advice]]:
    """Return the advice to give, best first, and that which is set aside."""
    trials = _Trials(fit, say)
    ranked = sorted(map(trials.best_change, departures(fit)), key=lambda advice: advice.rank, reverse=True)
    given = [advice for advice in ranked[1:] if not _is_outdone(advice, ranked[0])]
    given = [*ranked[:1], *given][:_MOST_DEPARTURES]
    return given, [advice for advice in ranked if advice not in given]


def _is_outdone(advice: Advice, best: Advice) -> bool:
    """One fault bends the whole curve, and so looks like several. The change that mends it shows which it is."""
    if advice.did_not_help:
        return True
    if best.trial is None or not best.trial.fits or advice.departure.kind in posterior_faults.OF_SAMPLING:
        return False
    return advice.trial is None or not advice.trial.fits or advice.trial.gain < _FAR_BEHIND * best.trial.gain


def departures(fit: FailedFit) -> list[Departure]:
    """Return them with the most particular first, since only so many changes are tried."""
    study, posterior = fit.study, fit.posterior
    found: list[Departure | None] = [*_once_for_each_entry(study, filter(None, _in_the_rows(fit)))]
    if fit.posterior_summary is not None:
        found.insert(0, posterior_faults.fought_priors(study, fit.posterior_summary, fit.mle))
    if posterior is not None and fit.did_not_converge:
        if posterior_faults.has_too_few_draws(study.sampling):
            found.append(posterior_faults.too_few_draws(study))
        else:
            found += [posterior_faults.chains_disagree(study, posterior), posterior_faults.trade_off(study, posterior)]
    return list(filter(None, found))


def _once_for_each_entry(study: Study, found: Iterable[Departure]) -> Iterator[Departure]:
    """Of a kind that shows in several bands of a series by stratum, yield the first, which then names the others."""
    alike: dict[tuple[str, str | int], list[Departure]] = {}
    for number, departure in enumerate(found):
        entry, levels = split_name(departure.series or "")
        alike.setdefault((departure.kind, entry if levels else number), []).append(departure)
    for first, *others in alike.values():
        labels = [",".join(split_name(other.series or "")[1]) for other in others if other.series != first.series]
        if labels:
            levels_named = levels_text(list(dict.fromkeys(labels)), study.model.strata.dimensions)
            first = replace(first, finding=f"{first.finding} The like shows in {levels_named}.")
        yield first


def _in_the_rows(fit: FailedFit) -> Iterator[Departure | None]:
    if fit.predictive is None or fit.paths is None or not fit.predictive.parts:
        return
    study, table, sound_rows = fit.study, fit.predictive.table, []
    for series in study.series:
        rows = FittedRows.of(series, study.clock, table)
        if len(rows) >= _FEWEST_ROWS and rows.floor > 0 and rows.values.min() >= 0:  # misses are ratios
            faults, sound = reporting_faults(study, rows)
            yield from faults
            if len(sound) >= _FEWEST_ROWS:
                sound_rows.append(sound)
    missed = [rows for rows in sound_rows if rows.name in fit.unsound_series]
    if not missed:
        return
    worst = max(missed, key=lambda rows: float(np.sum((rows.misses / rows.scatter) ** 2)))
    yield missed_course.missed_stretch(study, worst)
    yield missed_course.susceptible_run_out(study, worst, fit.paths.times, fit.paths.states)
    yield missed_course.out_of_proportion(study, sound_rows)
    for rows in missed:
        yield missed_course.first_rows(study, rows)
        yield missed_course.too_little_noise(study, rows)


class _Trials:
    """Tries each change once, until the budget is spent."""

    def __init__(self, fit: FailedFit, say: Callable[[str], None]) -> None:
        self._fit, self._say = fit, say
        self._tried: dict[str, Trial | None] = {}
        self._refused: set[str] = set()

    def best_change(self, departure: Departure) -> Advice:
        rivals = [Advice(departure, change, self._trial(change)) for change in departure.changes]
        rivals = [each for each in rivals if each.change and each.change.instruction() not in self._refused]
        return max(rivals, key=lambda advice: advice.rank, default=Advice(departure))

    @cached_property
    def _as_written(self) -> Peak | None:
        """None where the study alone does not give the posterior, or cannot be read again."""
        fit, posterior = self._fit, self._fit.posterior
        if posterior is not None and (posterior.pooling or posterior.extension):
            return None
        guess: Mapping[str, float] = {name: estimate.estimate for name, estimate in fit.mle.parameters.items()}
        if posterior is not None:
            guess = {name: marginal.median for name, marginal in posterior.parameters.items()}
        try:
            return Peak.of(Change("", ()).applied_to(fit.study), guess)
        except InputError:
            return None

    def _trial(self, change: Change) -> Trial | None:
        key = change.instruction()
        if change.is_testable and key not in self._tried and len(self._tried) < _MOST_TRIALS and self._as_written:
            self._tried[key] = self._run(change, self._as_written)
        return self._tried.get(key)

    def _run(self, change: Change, before: Peak) -> Trial | None:
        try:
            study = change.applied_to(self._fit.study)
        except InputError:  # such as a step in the share that binomial noise sees
            self._refused.add(change.instruction())
            return None
        self._say(f"Looking for the cause: trying at the best fit to {change.purpose}")
        try:
            peak = Peak.of(study, before.values)
            if peak is None or not math.isfinite(gain := peak.gain_over(before)):
                return None
            return Trial(gain, peak.fits())
        except InputError, np.linalg.LinAlgError:  # the changed model cannot be solved
            return None
