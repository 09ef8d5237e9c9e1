"""From a draft for all ages together to one by age: its model, its parameters and its series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from estimation.drafting.ages.age_files import AGE
from estimation.drafting.drafted_priors import beta_between, between, range_of_share
from estimation.drafting.model_parts import ModelParts
from estimation.drafting.parameter_choice import STAY
from estimation.study.study import Study
from simulators.errors import InputError

CONTACTS = "contacts"
# The sd of the logarithm between ages. The risk of admission or death spans a hundredfold; the rest far less.
_SPREAD_OF_SEVERITY = {"prior": "HalfNormal", "sigma": 1.5}
_OTHER_SPREAD = {"prior": "HalfNormal", "sigma": 0.7}

type Comments = dict[tuple[str, ...], str]


class ByAge:
    """Changes the ``document`` of a draft and its ``comments``. ``whole`` is the study that it gave for all ages."""

    def __init__(self, document: dict[str, Any], comments: Comments, parts: ModelParts, whole: Study) -> None:
        self._document, self._comments, self._parts, self._whole = document, comments, parts, whole
        self._parameters: dict[str, Any] = document["parameters"]
        assert parts.population is not None
        self._people = parts.population
        self._admitted = parts.driver_of(parts.entries(parts.hospital), ("p_hospital",)) if parts.hospital else None

    def extend_model(
        self, levels: Sequence[str], population: Mapping[str, Any], contacts: Mapping[str, Any] | None
    ) -> None:
        """``population`` and ``contacts`` are the keys of their files."""
        comments = self._comments
        parameters = {self._people: {"by": AGE, **population}}
        model = {"extends": self._document["model"], "strata": {AGE: list(levels)}, "parameters": parameters}
        if ("model",) in comments:
            comments["model", "extends"] = comments.pop(("model",))
        del self._parameters[self._people]
        comments.pop(("parameters", self._people), None)
        comments["model", "parameters", self._people] = "the population, joined into these bands"
        if infections := self._parts.spreading.infections:
            model["transitions"] = {name: {"mixing": CONTACTS} for name in infections}
            if contacts is None:
                keys = {"value": 1, "per_capita": True}
                why = "AN ASSUMPTION: everybody meets each group in proportion to its size"
            else:
                keys = {**contacts, "reciprocal": True}
                why = "a row is taken for one person's contacts with each group; if a column is, add transpose = true"
            parameters[CONTACTS] = {"by": [AGE, AGE], **keys, "normalize": True}
            comments["model", "parameters", CONTACTS] = why
        elif contacts is not None:
            cause = f"{self._parts.model.name} has no infection that contacts could drive."
            raise InputError.at("contacts", cause, "Leave this out, or choose another model.")
        self._document["model"] = model

    def give_ages(self, roles: Sequence[str]) -> None:
        """``roles`` are the series that are by age. Each gets a parameter in which its ages may differ."""
        drivers = [self._drivers(role, roles) for role in roles if role != "cases"]
        chosen = [next(filter(self._is_estimated, names), None) for names in drivers]
        for name in dict.fromkeys(filter(None, chosen)):
            self._pool(name)
        if "cases" in roles and "reported" in self._parameters:
            self._vary_reporting()
        hospital = self._parts.hospital
        counts_beds = "beds" in roles and self._document["series"]["beds"]["measures"] == hospital
        estimated_by_age = (
            self._parts.starting_values(hospital) if hospital and (counts_beds or "deaths" in roles) else []
        )
        self._share_out_the_start(estimated_by_age)
        self._immunity_of_all_ages()

    def _drivers(self, role: str, roles: Sequence[str]) -> list[str | None]:
        """Return the parameters that set how high a series runs in each age, the most fitting first."""
        parts, hospital = self._parts, self._parts.hospital
        measures = [observed.measures for observed in self._whole.series if observed.name == "deaths"]
        deaths = [name for formula in measures for name in parts.model.transitions_in(formula)]
        if role == "deaths":
            return [parts.driver_of(deaths, ("p_death", "mu_h")), self._admitted]
        if role == "beds" and "admissions" in roles and hospital:
            return [parts.driver_of([name for name in parts.exits(hospital) if name not in deaths][:1], STAY)]
        return [self._admitted]

    def _is_estimated(self, name: str | None) -> bool:
        entry = self._parameters.get(name or "")
        return isinstance(entry, Mapping) and not entry.keys().isdisjoint({"between", "prior"})

    def _pool(self, name: str) -> None:
        """Give an estimated parameter a value for each age. One that drifts does so in all ages together."""
        entry = self._parameters[name]
        drift = {key: entry[key] for key in ("varies", "every") if key in entry}
        by_age = {key: value for key, value in entry.items() if key not in drift}
        if self._parts.is_share(name):
            # The scale of infections multiplies every age's share admitted. On the log scale that ridge is straight,
            # and on the logit scale it would bend. Other shares keep below 1.
            bounds = range_of_share(by_age)
            prior = between(bounds) if name == self._admitted else beta_between(bounds)
            by_age = prior | {key: value for key, value in by_age.items() if key == "description"}
        by_age |= {"by": AGE, "pooled": AGE, "spread": _OTHER_SPREAD if name in STAY else _SPREAD_OF_SEVERITY}
        comment = "one for each age, with a spread that is estimated. The prior is that of a typical age"
        if not drift:
            self._parameters[name], self._comments["parameters", name] = by_age, comment
            return
        self._rename(name, f"{name}_by_age", by_age)
        self._comments["parameters", f"{name}_by_age"] = comment
        self._parameters[f"{name}_trend"] = {"value": 1, **drift, "description": f"factor on {name} in all ages"}
        self._comments["parameters", f"{name}_trend"] = "free to drift"
        self._parameters[name] = f"{name}_by_age * {name}_trend"

    def _vary_reporting(self) -> None:
        """The share that is reported may drift, or be tied to others. So it stays, and each age gets a factor on it."""
        cases = self._document["series"]["cases"]
        cases["measures"] = f"reported_by_age * {cases['measures']}"
        entry = between((0.77, 1.3)) | {"by": AGE, "pooled": AGE, "spread": _OTHER_SPREAD}
        self._parameters["reported_by_age"] = entry | {"description": "factor on the share that is reported"}
        self._comments["parameters", "reported_by_age"] = "one for each age, with a spread that is estimated"

    def _share_out_the_start(self, estimated_by_age: Sequence[str]) -> None:
        """An inherited number of people would hold in each level, so it is shared out or estimated in each."""
        model = self._parts.model
        for name in dict.fromkeys(name for state in model.states for name in self._parts.starting_values(state)):
            if name not in model.constants or self._parts.is_share(name):
                continue
            entry = self._parameters.get(name, model.inputs[name])
            if isinstance(entry, str) or entry == 0:
                continue
            if isinstance(entry, Mapping) and entry.get("prior") == "auto":
                if name in estimated_by_age:
                    self._parameters[name] = {**entry, "by": AGE}
                    continue
                entry = self._whole.document["parameters"][name]
            if isinstance(entry, Mapping):
                entry = {**entry, "description": f"{model.parameters[name].description or name}, in all ages"}
            self._rename(name, f"{name}_all_ages", entry)
            self._parameters[name] = f"{name}_all_ages * {self._people} / sum({self._people})"
            self._comments["parameters", name] = "shared out in proportion to the population"

    def _immunity_of_all_ages(self) -> None:
        derived = self._document.get("derived", {}).get("immune_at_start")
        if derived is None:
            return
        name, people = derived["value"], self._people
        derived["value"] = f"sum({name} * {people}) / sum({people})" if self._parts.is_share(name) else f"sum({name})"
        if ("parameters", "not_immune") in self._comments:
            self._comments["parameters", "not_immune"] += '. It is the same in all ages, unless you add by = "age"'

    def _rename(self, name: str, new_name: str, entry: Any) -> None:
        self._parameters.pop(name, None)
        self._parameters[new_name] = entry
        if ("parameters", name) in self._comments:
            self._comments["parameters", new_name] = self._comments.pop(("parameters", name))
