"""The lines that put a form of stay in a model, and its unknowns in a study."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from estimation.observations.stays.stays import Stays
from estimation.stay_forms.form import StayForm
from estimation.study.study import Study
from estimation.toml_text import toml_entry, toml_lines
from simulators.language.model import Model
from simulators.language.model_file import load_model
from simulators.language.strata.names import split_name

_PRIOR_SD = 1.0  # of a share's log odds, so that a share of 0.3 may well be from 0.06 to 0.75
_RATE_RANGE = 10.0


@dataclass
class StageEntries:
    """Entries for the tables of a ``model``'s file, and the ``priors`` of the parameters that they bring."""

    model: Model
    parameters: dict[str, Any] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)
    transitions: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)

    def add(self, stays: Stays, form: StayForm) -> None:
        state, recorded = split_name(stays.state_names[0])[0], [move.transition for move in stays.chain.moves]
        entry: dict[str, Any] = {"stages": form.stages}
        if not form.has_equal_times:
            entry["time_shares"] = [
                self._share(
                    f"{state}_time_{stage}", share, f"share of the time left in {state} that is in stage {stage}"
                )
                for stage, share in enumerate(form.time_shares, start=1)
            ]
        transitions = self.model.written.transitions
        # Where people keep arriving, those who are there at the start came at all times before it.
        if any(
            split_name(target)[0] == state
            for each in transitions.values()
            for target in each.produces
            if not each.along
        ):
            entry["steady"] = True
        self.states[state] = entry
        for name, transition in transitions.items():
            leaves = any(
                split_name(source)[0] == state and transition.change(source) < 0 for source in transition.consumes
            )
            if name in recorded:
                self._add_way(name, form.exits[recorded.index(name)].tolist())
            elif leaves and not (transition.along or transition.any_stage):
                self.transitions[name] = {"any_stage": True}  # the records take it for censoring

    def merged_with(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """Return a model file's content with these entries in it."""
        merged = dict(document)
        merged["parameters"] = {**document.get("parameters", {}), **self.parameters}
        for table, entries in (("states", self.states), ("transitions", self.transitions)):
            merged[table] = dict(document[table])
            for name, entry in entries.items():
                before = document[table][name]
                merged[table][name] = {**(before if isinstance(before, Mapping) else {"value": before}), **entry}
        return merged

    def _add_way(self, name: str, exits: list[float]) -> None:
        entry: dict[str, Any] = {}
        if any(exits):
            entry["exit_shares"] = [
                self._share(f"{name}_exit_{stage}", share, f"share of {name} still to come that is from stage {stage}")
                for stage, share in enumerate(exits, start=1)
            ]
        if self.model.written.transitions[name].any_stage:
            entry["any_stage"] = False
        if entry:
            self.transitions[name] = entry

    def _share(self, wanted: str, value: float, description: str) -> str | int:
        if value in (0, 1):
            return int(value)
        name = "".join(letter if letter.isalnum() else "_" for letter in wanted)
        name = name if name[0].isalpha() else f"share_{name}"
        while name in (*self.model.written.quantities, *self.model.written.named_expressions, *self.parameters):
            name += "_"
        rounded = float(f"{value:.4g}") if value < 0.5 else round(1 - float(f"{1 - value:.4g}"), 12)
        self.parameters[name] = {"value": rounded, "description": description}
        self.priors[name] = {"prior": "LogitNormal", "mu": round(math.log(value / (1 - value)), 1), "sigma": _PRIOR_SD}
        return name


@dataclass(frozen=True)
class StageLines:
    """The ``model_lines`` are the whole of a new ``model_file``. The ``parameter_lines`` are for the study."""

    model_file: str
    model_lines: list[str]
    parameter_lines: list[str]


def stage_lines(study: Study, forms: Sequence[tuple[Stays, StayForm]], rates: Mapping[str, float]) -> StageLines:
    """``rates`` are the estimates of those that need no prior while they are constant, and will need one.

    Raises
    ------
    InputError
        If the model cannot take the stages.
    """
    model, entries = study.model, StageEntries(study.model)
    for stays, form in sorted(forms, key=lambda pair: -len(pair[0].enter)):
        if split_name(stays.state_names[0])[0] not in entries.states:
            entries.add(stays, form)
    document, named, stem = entries.merged_with(model.to_dict()), study.document["model"], "model"
    load_model(document)
    if isinstance(named, str | PurePath):  # a model that the study holds itself has no file to extend
        stem = PurePath(named).stem
        document = {"extends": str(named)} | {key: document[key] for key in ("name", "description") if key in document}
        document |= {"parameters": entries.parameters, "states": entries.states, "transitions": entries.transitions}
    priors = {name: rate_prior(rate) for name, rate in rates.items()} | entries.priors
    return StageLines(
        f"{stem}_stages.toml",
        toml_lines(document),
        [toml_entry(name, prior) for name, prior in priors.items()],
    )


def rate_prior(rate: float) -> dict[str, list[float]]:
    """Return a range so wide about a rough rate that the records decide it."""
    return {"between": [float(f"{rate / _RATE_RANGE:.1g}"), float(f"{rate * _RATE_RANGE:.1g}")]}
