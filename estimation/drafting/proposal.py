"""Proposing a study's [parameters] for the series that were found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimation.drafting.column_names import ColumnName
from estimation.drafting.model_parts import ModelParts
from estimation.observations.series.series import Series
from simulators.errors import InputError
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import DAYS_PER_UNIT

_REPORTED = "share of infections that are reported"
_LEAST_PERIODS_FOR_A_WALK = 28


@dataclass
class Proposal:
    """``comments`` are keyed like the entries, by their path in the study. ``doubts`` need the analyst's attention."""

    parameters: dict[str, Any] = field(default_factory=dict)
    comments: dict[tuple[str, ...], str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def add(self, name: str, entry: Any, comment: str) -> None:
        if name not in self.parameters:
            self.parameters[name], self.comments["parameters", name] = entry, comment


def propose(parts: ModelParts, series: Mapping[str, Series], population: float | None, proposal: Proposal) -> None:
    """``series`` are keyed by their roles."""
    model, longest = parts.model, max(series.values(), key=lambda observed: len(observed.times))
    _population(parts, series, population, proposal)
    infectious = next(iter(parts.spreading.infectious), None)
    moved = parts.spreading.infections or model.transitions_in(longest.measures) or list(model.transitions)[:1]
    if driver := parts.driver_of(moved):
        drifts = len(longest.times) >= _LEAST_PERIODS_FOR_A_WALK
        is_reproduction_number = driver in ("R_t", "R0")
        bounds = [0.5, 3] if is_reproduction_number and drifts else _around(model.inputs[driver], 4)
        if drifts:
            proposal.add(driver, {"between": bounds, **_walk(parts, longest, 1)}, "estimated, and free to drift")
        else:
            proposal.add(driver, {"between": bounds}, "estimated; too few rows to let it drift")
    bed = parts.measure("beds") if "beds" in series else None
    seeded_states = list(reversed(parts.spreading.infected))
    if bed:
        seeded_states.append(bed)
    if "deaths" in series and parts.hospital:
        seeded_states.append(parts.hospital)
    for state in seeded_states:
        for name in parts.starting_values(state):
            proposal.add(name, {"prior": "auto"}, "estimated, under a wide prior around what the first rows imply")
    for name in parts.starting_immunity:
        if not model.inputs[name]:
            comment = "a guess: nobody is immune at the start. After a first wave or vaccination, put in how many"
            proposal.add(name, 0, comment)
    flows = {role: model.transitions_in(series[role].measures) for role in ("admissions", "deaths") if role in series}
    if bed:
        flows["beds"] = [name for name in parts.exits(bed) if name not in flows.get("deaths", ())][:1]
        if "cases" in series and bed != infectious:
            flows["admissions"] = [name for name, transition in model.transitions.items() if transition.change(bed) > 0]
            _drifting_shares(parts, series, bed, flows, proposal)
    for role, transitions in flows.items():
        if (role == "beds" or len(series) > 1) and transitions and (rate := parts.driver_of(transitions)):
            value = model.inputs[rate]
            entry: dict[str, Any]
            if parts.is_small_share(rate):
                entry = {"prior": "Beta", "alpha": 2, "beta": round(2 / value - 2)}
            else:
                entry = {"between": _around(value, 4)}
            proposal.add(rate, entry, f"estimated from the {role}")


def share_reported(cases: dict[str, Any], proposal: Proposal) -> None:
    """Make the keys of the series of ``cases`` measure a share of what they did."""
    measure = cases["measures"]
    cases["measures"] = f"reported * ({measure})" if "+" in measure else f"reported * {measure}"
    reported = proposal.parameters.get("reported")
    if isinstance(reported, dict) and "varies" in reported:
        cases["autocorrelated"] = True
        proposal.comments["series", "cases", "autocorrelated"] = "testing runs high or low for days at a time"
    entry = {"prior": "Beta", "alpha": 5, "beta": 5, "description": _REPORTED}
    proposal.add("reported", entry, "an assumption, 20% to 80%, which sets the scale of infections")


def doubts_of_default_model(stem: str, series: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Say where the file's ``stem`` or the columns' names speak against a model of COVID-19 in all wards."""
    doubts = []
    if "dengue" in " ".join([stem, *(entry.get("value", "") for entry in series.values())]).casefold():
        doubts.append(
            'The data seem to be of dengue, but the model is of COVID-19. Draft again with `model="dengue_counts"`.'
        )
    if "beds" in series and ColumnName(f"{stem} {series['beds'].get('value', '')}").says_intensive_care:
        doubts.append(
            "The beds seem to be in intensive care, but the model's rates are for all wards. Check p_hospital, "
            "gamma_h and mu_h."
        )
    return doubts


def _drifting_shares(
    parts: ModelParts, series: Mapping[str, Series], bed: str, flows: Mapping[str, list[str]], proposal: Proposal
) -> None:
    """Over months, cases, beds and deaths do not keep in proportion. Only the ratio of the shares reported and
    admitted can be learned, so one is assumed and the other drifts."""
    cases, admitted = series["cases"], parts.driver_of(flows["admissions"])
    if len(cases.times) < 2 * _LEAST_PERIODS_FOR_A_WALK or not admitted or not parts.is_small_share(admitted):
        return
    inputs, slow = parts.model.inputs, _walk(parts, cases, 3)
    known = {**inputs, **parts.model.initial_state(), bed: np.nanmean(series["beds"].values), TIME.name: 0.0}
    admissions = sum(evaluate(parts.model.rates[name], known) for name in parts.exits(bed))  # as many come as leave
    # No more may be admitted than leaves room for unreported infections.
    counts = cases.values if cases.relative_lengths is None else cases.values / cases.relative_lengths
    most = admissions * cases.latest_spacing / max(np.nanmean(counts), 1e-9) / 2
    share = float(f"{min(inputs[admitted], most or np.inf):.2g}")
    proposal.add(admitted, share, "an assumption, which sets the scale of infections")
    proposal.add("reported", {"between": [0.1, 0.9], **slow, "description": _REPORTED}, "estimated, and free to drift")
    if "deaths" in flows and (dying := parts.driver_of(flows["deaths"])):
        entry = {"between": _around(inputs[dying], 4), **slow}
        proposal.add(dying, entry, "estimated from the deaths, and free to drift")


def _walk(parts: ModelParts, series: Series, fortnights: int) -> dict[str, Any]:
    step = max(14 / DAYS_PER_UNIT[parts.model.time_unit], 2 * series.spacing, series.times[-1] / 40)
    return {"varies": "random_walk", "every": float(f"{fortnights * step:.3g}")}


def _around(value: float, factor: float) -> list[float]:
    return [float(f"{value / factor:.2g}"), float(f"{value * factor:.2g}")]


def _population(parts: ModelParts, series: Mapping[str, Series], given: float | None, proposal: Proposal) -> None:
    totals = [
        np.nansum(observed.values) if observed.counts_events else np.nanmax(observed.values)
        for observed in series.values()
    ]
    if given is not None and given <= max(totals):
        raise InputError.at("population", f"{given:,.0f} is below the data's own {max(totals):,.0f}.", "Correct it.")
    if parts.population is None:
        if given is not None:
            proposal.doubts.append(
                f"{parts.model.name} has no parameter N, so the population is not used. Set its states."
            )
    elif given is not None:
        proposal.add(parts.population, round(given), "the population")
    else:
        guess = 10 ** int(np.ceil(np.log10(max(totals) * (300 if "cases" in series else 10_000) + 1e4)))
        proposal.add(
            parts.population, guess, "A GUESS, so large that immunity plays no part: put in the true population"
        )
        proposal.doubts.append(
            f"No population was given, so {parts.population} is a guess, {guess:,}. Correct it before you rely on a "
            "forecast or a plan, or draft again with `population`."
        )
