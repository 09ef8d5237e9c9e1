"""Which of a model's parameters a draft estimates, and which it lets drift, for the series that were found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from estimation.drafting.diseases import OTHER, Disease
from estimation.drafting.drafted_priors import Range, around, between, in_percent, middle, rounded, share_between
from estimation.drafting.model_parts import ModelParts
from estimation.drafting.proposal import Proposal
from estimation.drafting.situation import Situation
from estimation.observations.series.series import Series
from simulators.language.model import DAYS_PER_UNIT

_REPORTED = "share of infections that are reported"
_USUAL_REPORTED = (0.2, 0.8)
_MOST_DRIFTING_SHARE = 0.6  # the top of its level's range, so that it seldom drifts past 1
_IMMUNE_BEFORE_A_FIRST_WAVE = 0.01  # a preset whose range starts below this is of a disease that may be new
_SEASONAL_SWING = 0.2
STAY = ("hospital_stay", "gamma_h")


class ParameterChoice:
    """Adds its lines to the ``proposal``. ``series`` are keyed by their roles.

    Cases, beds and deaths do not keep in proportion for months. So one series sets the scale of infections, and each
    other gets a rate that drifts: the share reported, the stay, or the share who die.
    """

    def __init__(
        self,
        parts: ModelParts,
        series: Mapping[str, Series],
        situation: Situation,
        disease: Disease | None,
        proposal: Proposal,
    ) -> None:
        self._parts, self._series, self._situation = parts, series, situation
        self._disease, self._proposal, self._model = disease, proposal, parts.model
        self._ranges: Mapping[str, Range] = {} if disease is None else disease.ranges
        self._beds_hold_the_ill = situation.beds_hold_the_ill
        self._has_patients = bool(series.keys() & {"admissions", "beds"}) and not self._beds_hold_the_ill

    def propose(self) -> None:
        self._transmission()
        self._seasons()
        self._immunity()
        self._initial_states()
        self._imports()
        self._hospital()

    def share_reported(self, cases: dict[str, Any]) -> None:
        """Make the keys of the series of ``cases`` measure a share of what they did."""
        measure = cases["measures"]
        cases["measures"] = f"reported * ({measure})" if "+" in measure else f"reported * {measure}"
        lower, upper = bounds = self._ranges.get("reported", _USUAL_REPORTED)
        if self._has_patients and self._situation.can_drift:
            level = between((min(lower, 0.1), min(upper, _MOST_DRIFTING_SHARE)))
            entry: dict[str, Any] = level | self._drift(1)
            comment = "estimated, and free to drift as testing changes"
        elif (daily_share := self._settled_cases(bounds)) is not None:
            entry = {"value": f"{rounded(daily_share, 3):g} * immunity_period / immune_share"}
            comment = "over years, as many are infected as lose their immunity. The number is cases a person a day"
            self._proposal.add(
                "immunity_period", between(self._ranges["immunity_period"]), self._cited("immunity_period")
            )
            self._proposal.derived["share_reported"] = {"value": "reported", "description": _REPORTED}
        else:
            entry = share_between(bounds)
            comment = f"estimated, from an assumed {in_percent(bounds)}, which sets the scale of infections"
        self._proposal.add("reported", entry | {"description": _REPORTED}, comment)

    def _settled_cases(self, reported: Range) -> float | None:
        """Return the mean cases a person a day, if the disease seems to have settled among the people.

        The share reported then follows from how many are immune. Left free, it gives the posterior a second peak, at
        which few are ever infected and the first immunity just fades.
        """
        situation, parameters = self._situation, self._proposal.parameters
        population = parameters.get(self._parts.population or "")
        is_long = situation.has_seasons and situation.days > 2 * DAYS_PER_UNIT["year"] and not situation.is_one_outbreak
        if not (is_long and situation.few and isinstance(population, int | float) and "not_immune" in parameters):
            return None
        if "immunity_period" not in self._ranges.keys() & self._model.parameters.keys() or "reported" in parameters:
            return None
        daily_share = situation.levels.mean() / situation.leading.spacing / population
        typical = daily_share * middle(self._ranges["immunity_period"]) / np.mean(self._ranges["immune_share"])
        return float(daily_share) if reported[0] / 3 < typical < _MOST_DRIFTING_SHARE / 2 else None

    # Transmission

    def _transmission(self) -> None:
        parts, model = self._parts, self._model
        measured = model.transitions_in(self._situation.leading.measures)
        driver = parts.driver_of(parts.spreading.infections or measured or list(model.transitions)[:1])
        if driver is None:
            return
        drifts = self._situation.can_drift
        usual = (0.5, 3.0) if driver in ("R_t", "R0") and drifts else around(model.inputs[driver], 4)
        lower, upper = self._ranges.get(driver, usual)
        if drifts:
            comment = "estimated. It drifts, and keeps returning to its level"
            self._proposal.add(driver, between((lower, upper)) | self._drift(1), comment)
        else:  # one number must stand for the measures in force, and for crowding
            widened = (
                (lower / 1.5, upper * (3 if self._beds_hold_the_ill else 1.5)) if driver in self._ranges else usual
            )
            self._proposal.add(driver, between(widened), "estimated; too few rows to let it drift")

    def _seasons(self) -> None:
        if "season" not in self._model.parameters or self._proposal.parameters.keys() & {"swing", "peak"}:
            return
        may_be_seasonal = self._disease is None or self._disease.is_seasonal or self._disease.name == OTHER
        if self._situation.has_seasons and (may_be_seasonal or self._situation.days > 2 * DAYS_PER_UNIT["year"]):
            entry = {"value": 1, "varies": "seasonal", "swing": _SEASONAL_SWING}
            self._proposal.add("season", entry, f"{self._situation}, so the season's size and timing are estimated")
        elif may_be_seasonal:
            self._proposal.add("season", 1, "no seasons, as the data do not show a whole year of spread")

    def _imports(self) -> None:
        """Its prior is set by the data's lowest level, which imports alone would about reach at its top."""
        situation, population = self._situation, self._proposal.parameters.get(self._parts.population or "")
        if "imported" not in self._model.parameters:
            return
        lowest = self._lowest_infections()
        if not (situation.can_drift and isinstance(population, int | float) and lowest):
            self._proposal.add("imported", 0, "no infections are brought in after the start")
            return
        most = 1e6 * lowest / population
        if situation.has_seasons or situation.falls_to_few:
            comment = "estimated: infections from elsewhere keep the chain going when it is low"
            self._proposal.add("imported", between((most / 10, 2 * most)), comment)
        else:
            self._proposal.add("imported", rounded(most / 100, 1), "an assumption: a trickle from elsewhere")

    def _lowest_infections(self) -> float | None:
        """Return a rough number of infections in a unit of time, when the leading series is at its lowest."""
        situation, inputs = self._situation, self._model.inputs
        leading, role = situation.leading, situation.role
        if not {"p_hospital", "hospital_stay", "p_death"} <= inputs.keys():
            return None
        admitted = middle(self._ranges.get("p_hospital", around(inputs["p_hospital"] or 0.01, 4)))
        for_each_infection = {
            "cases": middle(self._ranges.get("reported", _USUAL_REPORTED)) * leading.spacing,
            "admissions": admitted * leading.spacing,
            "beds": admitted * inputs["hospital_stay"],
            "deaths": admitted * inputs["p_death"] * leading.spacing,
        }
        lowest = max(np.quantile(situation.levels, 0.1), min(situation.levels.max() / 100, 0.2))
        if leading.out_of is not None or self._parts.population in leading.measures.names:  # a share, or a rate
            peak_infections = 1e-3 * self._proposal.parameters[self._parts.population or ""]
            return float(peak_infections * lowest / max(situation.levels.max(), 1e-9))
        return float(lowest / for_each_infection[role]) if for_each_infection[role] else None

    # The start

    def _immunity(self) -> None:
        """The share that is not immune is estimated, as the data fix its product with the reproduction number."""
        name, proposal = self._parts.immunity_parameter, self._proposal
        if name is None or name in proposal.parameters:
            return
        least, most = self._ranges.get("immune_share", (0.001, 0.5))
        if self._situation.is_one_outbreak and not self._situation.has_seasons:
            if least < _IMMUNE_BEFORE_A_FIRST_WAVE:
                if not self._model.inputs[name]:
                    proposal.add(name, 0, f"a guess: {self._situation}, so nobody is taken to be immune")
                return
            least = min(least, 0.3)  # an outbreak picks out a place where few are immune
        immune = "1 - not_immune"
        if not self._parts.is_share(name):
            immune = f"(1 - not_immune) * {self._parts.population}"
            least = max(least, 0.005)  # so that the infected leave room for them
        entry = share_between((1 - most, 1 - least)) | {"description": "share of people who start with no immunity"}
        proposal.add("not_immune", entry, f"{self._situation}; {in_percent((least, most))} may be immune already")
        proposal.add(name, immune, "so who is already immune is estimated")
        description = "share immune at the start" if self._parts.is_share(name) else "number immune at the start"
        proposal.derived["immune_at_start"] = {"value": name, "description": description}

    def _initial_states(self) -> None:
        parts, series = self._parts, self._series
        states = list(reversed(parts.spreading.infected))
        if parts.hospital and ("deaths" in series or ("beds" in series and not self._beds_hold_the_ill)):
            states.append(parts.hospital)
        for name in (name for state in states for name in parts.starting_values(state)):
            self._proposal.add(name, {"prior": "auto"}, "estimated, from a wide prior around what the first rows imply")

    # Admissions, beds and deaths

    def _hospital(self) -> None:
        parts, series, drifts = self._parts, self._series, self._situation.can_drift
        bed = str(series["beds"].measures.expr) if self._beds_hold_the_ill else parts.hospital
        bed = bed if bed in self._model.states else parts.hospital
        deaths = self._model.transitions_in(series["deaths"].measures) if "deaths" in series else []
        dying = parts.driver_of(deaths, ("p_death", "mu_h"))
        leaving = parts.driver_of([name for name in parts.exits(bed) if name not in deaths][:1], STAY) if bed else None
        admitted = parts.driver_of(parts.entries(parts.hospital), ("p_hospital",)) if parts.hospital else None
        if admitted and (self._has_patients or list(series) == ["deaths"]):
            self._estimate(admitted, "estimated, which sets the scale of infections", drifts=False)
        if self._beds_hold_the_ill and "infectious_period" in self._model.parameters:
            for period in sorted(self._model.parameters.keys() & {"latent_period", "infectious_period"}):
                self._proposal.add(period, between(around(self._model.inputs[period], 3)), "estimated from the beds")
        elif leaving and "beds" in series:
            self._estimate(leaving, "estimated from the beds", drifts and "admissions" in series)
        elif leaving and deaths and len(series) > 1:
            self._estimate(leaving, "estimated, as it sets how long deaths lag", drifts=False, widened=2.0)
        if dying and len(series) > 1:
            self._estimate(dying, "estimated from the deaths", drifts)

    def _estimate(self, name: str, comment: str, drifts: bool, widened: float = 1.0) -> None:
        lower, upper = self._ranges.get(name, around(self._model.inputs[name], 4))
        is_share = self._parts.is_share(name)
        if drifts and not (is_share and lower > 0.1):
            entry, comment = between((lower, upper)) | self._drift(2), f"{comment}, and free to drift"
        elif is_share:
            entry = share_between((min(lower, 0.5), min(upper, 0.95)))
        else:
            entry = between((lower, upper * widened))
        self._proposal.add(name, entry, self._cited(name, comment))

    def _cited(self, name: str, comment: str = "estimated") -> str:
        if self._disease is None or name not in self._disease.citations.keys() & self._ranges.keys():
            return comment
        return f"{comment}. Its range: {self._disease.citations[name]}"

    def _drift(self, weeks: int) -> dict[str, Any]:
        spacing = min(series.spacing for series in self._series.values())
        every = max(7 * weeks / DAYS_PER_UNIT[self._model.time_unit], spacing)
        if math.isclose(every, spacing, rel_tol=0.1) and weeks == 1:
            every = spacing
        return {"varies": "autoregressive", "every": rounded(every, 3)}
