"""The changes to a study that can be advised, in its own names and dates."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.diagnostics.failures import levers
from estimation.diagnostics.failures.changes import Change, Edit
from estimation.observations.series.series import Series
from estimation.results.whole_arrays import whole_name
from estimation.study.study import Study
from simulators.language.expressions import names_in
from simulators.language.model import Model

PARAMETERS = ("parameters",)

_ROWS_A_KNOT = {"day": 7, "week": 2}
_FEWEST_KNOTS = 6


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def leave_out(study: Study, series: Series, times: NDArray) -> Change:
    given = _keys_of(study, series).get("leave_out", [])
    earlier = list(given) if isinstance(given, list | tuple) else [given]
    moments = [*earlier, *(_moment(study, time) for time in times)]
    purpose = "leave that row out" if len(times) == 1 else "leave those rows out"
    return Change(purpose, (Edit(_table_of(series), "leave_out", moments),))


def weekday_effects(series: Series) -> Change:
    return Change("allow for the day of the week", (Edit(_table_of(series), "weekday", True),))


def step_in_reporting(study: Study, series: Series, time: float) -> Change:
    """``time`` is the end of the last period before the step. The factor is 1 until then."""
    name = _new_name(study, f"{series.name}_reporting")
    at = float(time) if study.clock.origin is None else study.clock.day_ending(time).item() + datetime.timedelta(1)
    if not series.counts_events and study.clock.origin is None:  # a level is read at the very time of its row
        at = float(time + series.spacing / 2)
    edits = (
        Edit(PARAMETERS, name, {"between": [0.2, 5], "varies": "steps", "at": [at]}),
        Edit(PARAMETERS, f"{name}_0", 1),
        Edit(_table_of(series), "measures", f"{name} * ({_keys_of(study, series)['measures']})"),
    )
    return Change("let the reporting change there", edits)


def more_noise(study: Study, series: Series) -> Change | None:
    """Remove what holds the noise below its default."""
    keys = _keys_of(study, series)
    holding = [key for key in ("dispersion", "sd") if key in keys]
    if keys.get("noise") in ("poisson", "binomial", "exact"):
        holding.append("noise")
    if not holding:
        return None
    return Change("estimate the noise", tuple(Edit(_table_of(series), key, None) for key in holding))


def vary(study: Study, name: str | None, series: Series) -> Change | None:
    """Let a rate vary, or vary faster if it does already."""
    if name is None:
        return None
    entry = study.document.get("parameters", {}).get(name)
    every = _ROWS_A_KNOT.get(series.period, 1 if series.period == "month" else 5) * series.spacing
    every = max(rounded(min(every, study.end / _FEWEST_KNOTS)), rounded(study.end / 200))
    if name in study.curves:
        if not isinstance(entry, Mapping) or entry.get("every", 0) < 2 * series.spacing:
            return None
        faster = {**entry, "every": min(entry["every"] / 2, every)}
        return Change(f"let {name} change faster", (Edit(PARAMETERS, name, faster),))
    if not isinstance(entry, Mapping) or name not in study.priors or study.priors[name].support[0] < 0:
        entry = {"between": _around(study.model.inputs[name], 2)}
    return Change(f"let {name} vary", (Edit(PARAMETERS, name, {**entry, "varies": "autoregressive", "every": every}),))


def vary_course(study: Study, series: Series) -> Change | None:
    """Let transmission vary; in a model that has none, what raises the series."""
    return vary(study, levers.transmission_parameter(study) or levers.scale_parameter(study, series), series)


def estimate(study: Study, name: str | None, ratio: float) -> Change | None:
    """Estimate a fixed parameter, which seems to need multiplying by ``ratio``."""
    if name is None or name in study.estimated:
        return None
    value = study.model.inputs[name]
    low, high = sorted([value, value * ratio])
    return with_range(study, name, low / 2, high * 2, f"estimate {name}")


def with_range(study: Study, name: str, low: float, high: float, purpose: str) -> Change:
    entry = study.document.get("parameters", {}).get(name)
    kept = ("description", "pooled", "spread")
    others = {key: entry[key] for key in kept if key in entry} if isinstance(entry, Mapping) else {}
    prior: dict[str, Any] = {"between": [rounded(low), rounded(high)]}
    if low <= 0:
        prior = {"prior": "Uniform", "lower": rounded(low), "upper": rounded(high)}
    return Change(purpose, (Edit(PARAMETERS, name, prior | others),))


def free_start(study: Study, series: Series) -> Change | None:
    """Estimate the fixed numbers that start the infected and what the series measures, under automatic priors."""
    model = study.model
    flows = levers.infections(model)
    susceptible = {state for flow in flows for state in levers.sources_of(model, flow)}
    drivers = names_in(*(model.rates[flow] for flow in flows or model.transitions_in(series.measures)))
    states = (drivers | names_in(model.expand(series.measures.expr))) & model.states.keys() - susceptible
    in_rates = names_in(*model.rates.values()) - model.states.keys()
    starting = names_in(*(model.initial_expressions[state] for state in states)) - in_rates
    names = [name for name in model.inputs if name in starting and name not in study.estimated]
    if model.strata.written is not None:  # one value for a whole array, and none for a later stage
        estimated = {whole_name(model, name) for name in study.estimated}
        names = [name for name in dict.fromkeys(whole_name(model, name) for name in names) if name not in estimated]
        names = [name for name in names if _is_one_number(model, name)]
    if not names:
        return None
    return Change("estimate the initial state", tuple(Edit(PARAMETERS, name, {"prior": "auto"}) for name in names))


def _is_one_number(model: Model, name: str) -> bool:
    """Whether all its levels have the same number, so that one estimate can take their place."""
    strata = model.strata
    values = {model.inputs.get(strata.parts(element)[0]) for element in strata.elements(name)}
    return len(values) == 1 and None not in values


def _around(value: float, factor: float) -> list[float]:
    return [rounded(value / factor), rounded(value * factor)]


def _table_of(series: Series) -> tuple[str, ...]:
    return "series", series.name if series.part is None else series.part.of


def _keys_of(study: Study, series: Series) -> Mapping[str, Any]:
    return study.document["series"][series.entry]


def _moment(study: Study, time: float) -> datetime.date | float:
    """Name the period that ends at this time, as a study does."""
    return float(np.round(time, 9)) if study.clock.origin is None else study.clock.day_ending(time).item()


def _new_name(study: Study, wanted: str) -> str:
    name = re.sub(r"^[^A-Za-z]+", "", re.sub(r"[^A-Za-z0-9]+", "_", wanted))
    while name in study.model.adjustable_names:
        name += "2"
    return name
