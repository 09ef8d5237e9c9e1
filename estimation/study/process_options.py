"""A study's ``process``, and the keys of [sampler] that say how its states are filtered."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.sections import Section

DETERMINISTIC, STOCHASTIC = "deterministic", "stochastic"
FILTER_KEYS = ("filter", "particles", "step", "sample_knots")
MOST_PARTICLES = 2_000_000

_ADD_PROCESS = 'Set process = "stochastic" at the top of the study, or remove this key.'
_ROUNDED_FROM = 100  # rounding a count of this size or more changes it by under 1%
_MOST_PEOPLE = 2.0**50


@dataclass(frozen=True)
class ProcessOptions:
    """Whether the Markov chain or the ODE is the model, and how it is fitted.

    Attributes
    ----------
    particles
        None has their number chosen.
    step
        The length of the particle filter's binomial steps. With None, it follows the chain in continuous time.
    sample_knots
        Whether a random walk's knots stay unknowns of the fit, where they could be states of the filter.
    filters_rates
        Whether the moment filter was chosen for a study of the ODE, as its rates prefer that and its data allow it.
    """

    kind: str = DETERMINISTIC
    filter: str = "auto"
    particles: int | None = None
    step: float | None = None
    sample_knots: bool = False
    filters_rates: bool = False

    @property
    def is_stochastic(self) -> bool:
        return self.kind == STOCHASTIC

    @property
    def uses_filter(self) -> bool:
        return self.is_stochastic or self.filter == "moments" or (self.filters_rates and not self.sample_knots)


def read_process_options(top: Section, has_random_rate: bool) -> ProcessOptions:
    section = top.table("sampler")
    given: dict[str, Any] = {
        "kind": top.choice("process", (DETERMINISTIC, STOCHASTIC), "a process"),
        "filter": section.choice("filter", ("auto", "moments", "particles"), "a filter"),
        "particles": section.count("particles", least=2),
        "step": section.number("step", positive=True),
        "sample_knots": section.flag("sample_knots"),
    }
    options = ProcessOptions(**{key: value for key, value in given.items() if value is not None})
    if (options.particles or 0) > MOST_PARTICLES:
        section.complain("particles", f"this is more than {MOST_PARTICLES:,}.", "Give fewer, or remove the key.")
    if options.is_stochastic or ("process" in top and given["kind"] is None):
        return options
    for key in ("particles", "step"):
        if key in section:
            section.complain(key, "this is for the Markov chain, but the study fits the ODE.", _ADD_PROCESS)
    if options.filter == "particles":
        section.complain("filter", "particles follow the Markov chain, but the study fits the ODE.", _ADD_PROCESS)
    elif options.filter == "moments" and not has_random_rate:
        section.complain("filter", "the study has no chance to filter: no Markov chain, and no walk.", _ADD_PROCESS)
    return options


def why_not_counts(model: Model, estimated: Collection[str]) -> tuple[str, str] | None:
    """Return a state's name and a cause, unless the states can be taken for whole individuals.

    A state that is estimated or large may be a fraction, and is then rounded at random.
    """
    initial = model.initial_state()
    for name, value in initial.items():
        if value > _MOST_PEOPLE:
            return name, f"the initial state {name} is {value:.3g}, which is too many to count one by one."
        is_estimated = not names_in(model.initial_expressions[name]).isdisjoint(estimated)
        is_whole = abs(value - round(value)) < 1e-9 or model.states[name].is_rounded
        are_shares = 0 < sum(initial.values()) <= 1 + 1e-9 and sum(count > 0 for count in initial.values()) > 1
        if not is_whole and (are_shares or (value < _ROUNDED_FROM and not is_estimated)):
            return name, f"the initial state {name} is {value:.6g}, but a Markov chain counts whole individuals."
    return None
