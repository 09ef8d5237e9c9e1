"""A compartmental model: the one description that every kernel is generated from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.errors import Problems, listed, suggest
from simulators.language import display
from simulators.language.arrays.files import ArrayFromFile
from simulators.language.contact_checks import contact_warnings
from simulators.language.decision_parts import DecisionParts
from simulators.language.export.gillespy import to_gillespy2
from simulators.language.expressions import TIME, Formula, evaluate, evaluate_all, names_in
from simulators.language.outcome_warnings import outcome_warnings
from simulators.language.parts import (
    Control,
    Definition,
    ModelParts,
    Objective,
    Quantity,
    ReactionNetwork,
    Transition,
    named_formulas,
    without_empty,
    written_out,
)
from simulators.language.products import with_shared_products
from simulators.language.sbml_origin import SbmlOrigin
from simulators.language.sections import is_number
from simulators.language.strata.doubts import strata_warnings
from simulators.language.strata.expanding import expanded
from simulators.language.strata.names import Dimensions, name_for_users, split_name
from simulators.language.strata.stratification import Strata

DAYS_PER_UNIT = {"day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}
MODEL_FORMAT = 1

_MANY_STATES = 30
_LOWEST_NUMBER = -1e300
_HOW_TO_COUNT = "Give it a whole number, or add round = true to it in the model, or use the ODE."
_HOW_TO_MAKE_EVENTS = "Use the ODE, or write it as reactions or transitions whose rates are never below zero."


@dataclass(frozen=True)
class Model:
    """A checked model. Get one from :func:`epicalib.load_model`; vary it with :meth:`with_values`.

    ``named_expressions`` holds the file's [definitions]. The property :attr:`definitions` is another thing: the
    parameters that are expressions, which never use a state.

    In a model with ``strata`` or stages, the tables hold single elements, such as ``I[0-19]``, and single stages.
    ``readings`` has the arrays that came from files, with what there is to say of each. ``decision`` has its
    [outcomes], [economics] and [scenarios], as they were written. ``sbml`` is there if it was read from SBML.
    """

    name: str
    time_unit: str
    parameters: Mapping[str, Quantity]
    states: Mapping[str, Quantity]
    transitions: Mapping[str, Transition]
    controls: Mapping[str, Control]
    objective: Objective | None = None
    infected: tuple[str, ...] = ()
    description: str = ""
    file: str = field(default="model", compare=False)
    named_expressions: Mapping[str, Definition] = field(default_factory=dict)
    strata: Strata = field(default_factory=Strata, compare=False, repr=False)
    readings: Mapping[str, ArrayFromFile] = field(default_factory=dict, compare=False, repr=False)
    decision: DecisionParts = field(default_factory=DecisionParts, repr=False)
    sbml: SbmlOrigin | None = field(default=None, compare=False, repr=False)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Those from reading its files, and on contact matrices that disagree with the population as it now is."""
        warnings = self.sbml.warnings_in_use if self.sbml else []
        warnings += [warning for array in self.readings.values() for warning in array.warnings]
        judged = [name for name, array in self.readings.items() if array.is_doubted]
        warnings += strata_warnings(self.strata, self.transitions, self.rates)
        warnings += outcome_warnings(self, self._value_at_start, DAYS_PER_UNIT)
        return (*warnings, *contact_warnings(self.written, self.strata, self._value_at_start, judged))

    def _value_at_start(self, expr: sp.Expr) -> float:
        return float(evaluate(self.expand(expr), self._values_at_start))

    @cached_property
    def _values_at_start(self) -> dict[str, float]:
        return {**self.inputs, **self.initial_state(), TIME.name: 0.0}

    @property
    def parts(self) -> ModelParts:
        return ModelParts(**{part.name: getattr(self, part.name) for part in fields(ModelParts)})

    @cached_property
    def written(self) -> ModelParts:
        """The model as a file would have it, with whole arrays and states, and with its present values."""
        return self.strata.as_written(self.parts)

    def rewritten(self, written: ModelParts, dimensions: Dimensions | None = None) -> Model:
        """Return the model that is written so. Its names must be defined, and in no circle."""
        parts, strata = expanded(written, self.strata.dimensions if dimensions is None else dimensions, self.file)
        return replace(self, **vars(parts), strata=strata)

    @cached_property
    def inputs(self) -> dict[str, float]:
        """The plain numbers that kernels take as arguments: parameters, controls and initial states."""
        quantities = {**self.parameters, **self.states}
        numbers = {name: q.value for name, q in quantities.items() if not isinstance(q.value, Formula)}
        return numbers | {name: control.baseline for name, control in self.controls.items()}

    @property
    def constants(self) -> dict[str, float]:
        """The inputs that rates can name: all but the initial states."""
        return {name: value for name, value in self.inputs.items() if name not in self.states}

    @cached_property
    def definitions(self) -> dict[str, sp.Expr]:
        """Each parameter that is an expression, written in inputs and ``t`` alone."""
        return {symbol.name: expr for symbol, expr in self._expansions.items() if symbol.name in self.parameters}

    def expand(self, expr: sp.Expr) -> sp.Expr:
        """Replace each definition, and each parameter that is an expression, by what it stands for."""
        expanded = expr.xreplace(self._expansions)
        if not self.signed_states:
            return expanded
        # Kernels keep a bare state above zero under a power such as x^n, which would be wrong for a signed one.
        powers = [power for power in expanded.atoms(sp.Pow) if not power.exp.is_Number and power.base.is_Symbol]
        signed = [power for power in powers if power.base.name in self.signed_states]
        return expanded.xreplace({power: sp.Max(power.base, _LOWEST_NUMBER) ** power.exp for power in signed})

    def without_definitions(self, formula: Formula) -> Formula:
        """Return a formula with the same text, whose ``expr`` and ``names`` have each definition written out."""
        if formula.names.isdisjoint(self.named_expressions):
            return formula
        expr = formula.expr.xreplace(self._written_out_definitions)
        return replace(formula, expr=expr, names=formula.names.difference(self.named_expressions) | names_in(expr))

    @cached_property
    def _expansions(self) -> dict[sp.Symbol, sp.Expr]:
        return written_out(named_formulas(self.parameters, self.named_expressions))

    @cached_property
    def _written_out_definitions(self) -> dict[sp.Symbol, sp.Expr]:
        return written_out(named_formulas({}, self.named_expressions))

    def expand_flows(self, formula: Formula) -> sp.Expr:
        """Like :meth:`expand`, and a transition's name stands for its rate."""
        flows = {sp.Symbol(name): self.rates[name] for name in self.transitions_in(formula)}
        return self.expand(formula.expr.xreplace(flows))

    def transitions_in(self, formula: Formula) -> list[str]:
        return [name for name in self.transitions if name in formula.names]

    @cached_property
    def rates(self) -> dict[str, sp.Expr]:
        """Each transition's rate in states, inputs and ``t``."""
        rates = [self.expand(transition.rate.expr) for transition in self.transitions.values()]
        if len(self.states) > _MANY_STATES and not self.strata.dimensions:
            rates = with_shared_products(rates)
        return dict(zip(self.transitions, rates, strict=True))

    @cached_property
    def initial_expressions(self) -> dict[str, sp.Expr]:
        """Each initial value in inputs and ``t``. Here a state's own name stands for its initial number."""
        return {
            name: self.expand(q.value.expr) if isinstance(q.value, Formula) else sp.Symbol(name)
            for name, q in self.states.items()
        }

    @cached_property
    def stoichiometry(self) -> NDArray[np.int64]:
        """The change in each state (columns) at each transition (rows)."""
        columns = {state: column for column, state in enumerate(self.states)}
        changes = np.zeros((len(self.transitions), len(self.states)), dtype=np.int64)
        for row, transition in enumerate(self.transitions.values()):
            for state in (*transition.consumes, *transition.produces):
                changes[row, columns[state]] = transition.change(state)
        return changes

    @property
    def adjustable_names(self) -> list[str]:
        return [*self.parameters, *self.states, *self.controls]

    @property
    def exact_baselines(self) -> dict[sp.Symbol, sp.Rational]:
        """Each control's baseline as a fraction, so that terms which it cancels vanish."""
        return {sp.Symbol(name): sp.Rational(repr(float(control.baseline))) for name, control in self.controls.items()}

    def initial_state(self, time: float = 0.0) -> dict[str, float]:
        """Return each state's value at the start, for a simulation that starts at ``time``."""
        values = {**self.inputs, TIME.name: time}
        return {name: float(evaluate(expr, values)) for name, expr in self.initial_expressions.items()}

    @property
    def net_flows(self) -> list[str]:
        """The transitions that are terms of the ODE, and not events."""
        return [name for name, transition in self.transitions.items() if transition.is_net]

    @cached_property
    def signed_states(self) -> list[str]:
        return [name for name, state in self.states.items() if state.is_signed]

    @property
    def has_chain(self) -> bool:
        return not (self.net_flows or self.signed_states)

    def require_chain(self) -> None:
        """Refuse each part that has a meaning in the ODE alone."""
        problems = Problems()
        for name in self.net_flows:
            transition = self.transitions[name]
            origin = f" ({transition.description})" if transition.description else ""
            cause = f"{name!r}{origin} is a net flow and not an event, so the model has no Markov chain."
            problems.add(transition.rate.place, cause, _HOW_TO_MAKE_EVENTS)
        for name in () if self.net_flows else self.signed_states:
            cause = f"{name!r} is signed and counts nobody, so the model has no Markov chain."
            problems.add(self.states[name].place, cause, "Use the ODE.")
        problems.raise_if_any()

    def whole_initial_state(self, time: float = 0.0) -> NDArray:
        """Return the initial state, which a Markov chain needs in whole individuals."""
        self.require_chain()
        problems, initial = Problems(), self.initial_state(time)
        carried = 0.0  # what one state loses to rounding goes to the next, so that their total is kept
        for name, state in self.states.items():
            if state.is_rounded:
                wanted = initial[name] + carried
                initial[name] = max(0, math.floor(wanted + 0.5))
                carried = wanted - initial[name]
        for name, value in initial.items():
            if abs(value - round(value)) > 1e-12 * max(1.0, value) or value > 2**53:
                shown = name_for_users(name)
                cause = f"the initial state {shown} is {value:.12g}, but a Markov chain counts whole individuals."
                problems.add(self.states[name].place, cause, _HOW_TO_COUNT)
        problems.raise_if_any()
        return np.round(list(initial.values()))

    def with_values(self, values: Mapping[str, Any] | None, place: str = "values") -> Model:
        """Return a copy with other numbers for parameters, initial states or controls' baselines.

        An array takes one number for all its levels, or nested lists. An element may be named, as in ``N[0-19]``.
        """
        problems = Problems()
        changed = self
        if values and (steady := self.strata.steady_values(values)):
            changed = self.rewritten(self.strata.with_initial_values(self.written, steady))
            values = {name: value for name, value in values.items() if name not in steady}
        if values:
            changed = changed._with_numbers(self.strata.single_values(values, place, problems), place, problems)
        problems.raise_if_any()
        changed.check_values(problems)
        problems.raise_if_any()
        return changed

    def _with_numbers(self, values: Mapping[str, Any], place: str, problems: Problems) -> Model:
        parameters, states, controls = dict(self.parameters), dict(self.states), dict(self.controls)
        matrix_entries = {}
        for name, value in values.items():
            here, is_entry = f"{place} {name}", split_name(name)[0] in self.strata.arrays.matrices
            if name in self.named_expressions:
                problems.add(here, *definition_refusal(self, name))
            elif not (is_entry or name in parameters or name in states or name in controls):
                cause = f"{self.file} has no parameter, state or control {name!r}."
                problems.add(
                    here, cause, suggest(name, [*self.written.quantities, *self.strata.shown(self.adjustable_names)])
                )
            elif not is_number(value):
                problems.add(here, f"{value!r} is not a number.", "Give a finite number, such as 0.5.")
            elif is_entry and name not in parameters:
                matrix_entries[name] = float(value)
            elif name not in controls:
                table = parameters if name in parameters else states
                table[name] = replace(table[name], value=float(value), place=here)
            elif controls[name].lower <= value <= controls[name].upper:
                controls[name] = replace(controls[name], baseline=float(value))
            else:
                bounds = f"{controls[name].lower:g} to {controls[name].upper:g}"
                problems.add(here, f"{value:g} is outside this control's bounds.", f"Give a value from {bounds}.")
        model = replace(self, parameters=parameters, states=states, controls=controls)
        if not matrix_entries:
            return model
        return model.rewritten(self.strata.with_matrix_entries(model.written, matrix_entries))

    def check_values(self, problems: Problems) -> None:
        """Note initial states below zero, and parameters or states that come out as no number."""
        values = {**self.inputs, TIME.name: 0.0}
        for share in self.strata.arrays.shares:
            if not share.allows(value := float(evaluate(self.expand(share.formula.expr), values))):
                problems.add(share.formula.place, f"the share {share.formula.text!r} is {value:g}.", share.remedy)
        exprs = {**self.definitions, **self.initial_expressions}
        for (name, expr), value in zip(exprs.items(), map(float, evaluate_all(exprs.values(), values)), strict=True):
            if math.isfinite(value) and (value >= 0 or name not in self.states or self.states[name].is_signed):
                continue
            quantity = self.states.get(name) or self.parameters[name]
            used = [f"{known} = {values[known]:g}" for known in sorted(map(str, expr.free_symbols)) if known != name]
            how = f" ({quantity.value.text}, with {listed(used)})" if isinstance(quantity.value, Formula) else ""
            if not math.isfinite(value):
                problems.add(
                    quantity.place,
                    f"{name_for_users(name)} is not a number{how}.",
                    "Look for a division by zero or a root.",
                )
            else:
                cause = f"the initial state {name_for_users(name)} is negative: {value:g}{how}."
                problems.add(quantity.place, cause, "A state starts at zero or above. Correct the values behind it.")

    def to_gillespy2(self) -> Any:
        """Return the chain as a ``gillespy2.Model``. Its species ``x0``, ``x1`` ... are the states, in order."""
        return to_gillespy2(reaction_network(self))

    def to_dict(self) -> dict[str, Any]:
        """Return the content of a model file that gives this model, with nothing left to extend."""
        entries = {
            "format": MODEL_FORMAT,
            "name": self.name,
            "description": self.description,
            "time_unit": self.time_unit,
            "strata": {dimension: list(levels) for dimension, levels in self.strata.dimensions.items()},
            **self.written.to_dict(),
            **self.decision.to_dict(),
        }
        return without_empty(entries)

    def _repr_html_(self) -> str:
        written = self.written
        sections = [
            display.heading(self.name, self.time_unit, self.description),
            display.strata_table(self.strata.dimensions),
            display.transitions_table(written.transitions),
            display.definitions_table(written.named_expressions),
            display.quantities_table("State", written.states),
            display.quantities_table("Parameter", written.parameters),
            display.controls_table(written.controls),
            display.objective_sentence(written.objective),
        ]
        return f"<div>{''.join(sections)}</div>"


def reaction_network(model: Model) -> ReactionNetwork:
    """Return the model's Markov chain with its rates written out, and with its controls at their baselines."""
    transitions = {}
    for name, transition in model.transitions.items():
        rate = model.rates[name]
        written_out = replace(transition.rate, expr=rate, names=frozenset(names_in(rate) - {TIME.name}))
        transitions[name] = replace(transition, rate=written_out)
    counts = dict(zip(model.states, map(int, model.whole_initial_state()), strict=True))
    places = {name: state.place for name, state in model.states.items()}
    return ReactionNetwork(counts, transitions, model.constants, places)


def definition_refusal(model: Model, name: str) -> tuple[str, str]:
    """Return the cause and the remedy for an attempt to set, vary or estimate a definition."""
    formula = model.named_expressions[name].formula
    cause = f"{name!r} is a definition in {model.file} ({formula.text}), so it has no value of its own."
    if behind := sorted(model.without_definitions(formula).names & {*model.parameters, *model.controls}):
        return cause, f"Use one of those that it is made from: {listed(behind)}."
    return cause, "To give it a value, make it a number under [parameters] in the model file."
