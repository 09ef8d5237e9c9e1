"""From a draft for all ages together to one by age: its model, its parameters and its series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from estimation.drafting.ages.age_files import AGE
from estimation.drafting.model_parts import ModelParts
from estimation.study.study import Study
from simulators.errors import InputError

CONTACTS = "contacts"
# The sd of the logarithm between ages. The risk of admission or death spans a hundredfold; reporting far less.
_SPREAD_OF_SEVERITY = {"prior": "HalfNormal", "sigma": 1.5}
_SPREAD_OF_REPORTING = {"prior": "HalfNormal", "sigma": 0.7}

type Comments = dict[tuple[str, ...], str]


class ByAge:
    """Changes the ``document`` of a draft and its ``comments``. ``whole`` is the study that it gave for all ages."""

    def __init__(self, document: dict[str, Any], comments: Comments, parts: ModelParts, whole: Study) -> None:
        self._document, self._comments, self._parts, self._whole = document, comments, parts, whole
        self._parameters: dict[str, Any] = document["parameters"]
        assert parts.population is not None
        self._people = parts.population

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
        """``roles`` are the series that are by age. Each gets the parameter that tells its ages apart."""
        parts, series = self._parts, self._document["series"]
        admitted = parts.driver_of(parts.entries(parts.hospital), ("p_hospital",)) if parts.hospital else None
        deaths = [
            name
            for observed in self._whole.series
            if observed.name == "deaths"
            for name in parts.model.transitions_in(observed.measures)
        ]
        dying = parts.driver_of(deaths, ("p_death", "mu_h"))
        tellers: dict[str, list[str | None]] = {
            "cases": ["reported"],
            "admissions": [admitted],
            "beds": [admitted],
            "deaths": [dying, admitted],
        }
        pooled = set()
        for role in roles:
            name = next((name for name in tellers[role] if name in pooled or self._is_estimated(name)), None)
            if name is not None and name not in pooled:
                pooled.add(name)
                self._pool(name)
        if ("parameters", "not_immune") in self._comments:
            self._comments["parameters", "not_immune"] += '. The same in all ages, unless you add by = "age"'
        counts_beds = "beds" in roles and series["beds"]["measures"] == parts.hospital
        self._share_out_the_start([parts.hospital] if parts.hospital and (counts_beds or "deaths" in roles) else [])

    def _is_estimated(self, name: str | None) -> bool:
        entry = self._parameters.get(name or "")
        return isinstance(entry, Mapping) and not entry.keys().isdisjoint({"between", "prior"})

    def _share_out_the_start(self, counted_by_age: Sequence[str]) -> None:
        """An inherited number of people would hold in each level. Those in a state that is counted get one each."""
        model = self._parts.model
        for state in model.states:
            names = [name for name in self._parts.starting_values(state) if name in model.inputs]
            for name in names:
                entry = self._parameters.get(name, model.inputs[name])
                is_settled = isinstance(entry, str) or entry == 0 or (isinstance(entry, Mapping) and "by" in entry)
                if is_settled or name in model.states or self._parts.is_share(name):
                    continue
                is_automatic = isinstance(entry, Mapping) and entry.get("prior") == "auto"
                if is_automatic and name in {
                    each for own in counted_by_age for each in self._parts.starting_values(own)
                }:
                    self._parameters[name] = {**entry, "by": AGE}
                    continue
                whole = f"{name}_all_ages"
                if is_automatic:
                    entry = self._whole.document["parameters"][name]
                description = {"description": f"{model.parameters[name].description or name}, in all ages"}
                self._rename(name, whole, {**entry, **description} if isinstance(entry, Mapping) else entry)
                self._parameters[name] = f"{whole} * {self._people} / sum({self._people})"
                self._comments["parameters", name] = "shared out in proportion to the population"

    def _pool(self, name: str) -> None:
        """Give an estimated parameter a value for each age. One that drifts does so in all ages together."""
        entry = self._parameters[name]
        spread = _SPREAD_OF_REPORTING if name == "reported" else _SPREAD_OF_SEVERITY
        drift = {key: entry[key] for key in ("varies", "every") if key in entry}
        by_age = {key: value for key, value in entry.items() if key not in drift}
        by_age |= {"by": AGE, "pooled": AGE, "spread": spread}
        comment = "one for each age, with a spread that is estimated. The range is that of a typical age"
        if not drift:
            self._parameters[name], self._comments["parameters", name] = by_age, comment
            return
        self._rename(name, f"{name}_by_age", by_age)
        self._comments["parameters", f"{name}_by_age"] = comment
        self._parameters[f"{name}_trend"] = {"value": 1, **drift, "description": f"factor on {name} in all ages"}
        self._comments["parameters", f"{name}_trend"] = "free to drift"
        self._parameters[name] = f"{name}_by_age * {name}_trend"

    def _rename(self, name: str, new_name: str, entry: Any) -> None:
        self._parameters.pop(name, None)
        self._parameters[new_name] = entry
        if ("parameters", name) in self._comments:
            self._comments["parameters", new_name] = self._comments.pop(("parameters", name))
