"""Describing a study, so that a report can be made from the results alone."""

from __future__ import annotations

from pathlib import PurePath

from estimation.results.data_description import describe_data, inputs_used, measured_names, observed_names
from estimation.results.evidence import weigh_evidence
from estimation.results.model_description import describe_model, with_evidence
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.study import AssumedValue, StudyDescription
from estimation.study.study import Study
from simulators.language.expressions import Formula
from simulators.language.model import Model


def describe_study(study: Study) -> StudyDescription:
    return StudyDescription(
        name=study.name,
        description=study.description,
        end=study.end,
        data=describe_data(study),
        assumed=_assumed_values(study),
        estimated=tuple(study.priors),
        derived=tuple(study.derived),
        derived_from={name: tuple(sorted(derived.formula.names)) for name, derived in study.derived.items()},
        sha256={original.path.name: original.sha256() for original in study.originals.values()},
    )


def describe_fitted_model(model: Model, study: Study) -> ModelDescription:
    """Describe the study's model, or a changed copy, with what rests on assumptions and not on data."""
    evidence = weigh_evidence(study.model, measured_names(study), study.estimated)
    return with_evidence(describe_model(model, observed_names(study)), evidence)


def _assumed_values(study: Study) -> dict[str, AssumedValue]:
    """Return the values that were not estimated, and that something in the results rests on."""
    used = inputs_used(study)
    assumed = {}
    for name, quantity in {**study.model.parameters, **study.model.states}.items():
        if name not in used or name in study.estimated:
            continue
        value: float | str
        if name in study.drivers:
            value = f"follows {PurePath(study.drivers[name].file).name}"
        elif isinstance(quantity.value, Formula):
            value = quantity.value.text
        else:
            value = quantity.value
        assumed[name] = AssumedValue(value=value, description=quantity.description)
    return assumed
