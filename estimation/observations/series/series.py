"""A series of observations in model time: levels, or counts per period."""

from __future__ import annotations

import calendar
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from estimation.observations.facts_text import sparkline
from estimation.observations.noise import independent_equivalent
from estimation.observations.noise.family import SHARE
from estimation.observations.predictions import FittedDraws, Prediction
from estimation.observations.series.description import check_lines, period_text, properties
from estimation.observations.series.lower_bounds import once_complete
from estimation.observations.series.period_noise import LONG, by_row, for_long_rows, long_rows, unequal_scatter
from estimation.observations.series.readout import WEEKDAY_KEYS, Readout, mean_factors
from estimation.observations.series.series_data import SeriesData
from estimation.observations.series.shares import share_of_count
from estimation.observations.terms import LikelihoodTerm, TermContext
from estimation.parameters.block import DerivedDraws
from estimation.parameters.priors import Prior
from estimation.reading.periods import NAMED_PERIODS
from estimation.reading.times import Clock
from simulators.language.model import Model
from simulators.language.strata.names import element_name, split_name

_WEEKDAY_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 1.0})
_FIRST_ROWS = 7
_NAMES_A_SHARE = re.compile(r"(?i)share|positivity|proportion|fraction|percent|prevalence")
_NAMES_A_GAIN = re.compile(r"\b(new|daily|weekly|a (day|week|month|year))\b")


@dataclass(frozen=True)
class Series(SeriesData):
    """A series' rows as an observation: their likelihood, their description, and what a fit predicts of them."""

    kind = "series"

    # Its likelihood

    @property
    def is_discrete(self) -> bool:
        return self.noise.is_discrete

    @property
    def is_autocorrelated(self) -> bool:
        return self.noise.is_autocorrelated

    @property
    def allows_negative(self) -> bool:
        return self.noise.allows_negative

    @property
    def settings(self) -> dict[str, float | Prior]:
        """Those of its noise, then of its delay, its weekdays and the shares of its incomplete rows."""
        settings = self._for_each_period(self.noise.settings)
        if self.delay is not None:
            settings["earlier"] = self.delay.earlier
        if self.weekday is not None:
            settings |= self._weekday_settings()
        return settings | self.measured_settings

    def _weekday_settings(self) -> dict[str, float | Prior]:
        """Weekdays that are only ever reported together have one mean factor, so one effect serves them all."""
        first_days = self._spans_of_weekdays()[:, 0].tolist()
        # Sunday's effect is never fixed, as it follows from the rest.
        is_needed = [first not in first_days[day + 1 :] for day, first in enumerate(first_days[:-1])]
        return {key: _WEEKDAY_PRIOR if needed else 0.0 for key, needed in zip(WEEKDAY_KEYS, is_needed, strict=True)}

    def _spans_of_weekdays(self) -> NDArray:
        days = np.arange(7) - (self.weekday or 0)
        return self._day_spans(days, days + 1)

    def _day_spans(self, first: NDArray, stop: NDArray) -> NDArray:
        """Return the first weekday and the number of the days whose mean factor each span of days from t = 0 has."""
        if self.catch_up is not None and self.weekday is not None:
            first, stop = self.catch_up.whole_reports(first, stop)
        return np.column_stack([(first + (self.weekday or 0)) % 7, np.maximum(stop - first, 1)])

    @property
    def measured_settings(self) -> dict[str, Prior]:
        return {} if self.history is None else self.history.shares.settings

    def _for_each_period(self, settings: Mapping[str, float | Prior]) -> dict[str, float | Prior]:
        return dict(settings) if long_rows(self) is None else {**settings, **for_long_rows(settings)}

    def settings_by_row(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return by_row(settings, long_rows(self))

    def setting_owner(self, key: str) -> str:
        return self.part.of if self.part is not None and key in self.part.shared else self.name

    def describe_setting(self, key: str) -> str:
        name = self.setting_owner(key)
        if key.startswith(LONG):
            return f"{self.noise.keys[key.removeprefix(LONG)]} of {name} in its longer periods"
        if key == "earlier":
            return f"rate of events before the start, as a multiple of that just after it, of {name}"
        if key in WEEKDAY_KEYS:
            return f"log effect of a {calendar.day_name[WEEKDAY_KEYS.index(key)]} on reports of {name}"
        if key in self.measured_settings:
            return f"error in the share of the latest {name} that has been reported, as a factor"
        return f"{self.noise.keys[key]} of {name}"

    def readout(self, days_per_unit: float) -> Readout:
        first, last = (np.round(times * days_per_unit).astype(int) for times in (self.starts, self.times))
        days = self._day_spans(first, last)
        if self.delay is not None:
            readout = Readout.delayed(self.starts, self.times, days, self.delay, self.spacing)
        else:
            readout = Readout.without_delay(self.starts if self.counts_events else self.times, self.times, days)
        return readout if self.out_of is None else readout.scaled(self.out_of)

    def likelihood_term(self, context: TermContext) -> LikelihoodTerm:
        from estimation.observations.series.term import SeriesTerm  # the kernels are slow to import

        seen = self.observed()
        return SeriesTerm(
            outputs=[context.model.expand(self.measures.expr)],
            row_times=seen.times,
            readout=seen.readout(context.days_per_unit),
            noise=seen.noise,
            least=seen.values,
            most=seen.upper,
            gaps=seen.periods_between(self.spacing),
            counted=context.model.transitions_in(self.measures),
            settings=self._for_each_period(self.noise.density_settings()) | self.settings,
            is_long=long_rows(seen),
            share=self.row_settings(context.model).get(SHARE, sp.S.One),
            reported=None if self.history is None else self.history.shares.of_rows(seen.times),
        )

    def why_not_filtered(self) -> tuple[str, str] | None:
        if self.noise.can_be_filtered:
            return None
        remedy = "Choose another noise, or remove 'process' and 'filter'."
        if self.is_autocorrelated:
            remedy = "Remove 'autocorrelated': chance in the states already makes successive values alike."
        return f"a filter cannot take {self.noise}.", remedy

    def row_settings(self, model: Model) -> dict[str, sp.Expr]:
        share = share_of_count(self.measures, model) if self.noise.needs_whole_counts else None
        return {} if share is None else {SHARE: share}

    def with_independent_errors(self, settings: Mapping[str, float]) -> Series:
        if not self.is_autocorrelated:
            return self
        return replace(self, noise=independent_equivalent(self.noise, settings, len(self.observed().times)))

    def comparable_log_likelihood(self, as_fitted: NDArray, means: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Under continuous noise a whole number gets the chance of all that rounds to it, as a count does."""
        seen = self.observed()
        if self.is_discrete or np.any(seen.values % 1):
            return as_fitted
        settings = seen.settings_by_row(settings)
        rounded = self.noise.rounded_log_probability(seen.values, seen.upper, seen.periods_between(), means, settings)
        return np.where(np.isfinite(rounded) & seen.is_complete, rounded, as_fitted)

    def fitted_data(self, clock: Clock) -> dict[str, ArrayLike]:
        period = "" if clock.origin is None else self.period
        data: dict[str, ArrayLike] = {f"{period} {self.noise}": [self.starts, self.times, self.values, self.upper]}
        if self.out_of is not None:
            data["out of"] = self.out_of
        if self.history is not None and len(self.history.times):
            data["shares reported"] = self.history.expected_shares
        return data

    def starting_level(self, model: Model) -> tuple[sp.Expr, float]:
        """Return what it would measure in one usual period at the initial rates, and the mean of its first rows."""
        counts = {sp.Symbol(name): model.rates[name] * self.spacing for name in model.transitions_in(self.measures)}
        seen = self.complete() if self.is_complete.any() else self.observed()
        first = seen.take(np.arange(len(seen.times)) < min(_FIRST_ROWS, max(1, len(seen.times) // 8)))
        lengths = (first.times - first.starts) / self.spacing if self.counts_events else 1.0
        level = float(np.mean(first.as_shown(first.values + first.upper) / 2 / lengths))
        least_level = float(first.as_shown(np.array(0.3)).mean()) if seen.values.max() >= 1 else 1e-9
        return model.expand(self.measures.expr.xreplace(counts)), max(level, least_level)

    # What was read

    def facts(self) -> dict[str, Any]:
        return properties(self) | {"file": PurePath(self.file).name}

    def describe(self) -> dict[str, Any]:
        values = np.where(self.censored, np.nan, self.values)
        rows = {"time": self.times.tolist(), "value": values.tolist(), "start": self.starts.tolist()}
        if self.out_of is not None:
            rows["denominator"] = np.where(np.isnan(self.values), np.nan, self.out_of).tolist()
        return rows | properties(self)

    def check_lines(self, clock: Clock) -> list[str]:
        return check_lines(self, clock)

    def overview_line(self) -> str:
        heights = self.values if self.relative_lengths is None else self.values / self.relative_lengths
        return f"{sparkline(self.as_shown(heights))}  {self.name}: {len(self.observed().times):,} values"

    def progress_line(self) -> str:
        return f"{self.title}: {len(self.times):,} periods ({period_text(self)}), with {self.noise}"

    # After a fit

    def derived(self, settings: Mapping[str, Any], names: Mapping[str, str]) -> list[DerivedDraws]:
        if self.weekday is None:
            return []
        estimated = next((key for key in WEEKDAY_KEYS if key in names), None)
        if estimated is None:
            return []
        (name, levels), owner = split_name(names[estimated].rpartition("[")[0]), self.setting_owner(estimated)
        stem, by_weekday = name.removesuffix("weekday"), mean_factors(settings, self._spans_of_weekdays())
        return [
            DerivedDraws(
                element_name(f"{stem}on_{day}", levels),
                f"reports of {owner} on a {day}, against the week's mean",
                factors,
            )
            for day, factors in zip(calendar.day_name, by_weekday.T, strict=True)
        ]

    def sample(self, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> NDArray:
        return self.noise.sample(means, self.settings_by_row(settings), rng, self.periods_between())

    def as_reported(self, means: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Return the means of what has been reported so far, as [draw, row], from those of the complete counts."""
        return means if self.history is None else self.history.shares.thinned(self.times, means, settings)

    def prediction(self, means: NDArray, samples: NDArray) -> Prediction:
        least, most, means, samples = map(self.as_shown, (self.values, self.upper, means, samples))
        return replace(
            Prediction(self.name, self.times, least, most, means, samples, description=self.name),
            out_of=self.out_of,
            incomplete=self.incomplete,
            unit=self._unit(),
            lengths=self.relative_lengths,
        )

    def posterior_predictive(self, draws: FittedDraws, rng: np.random.Generator) -> Prediction:
        means, known = draws.means[self.name], (self.values, self.upper)
        description = self.description or self.name
        if self.out_of is not None and not _NAMES_A_SHARE.search(description):
            description = f"{description} as a share of {self.denominator_column}"
        elif self.cumulative and self.out_of is None and not _NAMES_A_GAIN.search(self.description):
            is_plural_noun = description.isalpha() and description.endswith("s")
            description = f"new {description}" if is_plural_noun else f"the rise in {description}"
        repeated = means[draws.repeated]
        predicted, is_bound = self.as_reported(repeated, draws.settings).copy(), np.isinf(self.upper)
        if self.name in draws.one_step_ahead:
            is_seen, signals = ~np.isnan(self.values), draws.one_step_ahead[self.name][draws.repeated]
            predicted[:, is_seen & ~is_bound] = signals[:, ~is_bound[is_seen]]
        samples = self.noise.sample(predicted, draws.settings, rng, self.periods_between(), known)
        samples = once_complete(self, samples, predicted, draws.settings, rng)
        as_they_stand = replace(
            self.prediction(means, samples),
            description=description,
            one_step_ahead=self.is_autocorrelated or self.name in draws.one_step_ahead,
            warnings=[
                *self.noise.warnings(self.name, self.observed().values, draws.settings),
                *unequal_scatter(self, samples),
            ],
        )
        if self.history is None or not self.incomplete.any():
            return as_they_stand
        so_far = replace(as_they_stand, means=self.as_reported(repeated, draws.settings), incomplete=is_bound)
        return replace(as_they_stand, samples=self.history.with_nowcasts(self.times, samples, rng), so_far=so_far)

    def _unit(self) -> str:
        if self.out_of is not None:
            return "share"
        if np.any(self.observed().values % 1):
            return "value"
        if not self.counts_events:
            return "number"
        period = self.numbering.calendar_name(self.latest_period)
        return f"number a {period if period in NAMED_PERIODS else 'period'}"
