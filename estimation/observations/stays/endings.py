"""The states that a stay is in, and the ways in which it ends."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.multistate.chain import GONE, PersonChain, person_chain, written_names
from estimation.observations.stays.stays import CENSORED
from simulators.errors import InputError, listed, suggest
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.sections import Section
from simulators.reading.columns import Column

_UNKNOWN = -2


class Endings:
    """Reads the keys ``state``, ``transitions`` and ``censored``, and notes each mistake in the ``section``.

    Attributes
    ----------
    ways
        Each way to end, as the transitions of which it is one. A stay's outcome is an index among these.
    """

    def __init__(self, section: Section, model: Model, dimensions: Sequence[str]) -> None:
        self._section, self._dimensions = section, dimensions
        if section.require("state", '"H"') and section.data["state"] == []:
            section.complain("state", "the list has no state.", 'Write "H", or ["ward", "icu"].')
        self.states = section.choices("state", written_names(model, model.states), "a state")
        self._chain: PersonChain | None = None
        if self.states:
            with section.problems.collecting():
                whole = person_chain(model, self.states, dimensions, section.place("state"))
                self._chain = whole.within(whole.states_named(self.states))
        self._by_outcome = self._read_transitions(model)
        self.ways = list(dict.fromkeys(self._by_outcome.values()))

    @property
    def label(self) -> str:
        return " or ".join(self.states)

    @property
    def known_outcomes(self) -> list[str]:
        return [*(key.strip() for key in self._section.table("transitions").data), *self._censored()]

    def outcomes(self, column: Column) -> NDArray:
        for value in set(self._censored()) & self._by_outcome.keys():
            self._section.complain("censored", f"{value!r} is under 'transitions' too.", "Keep it in one of the lists.")
        known = self.known_outcomes
        remedy = "Add it to 'transitions', or to 'censored' if the stay's end was not seen. "
        meanings = dict.fromkeys(known, CENSORED) | {
            text: self.ways.index(way) for text, way in self._by_outcome.items()
        }
        outcomes = column.meanings(meanings, _UNKNOWN)
        column.refuse(
            column.first_of_each(outcomes == _UNKNOWN),
            "the outcome {} is in neither list.",
            lambda text: remedy + suggest(text, filter(None, known)),
        )
        return outcomes.astype(int)

    def chain(self, model: Model, warnings: list[str]) -> PersonChain:
        """Return the chain of the stay's states, with the moves on which the likelihood depends.

        A way out that the file does not record is censoring, and says nothing if it is as fast from every state.
        """
        assert self._chain is not None
        chain = self._chain.with_hazards(model)
        recorded = chain.moves_named(name for way in self.ways for name in way)
        unrecorded = ~recorded & (chain.targets == GONE)
        kept = recorded | np.array(chain.active)
        if _is_even(chain, unrecorded):
            kept &= ~unrecorded
        for name in dict.fromkeys(move.transition for move in chain.moves):
            unrecorded_moves = unrecorded & chain.moves_named([name])
            if _is_even(chain, unrecorded_moves):
                kept &= ~unrecorded_moves
        if lost := dict.fromkeys(chain.moves[i].transition for i in np.flatnonzero(kept & unrecorded)):
            warnings.append(
                f"No outcome of the stays in {self.label} is {listed(lost)}, so everyone in the file seems to escape "
                "it, and rates may be biased. If a censored outcome is that, move it to 'transitions'."
            )
        return chain.with_moves(kept).by(self._dimensions, self._section.place("state"))

    def made(self, chain: PersonChain) -> NDArray:
        """Return as [way, move] whether the move ends a stay in that way. A last row, for CENSORED, has none."""
        are_exits = np.array([not move.is_progress for move in chain.moves])
        return np.array([*(chain.moves_named(way) & are_exits for way in self.ways), np.zeros_like(are_exits)])

    def check_hazards(self, chain: PersonChain, varying: Collection[str], has_calendar: bool) -> None:
        """Stays tell of a rate only if it is the same for each patient, however many others there are."""
        for move in chain.moves:
            names, name = names_in(*move.hazards), move.transition
            if names & chain.model.states.keys():
                state = self.label if len(self.states) == 1 else chain.states[move.source]
                cause = f"the rate of {name!r} is not {state} times something free of the states."
                remedy = "List its outcome under 'censored', or fit it with a series."
                if len(chain.states) > 1:
                    remedy = "Write it as a rate per person, or fit the model without these stays."
                self._section.complain("transitions", cause, remedy)
            elif not has_calendar and not names.isdisjoint(varying):
                cause = f"the rate of {name!r} changes with time, but durations do not say when each stay was."
                self._section.complain("duration", cause, "Add 'enter', the column of admission dates.")

    def _censored(self) -> list[str]:
        stated = self._section.data.get("censored", [])
        return [str(value).strip() for value in (stated if isinstance(stated, list) else [stated])]

    def _read_transitions(self, model: Model) -> dict[str, tuple[str, ...]]:
        """Return the transitions that each outcome stands for."""
        section, table = self._section, self._section.table("transitions")
        if section.require("transitions", '{ died = "hospital_death", recovered = "discharge" }') and not table.data:
            section.complain("transitions", "no outcome is given a transition.", 'Write { died = "hospital_death" }.')
        by_outcome = {}
        for outcome, given in table.data.items():
            if given == []:
                table.complain(outcome, "the list has no transition.", "Name one, or move the outcome to 'censored'.")
            names = table.choices(outcome, written_names(model, model.transitions), "a transition")
            if names and self._chain is not None:
                by_outcome[outcome.strip()] = tuple(names)
                with section.problems.collecting():
                    self._check_way_out(names, self._chain, table.place(outcome))
        return by_outcome

    def _check_way_out(self, names: list[str], chain: PersonChain, place: str) -> None:
        transitions = chain.model.transitions
        takes_one = [
            all(not part or min(map(transitions[part].change, transitions[part].consumes)) == -1 for part in move.parts)
            for move in chain.moves
        ]
        leaving = chain.with_moves(takes_one)
        for name in names:
            if not leaving.moves_named([name]).any():
                remedy = suggest(name, dict.fromkeys(move.transition for move in leaving.moves))
                raise InputError.at(place, f"{name!r} does not take one individual from {self.label}.", remedy)


def _is_even(chain: PersonChain, chosen: NDArray) -> bool:
    """Whether the ``chosen`` moves add up to the same rate from every state."""
    for stratum in range(len(chain.strata)):
        totals = [sp.S.Zero] * len(chain.states)
        for i in np.flatnonzero(chosen):
            totals[chain.moves[i].source] += chain.moves[i].hazards[stratum]
        if len(set(totals)) > 1:
            return False
    return True
