"""Whether a study of the ODE carries its varying rates in the moment filter, and what that filter cannot take."""

from __future__ import annotations

from collections.abc import Sequence

from estimation.observations.observation import Observation
from estimation.observations.path_observation import PathObservation
from estimation.parameters.study_parameters import StudyParameters
from estimation.study.study import Study, rates_with_knots
from simulators.language.sections import Section

# The filter's work for each value that is observed grows as the square of the states and the series.
_MOST_STATES = 24  # for it to be chosen
_FEW_SERIES = 4  # each beyond these counts as a state
_MOST_STATES_AND_SERIES = 60  # for it to run at all


def filter_suits(parameters: StudyParameters, observations: Sequence[Observation]) -> bool:
    """It does if a rate prefers it, and it can take all the data. Otherwise the knots are sampled."""
    model, of_path = parameters.model, [each for each in observations if isinstance(each, PathObservation)]
    size = len(model.states) + max(len(of_path) - _FEW_SERIES, 0)
    if size > _MOST_STATES or not model.has_chain or any(each.why_not_filtered() for each in of_path):
        return False
    kept_as_knots = rates_with_knots(model, observations, parameters.varying.values())
    return any(block.prefers_filter and name not in kept_as_knots for name, block in parameters.varying.items())


def check_filter(study: Study, top: Section) -> None:
    if study.process.filter == "moments" and not (study.process.is_stochastic or study.model.has_chain):
        cause = "the filter keeps states and rates above zero, which a net flow or a signed state need not be."
        top.table("sampler").complain("filter", cause, "Remove this key, and the rates' knots are sampled.")
    _check_size(study, top)
    _check_pooled_rates(study, top.table("parameters"))


def is_too_large_to_filter(study: Study) -> bool:
    return len(study.model.states) + len(study.path_observations) > _MOST_STATES_AND_SERIES


def _check_size(study: Study, top: Section) -> None:
    states, series = len(study.model.states), len(study.path_observations)
    if not (study.process.uses_filter and series and is_too_large_to_filter(study)):
        return
    cause = (
        f"a filter would take hours for {states:,} states and {series:,} series, "
        f"and its limit is {_MOST_STATES_AND_SERIES} in all."
    )
    if study.process.is_stochastic:
        top.complain("process", cause, "Remove 'process' to fit the ODE, or join groups.")
    else:
        top.table("sampler").complain("filter", cause, "Remove this key, and the rates' knots are sampled.")


def _check_pooled_rates(study: Study, table: Section) -> None:
    """Pooling acts on a parameter's first unknown, and a knot about a level has no prior of its own to replace."""
    for block in study.blocks:
        if block.name in study.spreads and block.prefers_filter and block.name not in study.filtered_rates:
            cause = "this rate's level can be pooled only where the filter carries it, and here its knots are sampled."
            remedy = "Remove 'pooled', or whichever of 'sample_knots' and 'autocorrelated' keeps the filter out."
            table.complain(block.name, cause, remedy)
