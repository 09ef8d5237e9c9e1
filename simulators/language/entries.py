"""The entries that model and study files share: names, values, objectives and the checks across them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from simulators.errors import Problems, listed, suggest
from simulators.language.expressions import (
    RESERVED_NAMES,
    TIME,
    Constraint,
    Formula,
    is_name,
    names_in,
    parse,
    parse_constraints,
)
from simulators.language.functions import Floor
from simulators.language.limits import check_expansion
from simulators.language.model import Model
from simulators.language.parts import ModelParts, Objective, named_formulas
from simulators.language.sections import Section, is_number
from simulators.language.strata.names import Dimensions, Place, split_name
from simulators.language.strata.stratification import Strata

_MOST_SUGGESTIONS = 60  # each searches every name, and only the first few are shown
_NO_OBJECTIVE = Objective(parse("0"), maximize=False, horizon=None)

OBJECTIVE_KEYS = (
    "minimize",
    "maximize",
    "horizon",
    "constraints",
    "terminal",
    "discount",
    "budget",
    "hold",
    "after",
    "description",
)


def check_format(section: Section, newest: int) -> None:
    version = section.number("format", positive=True)
    if version is not None and version > newest:
        section.complain("format", f"format {version:g} is newer than this epicalib reads.", "Upgrade epicalib.")


def check_name(section: Section, name: str) -> None:
    if name in RESERVED_NAMES:
        section.complain(name, f"{name!r} already has a meaning in expressions.", f"Rename it, say to {name}_0.")
    elif not is_name(name):
        section.complain(name, f"{name!r} cannot be a name.", "Use letters, digits and _, and start with a letter.")


def read_formula(section: Section, key: str) -> Formula | None:
    value = section.data.get(key)
    if is_number(value) or isinstance(value, str):
        with section.problems.collecting():
            return parse(str(value), section.place(key))
    elif value is not None:
        section.complain(key, f"{value!r} is not a number.", "Write a finite number, or an expression in quotes.")
    return None


def read_value(section: Section, key: str) -> float | Formula:
    """Read a number or an expression. After a mistake 1 stands in, so that checking can go on."""
    if is_number(section.data.get(key)):
        return float(section.data[key])
    formula = read_formula(section, key)
    if formula is None:
        return 1.0
    return float(formula.expr) if formula.expr.is_number else formula


def read_objective(section: Section, inherited: Objective | None) -> Objective | None:
    """Read an objective. Keys that are left out come from ``inherited``."""
    senses = [key for key in ("minimize", "maximize") if key in section]
    if len(senses) == 2:
        section.complain("maximize", "there is both a minimize and a maximize.", "Keep one of them.")
    if not senses and inherited is None:
        section.require("minimize", '"I + B * u^2"')
    if senses:
        integrand, maximize, description = read_formula(section, senses[0]), senses == ["maximize"], ""
    elif inherited is not None:
        integrand, maximize, description = inherited.integrand, inherited.maximize, inherited.description
    else:
        integrand = None
    base = inherited or _NO_OBJECTIVE
    horizon = section.number("horizon", positive=True) or base.horizon
    constraints = _read_limits(section, "constraints", base.constraints)
    budgets = _read_limits(section, "budget", base.budgets)
    terminal = read_formula(section, "terminal") or base.terminal
    discount = read_formula(section, "discount") or base.discount
    hold = section.number("hold", positive=True) or base.hold
    after = section.number("after")
    if after is None:
        after = base.after
    elif after < 0:
        section.complain("after", f"{after:g} is below zero.", "Write how long to count beyond the horizon, or 0.")
    if integrand is None:
        return None
    description = section.text("description") or description
    return Objective(integrand, maximize, horizon, constraints, description, terminal, discount, budgets, hold, after)


def _read_limits(section: Section, key: str, inherited: tuple[Constraint, ...]) -> tuple[Constraint, ...]:
    limits = [] if key in section else list(inherited)
    for text in section.texts(key):
        with section.problems.collecting():
            limits += parse_constraints(text, section.place(key))
    return tuple({limit.label: limit for limit in limits}.values())


def checked_model(model: Model, written: ModelParts, problems: Problems, dimensions: Dimensions | None = None) -> Model:
    """Return the ``model`` with the parts that are ``written``, expanded. It is sound only if no mistake was noted."""
    noted = len(problems)
    whole_arrays = replace(model, **vars(written.with_formulas(_naming_whole_arrays)), strata=Strata())
    check_references(whole_arrays, problems)
    for share in written.stage_shares:
        _check_known(_naming_whole_arrays(share), written.parameters, problems)
    if len(problems) > noted:
        return whole_arrays
    with problems.collecting():
        expanded = model.rewritten(written, dimensions)
        if expanded.strata.expanded is not None:
            check_references(expanded, problems)
        return expanded
    return whole_arrays


def _naming_whole_arrays(formula: Formula) -> Formula:
    return replace(formula, names=frozenset(split_name(name)[0] for name in formula.names))


def check_references(model: Model, problems: Problems) -> None:
    """Note each name that is not defined or may not stand where it does, and any circle of definitions."""
    constants = dict.fromkeys([*model.parameters, *model.controls, *model.named_expressions])
    in_rates = dict.fromkeys([*model.states, *constants])
    quantities = (*model.parameters.values(), *model.states.values())
    stateless = [quantity.value for quantity in quantities if isinstance(quantity.value, Formula)]
    for formula in stateless:
        for state in sorted(formula.names & model.states.keys()):
            cause = f"{state!r} is a state, and only parameters may stand here."
            remedy = "Use a parameter. An expression of states gets its name under [definitions] in the model file."
            problems.add(formula.place, cause, remedy)
        _check_known(formula, constants, problems, ignore=model.states)
    for name, definition in model.named_expressions.items():
        _check_definition(name, definition.formula, model, in_rates, problems)
    for transition in model.transitions.values():
        _check_known(transition.rate, in_rates, problems)
    if model.objective:
        for formula in model.objective.formulas:
            check_measure(formula, model, problems)
    if not _check_no_circle(model, problems):
        return
    check_expansion(model)
    for formula in stateless:
        _check_definitions_use_no_state(formula, model, problems)
    for formula in model.parts.formulas:
        _check_floors_use_no_state(formula, model, problems)
    if model.objective:
        moving = {*model.states, *model.transitions, *model.controls, TIME.name}
        subjects = [(model.objective.discount, "a rate of discount", "Give a number or a parameter, per time unit.")]
        remedy = 'Put what is spent on the left, as in budget = "50 * u <= 1000".'
        subjects += [(budget.larger, "a budget's limit", remedy) for budget in model.objective.budgets]
        for fixed, subject, remedy in subjects:
            if fixed and names_in(model.expand(fixed.expr)) & moving:
                problems.add(fixed.place, f"{fixed.text!r} changes with time, which {subject} cannot.", remedy)


def checked_measure(formula: Formula, model: Model, problems: Problems, levels: Place | None = None) -> Formula:
    """Return a user's expression of states and transitions in the model's own names, at these ``levels``.

    After a mistake 1 may stand in, so that checking can go on.
    """
    with problems.collecting():
        resolved = model.strata.resolved(formula, levels)
        check_measure(resolved, model, problems)
        return resolved
    return replace(parse("1", formula.place), text=formula.text)


def check_measure(formula: Formula, model: Model, problems: Problems) -> None:
    """Check an expression that may name transitions as well."""
    _check_known(
        formula,
        dict.fromkeys(
            [*model.states, *model.transitions, *model.parameters, *model.controls, *model.named_expressions]
        ),
        problems,
    )
    for name in model.transitions_in(formula):
        if name in model.adjustable_names:
            cause = f"{name!r} names both a transition and a parameter, state or control."
            problems.add(formula.place, cause, f"Rename one of the two in {model.file}.")


def _check_definition(name: str, formula: Formula, model: Model, known: Collection[str], problems: Problems) -> None:
    if name in model.transitions:
        problems.add(formula.place, f"{name!r} is also under [transitions].", "Give each its own name.")
    for transition in model.transitions_in(formula):
        if transition not in known:
            cause = f"{transition!r} is a transition, which a definition cannot use."
            problems.add(formula.place, cause, f"Write its rate instead: {model.transitions[transition].rate.text}.")
    _check_known(formula, known, problems, ignore=model.transitions)


def _check_definitions_use_no_state(formula: Formula, model: Model, problems: Problems) -> None:
    """A parameter or an initial value is needed before there is any state."""
    for name in sorted(formula.names & model.named_expressions.keys()):
        behind = model.without_definitions(model.named_expressions[name].formula).names
        if states := sorted(behind & model.states.keys()):
            cause = f"{name!r} depends on states ({listed(states)}), and only parameters may stand here."
            problems.add(formula.place, cause, "Use a parameter that is a number, such as the population at the start.")


def _check_floors_use_no_state(formula: Formula, model: Model, problems: Problems) -> None:
    """Solvers stop at a jump only if its time is known beforehand, and a gradient would not see it."""
    if "floor" not in formula.text:
        return
    for floor in formula.expr.atoms(Floor):
        if states := sorted(names_in(model.expand(floor)) & model.states.keys()):
            cause = f"floor(...) depends on states ({listed(states)}), and may use only parameters and t."
            problems.add(formula.place, cause, "Write a rate that does not jump as a state changes.")


def _check_known(formula: Formula, known: Collection[str], problems: Problems, ignore: Collection[str] = ()) -> None:
    for name in sorted(name for name in formula.names if name not in known and name not in ignore):
        if len(problems) > _MOST_SUGGESTIONS:
            return
        cause = f"{name!r} is neither a number nor a defined name."
        problems.add(
            formula.place,
            cause,
            suggest(name, (split_name(each)[0] for each in known)) + " Or define it under [parameters].",
        )


def _check_no_circle(model: Model, problems: Problems) -> bool:
    formulas = named_formulas(model.parameters, model.named_expressions)
    try:
        TopologicalSorter({name: sorted(formula.names) for name, formula in formulas.items()}).prepare()
    except CycleError as error:
        circle = error.args[1]
        kind = "parameters" if model.named_expressions.keys().isdisjoint(circle) else "names"
        cause = f"these {kind} are defined in a circle: {' -> '.join(reversed(circle))}."
        problems.add(formulas[circle[0]].place, cause, "Give one of them a number.")
        return False
    return True
