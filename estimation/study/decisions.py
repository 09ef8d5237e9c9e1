"""A study's [outcomes], [economics] and [scenarios], which become its model's."""

from __future__ import annotations

from dataclasses import replace

from estimation.study.study import Study
from simulators.language.decision_checks import with_decision_checked
from simulators.language.decision_tables import read_decision
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.scenarios.timeline import Horizon, Timeline


def with_study_decision(model: Model, top: Section) -> Model:
    """They are checked only if the study has had no mistake so far, since the model may then be unsound."""
    model = replace(model, decision=read_decision(top, model.decision))
    return model if len(top.problems) else with_decision_checked(model, top.problems)


def horizon_after(study: Study, length: float) -> Horizon:
    origin = None if study.clock.origin is None else study.clock.origin.astype("datetime64[D]").item()
    return Horizon(study.end, study.end + length, study.model.time_unit, origin)


def stated_horizon(model: Model) -> float | None:
    """Return that of [scenarios], or else the objective's."""
    return model.decision.scenarios.horizon or (model.objective.horizon if model.objective else None)


def check_scenarios(study: Study, top: Section) -> None:
    """Note, before a long fit, what would keep the study's own scenarios from being played after it."""
    scenarios, length = study.model.decision.scenarios, stated_horizon(study.model)
    if "scenarios" not in top or not scenarios.named:
        return
    if not study.model.decision.outcomes:
        top.complain("scenarios", "there are no outcomes to compare.", 'Add [outcomes], such as cases = "infection".')
    if length is not None:
        with top.problems.collecting():
            Timeline.of(scenarios.named, horizon_after(study, length))
