"""The values behind a plan or a comparison of scenarios that no data inform."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import sympy as sp

from estimation.number_text import exact, figure
from estimation.parameters.priors import Prior
from estimation.projection.fits import Fit
from estimation.results.data_description import measured_names
from estimation.results.evidence import weigh_evidence
from estimation.results.summaries.scenarios import Assumption
from estimation.study.scenario_file import ScenarioFile
from simulators.control import ControlProblem
from simulators.errors import listed
from simulators.inputs import Draws
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.strata.names import split_name
from simulators.scenarios.levers import changed_names


def assumptions_of(model: Model, priors: Mapping[str, Prior], draws: Draws) -> dict[str, Assumption]:
    """Return the priors, and the fixed values in the outcomes, in the changes and in what the changed controls do."""
    decision, assumptions = model.decision, {}
    for name, prior in priors.items():
        lower, upper = prior.distribution.ppf([0.025, 0.975])
        value = f"{figure(prior.median)} ({figure(lower)} to {figure(upper)})"
        assumptions[name] = Assumption(value=value, description=_description(model, name), is_drawn=True)
    formulas = [outcome.formula for outcome in decision.outcomes.values()]
    for change in decision.scenarios.changes:
        formulas += change.amounts
    used = names_in(*(model.expand(model.strata.resolved(formula).expr) for formula in formulas))
    changed = {element for name in changed_names(decision.scenarios.changes) for element in model.strata.elements(name)}
    return assumptions | _fixed_values(model, used, changed, draws)


def assumptions_of_plan(problem: ControlProblem, draws: Draws) -> dict[str, Assumption]:
    """Return the fixed values in the objective, in the outcomes and in what the plan's controls do."""
    model = problem.model
    formulas = [model.strata.resolved(outcome.formula) for outcome in model.decision.outcomes.values()]
    at_rest = {symbol: level for symbol, level in model.exact_baselines.items() if symbol.name not in problem.free}
    exprs = [model.expand(formula.expr) for formula in (*problem.objective.formulas, *formulas)]
    exprs.append(problem.integrand)  # with the rates of the events that it counts, such as deaths
    used = names_in(*(sp.sympify(expr.xreplace(at_rest)) for expr in exprs))
    return _fixed_values(model, used, problem.free, draws)


def _fixed_values(model: Model, used: set[str], changed: Collection[str], draws: Draws) -> dict[str, Assumption]:
    """Return the parameters that are ``used``, or that act only once something is ``changed``, and are not drawn."""
    used = used | (_acting_at(model, set(changed)) - _acting_at(model, set()))
    assumptions = {}
    for name, parameter in model.parameters.items():
        is_fixed = name in model.inputs and name not in draws.values and name not in draws.curves
        if is_fixed and name in used and name not in changed:
            description = parameter.description
            assumptions[name] = Assumption(value=exact(model.inputs[name]), description=description, is_drawn=False)
    return assumptions


def unseen_outcomes(model: Model, fit: Fit) -> dict[str, tuple[str, ...]]:
    """Return each outcome that the data do not count, with the assumed parameters that it rests on."""
    study, unseen = fit.unknowns.study, {}
    assumed = weigh_evidence(study.model, measured_names(study), study.estimated).assumed
    for name, outcome in model.decision.outcomes.items():
        counted = sorted({split_name(part)[0] for part in outcome.formula.names})
        if parameters := [parameter for part in counted for parameter in assumed.get(part, ())]:
            unseen[name] = tuple(dict.fromkeys(parameters))
    return unseen


def descriptions_of(model: Model, draws: Draws, others: Collection[str] = ()) -> dict[str, str]:
    """Describe what the scenarios change, what differs between draws, and these ``others``."""
    names = [*changed_names(model.decision.scenarios.changes), *draws.values, *draws.curves, *others]
    described = {name: _description(model, name) for name in names if name not in model.states}
    return {name: description for name, description in described.items() if description}


def changes_to_the_fit(file: ScenarioFile, fit: Fit) -> list[str]:
    """Warn of new values for what the fit assumed, since its estimates rest on the old ones."""
    fitted = fit.unknowns.study.model
    acting = _acting_at(fitted, set()) | names_in(*fitted.initial_expressions.values()) | fitted.controls.keys()
    for name, expr in fitted.definitions.items():
        if names_in(expr) & acting:
            acting.add(name)
    names = [name for name in file.given if acting.intersection(fitted.strata.elements(name))]
    if not names:
        return []
    return [
        f"The scenarios file gives {listed(names)} another value than the fit assumed. That holds from the end of the "
        "data, in the baseline too, and the estimates still rest on the old value."
    ]


def uncounted_states(model: Model) -> list[str]:
    """Warn if people pass through a state that the effect leaves out, as when a model adds one to those it extends."""
    economics = model.decision.economics
    if economics is None or economics.is_burden:
        return []
    formula = model.strata.resolved(model.decision.outcomes[economics.health].formula)
    counted = (formula.names | names_in(model.expand(formula.expr))) & model.states.keys()
    moves = model.transitions.values()
    reached = {state for move in moves if not counted.isdisjoint(move.consumes) for state in move.produces}
    left = {state for move in moves for state in move.consumes if move.change(state) < 0}
    names = dict.fromkeys(split_name(model.strata.element_of(state))[0] for state in sorted((reached & left) - counted))
    if len(counted) < 2 or not names:
        return []
    return [
        f"The outcome {economics.health!r} gives no worth to time in {listed(names)}, which people enter and leave. "
        "If they are alive there, add that to its formula."
    ]


def _acting_at(model: Model, free: set[str]) -> set[str]:
    """Return the names in the rates, with all controls but the ``free`` ones at their baselines."""
    held = {symbol: level for symbol, level in model.exact_baselines.items() if symbol.name not in free}
    return names_in(*(sp.sympify(rate.xreplace(held)) for rate in model.rates.values()))


def _description(model: Model, name: str) -> str:
    written = model.written.quantities
    quantity = written.get(name) or written.get(split_name(name)[0])
    return "" if quantity is None else quantity.description
