"""A study's [outcomes], [economics] and [scenarios], which become its model's."""

from __future__ import annotations

from dataclasses import replace

from simulators.language.decision_checks import with_decision_checked
from simulators.language.decision_tables import read_decision
from simulators.language.model import Model
from simulators.language.sections import Section


def with_study_decision(model: Model, top: Section) -> Model:
    """They are checked only if the study has had no mistake so far, since the model may then be unsound."""
    model = replace(model, decision=read_decision(top, model.decision))
    return model if len(top.problems) else with_decision_checked(model, top.problems)
