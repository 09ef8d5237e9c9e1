"""Which parts of a model the usual kinds of data measure, judged by its structure and its words."""

from __future__ import annotations

import re

from simulators.language.expressions import Formula, names_in
from simulators.language.model import Model
from simulators.reproduction import NextGeneration


class ModelParts:
    def __init__(self, model: Model) -> None:
        self.model, self.spreading = model, NextGeneration(model)

    def measure(self, role: str) -> str | None:
        """Return the expression for "cases", "admissions", "beds" or "deaths", if the model has one."""
        transitions, spreading = self.model.transitions, self.spreading
        if role == "beds":
            return self.hospital or next(iter(spreading.infectious), None)
        if role == "admissions":
            names = self.entries(self.hospital) if self.hospital else []
        elif role == "deaths":
            names = [name for name in transitions if re.search("death|dying|die", name)]
            names = [name for name in names if not re.fullmatch(r"(natural_)?death_\w{1,3}|natural\w*", name)]
        else:
            first = next(iter(spreading.infectious), None)
            names = self.entries(first) if first else []
            names = names or [name for name in transitions if re.search("onset|infect|incid", name)][:1]
        if any(transitions[name].is_net for name in names):  # arrivals less departures, which no count of events is
            return None
        return " + ".join(names) if names and all(map(str.isidentifier, names)) else None

    @property
    def hospital(self) -> str | None:
        states = self.model.states
        return next((name for name in states if name == "H" or "hospital" in states[name].description), None)

    @property
    def population(self) -> str | None:
        named = [
            name
            for name, parameter in self.model.parameters.items()
            if name == "N" or parameter.description == "population"
        ]
        return next(iter(named), None)

    @property
    def immunity_parameter(self) -> str | None:
        """The one that sets how many start immune: as a share, or as a number beside a known population."""
        immune = [name for name, entry in self.model.states.items() if re.match("immune|recovered", entry.description)]
        names = [name for state in immune for name in self.starting_values(state) if name in self.model.parameters]
        return next((name for name in names if "immune" in name and (self.is_share(name) or self.population)), None)

    def driver_of(self, transitions: list[str], known: tuple[str, ...] = ("R_t", "R0", "beta", "b")) -> str | None:
        """Return a parameter that moves these transitions' rates and as few others as possible, or one ``known`` to."""
        rates = self.model.rates
        in_these = names_in(*(rates[name] for name in transitions)) & self.model.parameters.keys() - {self.population}
        other_rates = [rate for name, rate in rates.items() if name not in transitions]
        other_uses = {name: sum(name in names_in(rate) for rate in other_rates) for name in in_these}
        usable = [name for name in self.model.parameters if name in in_these and self.model.inputs[name] > 0]
        return min(usable, key=lambda name: (name not in known, other_uses[name]), default=None)

    def is_share(self, name: str) -> bool:
        """A share of people a day is a rate."""
        description = self.model.parameters[name].description
        return self.model.inputs[name] < 1 and "share" in description and not re.search(r"\b(a|per) day", description)

    def entries(self, state: str) -> list[str]:
        return [name for name, transition in self.model.transitions.items() if transition.change(state) > 0]

    def exits(self, state: str) -> list[str]:
        return [name for name, transition in self.model.transitions.items() if transition.change(state) < 0]

    def starting_values(self, state: str) -> list[str]:
        """Return the inputs that set how many start in a state."""
        if not isinstance(self.model.states[state].value, Formula):
            return [state]
        names = names_in(self.model.initial_expressions[state]) - names_in(*self.model.rates.values())
        return sorted(names & self.model.parameters.keys() - {self.population})
