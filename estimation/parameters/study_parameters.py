"""What a study says of its model's parameters and initial states, as far as it has been read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from estimation.parameters.block import Declaration, ParameterBlock, Value, VaryingBlock
from estimation.parameters.pooled_levels import PooledLevel, TypicalLevel
from estimation.parameters.priors import Prior
from estimation.reading.times import Clock
from simulators.errors import InputError
from simulators.language.expressions import Formula
from simulators.language.model import Model, Quantity
from simulators.language.sections import Section
from simulators.language.strata.names import split_name


@dataclass
class StudyParameters:
    """``model`` holds the study's numbers and ties, and each estimated parameter at its prior's median.

    Attributes
    ----------
    parts
        The new parameters that a varying one is written in.
    pending
        By kind and name, the entries that need the data or their dates: "varying", "driver", "lookup" and "auto".
    spreads
        For each pooled parameter, its sd between regions.
    pools
        The typical value of each parameter that is pooled over levels. It and its members are among the ``priors``.
    read_from_files
        For each array that came from a file, an entry that gives its numbers outright.
    """

    model: Model
    priors: dict[str, Prior] = field(default_factory=dict)
    varying: dict[str, VaryingBlock] = field(default_factory=dict)
    fixed: set[str] = field(default_factory=set)
    parts: dict[str, list[str]] = field(default_factory=dict)
    pending: dict[tuple[str, str], Section] = field(default_factory=dict)
    spreads: dict[str, float | Prior] = field(default_factory=dict)
    pools: list[TypicalLevel] = field(default_factory=list)
    read_from_files: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def estimated_curves(self) -> list[str]:
        """The names of the rates, such as random walks, whose value at each time is unknown."""
        return [name for name, block in self.varying.items() if block.is_curve]

    @property
    def prefers_filter(self) -> bool:
        return any(block.prefers_filter for block in self.varying.values())

    def fix(self, values: Mapping[str, float]) -> None:
        """Fix parameters at the ``values`` that the caller gave, whatever the study says of them."""
        self.model = self.model.with_values(values, "values")
        gone = self.replaced_by(values)
        for table in (self.priors, self.varying, self.spreads):
            for name in gone & table.keys():
                del table[name]
        self.pending = {key: entry for key, entry in self.pending.items() if key[1] not in gone}
        self.fixed |= {element for name in values for element in self.model.strata.elements(name)}

    def replaced_by(self, values: Mapping[str, Any]) -> set[str]:
        """Return the names of which the study no longer has a say: these, their elements and their parts."""
        elements, gone = self.model.strata.elements, set[str]()
        waiting = set(values)
        while waiting:
            names = {*waiting, *(element for name in waiting for element in elements(name))}
            gone |= names
            waiting = {part for name in names for part in self.parts.get(name, ())} - gone
        return gone

    def scalars_and_pools(self) -> tuple[dict[str, Prior], list[ParameterBlock]]:
        """Return the priors of those that stand alone, and the blocks of those that are pooled over levels."""
        priors, blocks = dict(self.priors), list[ParameterBlock]()
        for pool in self.pools:
            members = tuple(name for name in pool.members if priors.pop(name, None) is not None)
            prior = priors.pop(pool.name, None)
            if members and prior is None:
                cause = f"{pool.name} is the centre of the pooled {pool.array}, and needs a prior."
                raise InputError.at(self.model.parameters[pool.name].place, cause, "Give it a narrow one, or none.")
            if members and prior is not None:
                typical = replace(pool, prior=prior, members=members)
                quantities = {**self.model.parameters, **self.model.states}
                blocks += [typical, *(PooledLevel(name, quantities[name].description, typical) for name in members)]
        return priors, blocks

    def waiting(self, kind: str) -> dict[str, Section]:
        return {name: entry for (entry_kind, name), entry in self.pending.items() if entry_kind == kind}

    def settle_dates(self, clock: Clock) -> None:
        for name, entry in self.waiting("varying").items():
            for part, time in self.varying[name].dated_parts(entry, clock).items():
                self.set_value(part, time)

    def put(self, name: str, value: Value, description: str, place: str) -> None:
        self.priors.pop(name, None)
        if isinstance(value, Prior):
            self.priors[name], value = value, value.median
        known, quantity = self.quantity(name), Quantity(value, description, place)
        if known is not None and split_name(name)[0] == name and (known.by or known.stages > 1):
            quantity = replace(known, value=value, description=description, place=place, level_values=None)
        self.put_quantity(name, quantity)

    def put_quantity(self, name: str, quantity: Quantity) -> None:
        if self.is_state(name):
            self.model = replace(self.model, states={**self.model.states, name: quantity})
        else:
            self.model = replace(self.model, parameters={**self.model.parameters, name: quantity})

    def is_state(self, name: str) -> bool:
        return name in self.model.states or split_name(name)[0] in self.model.states

    def quantity(self, name: str) -> Quantity | None:
        return self.model.states.get(name) or self.model.parameters.get(name)

    def set_value(self, name: str, value: float | Prior) -> None:
        if name in self.model.strata.arrays.steady and not isinstance(value, Prior):
            self.model = self.model.with_values({name: value})
            return
        name = self.model.strata.parts(name)[0]
        known = self.quantity(name)
        assert known is not None
        self.put(name, value, known.description, known.place)

    def declare(self, entry: Section, declaration: Declaration) -> None:
        name, before = declaration.block.name, self.quantity(declaration.block.name)
        # A results folder's model is already written in the parts.
        earlier_parts = before.value.names if before and isinstance(before.value, Formula) else ()
        for part, (value, description) in declaration.parts.items():
            if part in (*self.model.adjustable_names, *self.model.named_expressions) and part not in earlier_parts:
                entry.complain(None, f"this needs the name {part!r}, which the model has in use.", "Rename that one.")
            self.put(part, value, description, entry.place())
        self.varying[name], self.parts[name] = declaration.block, list(declaration.parts)
        self.pending["varying", name] = entry
