"""Choosing the column for cases, admissions, beds and deaths; or the question to ask where two readings remain."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimation.drafting import column_values
from estimation.drafting.candidates import FORM_TEXTS, Candidate, Columns, Form
from estimation.drafting.column_names import ROLES, ColumnName
from estimation.drafting.rivals import best_of
from simulators.errors import Problem, listed

NO_COLUMN = "none"
MEANINGS = {
    "cases": "new reported cases",
    "admissions": "new admissions",
    "beds": "beds in use",
    "deaths": "new deaths",
}

_MOST_OFFERED = 20
_LONGEST_RISE_OF_BEDS = 90  # days


@dataclass(frozen=True)
class Pick:
    """The column for a role, and the reason. With no ``column``, each row is one event."""

    column: Candidate | None
    why: str


@dataclass
class Choice:
    """``left_out`` gives the reason for each column that a reader might have expected to be used."""

    picks: dict[str, Pick] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    questions: list[Problem] = field(default_factory=list)

    def left_out_text(self) -> str:
        """Columns that share a reason are named together."""
        by_reason: dict[str, list[str]] = {}
        for header, why in self.left_out.items():
            by_reason.setdefault(why, []).append(header)
        return "; ".join(f"{listed(headers)} ({why})" for why, headers in by_reason.items())


def _argument(role: str, header: str) -> str:
    """Return the argument that picks a column, as it is written in Python."""
    return f"`{role}={json.dumps(header, ensure_ascii=False)}`"


class Chooser:
    """Chooses among a table's columns.

    Parameters
    ----------
    labels
        Texts that may say what an unnamed column counts, the most telling first: the ``where`` values, the file's name.
    roles
        Those that the model can measure. No question is asked about another.
    """

    def __init__(self, file: str, columns: Columns, labels: Sequence[str], roles: Sequence[str]) -> None:
        self.file, self.columns, self.roles = file, columns, roles
        self.labels = [ColumnName(label) for label in labels]
        self.choice = Choice()
        names = [*self.labels, *(candidate.name for candidate in columns.candidates)]
        self.is_about_hospital = any(name.says_hospital for name in names)

    def choose(self, given: Mapping[str, Candidate | None]) -> Choice:
        """``given`` has the user's column for some roles, or None for a role that is to be left out."""
        choice = self.choice
        choice.picks = {role: Pick(column, "as you asked") for role, column in given.items() if column}
        usable = [candidate for candidate in self.columns.candidates if self._is_usable(candidate, given)]
        named = [candidate for candidate in usable if self._roles_of(candidate)]
        unnamed = [candidate for candidate in usable if candidate not in named]
        if unnamed and all(candidate.name.is_vague and candidate.name.says_intensive_care for candidate in named):
            named, unnamed = [], usable  # the whole may be among the others
        if self._is_line_list(usable) and not choice.picks:
            role = next((name.roles[0] for name in self.labels if name.roles and name.roles != ("beds",)), "cases")
            choice.picks[role] = Pick(None, "each row is one event")
            return choice
        self._choose_named(named, given)
        self._prefer_counts(unnamed, given)
        self._drop_lesser_series(given)
        if not choice.picks and not choice.questions:
            self._choose_unnamed(unnamed, given)
        elif "cases" not in choice.picks and not given:
            self._leave_out_unnamed(unnamed)
        for name in self.columns.unreadable:
            if name.roles and not name.why_not_a_series():
                choice.doubts.append(
                    f"{name.text!r} is left out, as many cells are no numbers. "
                    'Name their mark: `keys={"missing": "MARK"}`.'
                )
        choice.picks = {role: choice.picks[role] for role in ROLES if role in choice.picks}
        return choice

    def _leave_out_unnamed(self, unnamed: list[Candidate]) -> None:
        counts = best_of([column for column in unnamed if column.form == Form.COUNT], "cases")
        picked = [pick.column for pick in self.choice.picks.values()]
        headers = [count.header for count in counts if all(count is not column for column in picked)]
        if len(headers) == 1:
            why = f"its name does not say what it counts; if it holds cases, add {_argument('cases', headers[0])}"
        else:
            why = f"their names do not say what they count; if one holds cases, add {_argument('cases', 'COLUMN')}"
        self.choice.left_out |= dict.fromkeys(headers, why)

    def choose_role(self, column: Candidate, given: Mapping[str, Candidate | None]) -> Choice:
        """Decide what one column holds, by its own name or else by the labels around it."""
        name = next((name for name in (column.name, *self.labels) if name.roles), ColumnName("cases"))
        roles = [role for role in name.roles if role not in given]
        if len(roles) == 2:
            role, open_roles = self._hospital_role(column, name), roles
        else:
            role, open_roles = next(iter(roles), None), [role for role in ROLES if role not in given]
        if role is None:
            self._ask_role(column, open_roles)
        elif name is column.name:
            self.choice.picks[role] = Pick(column, "by its name")
        else:
            self.choice.picks[role] = Pick(column, f"a guess, from {name.text!r}" if name in self.labels else "a guess")
        return self.choice

    def _is_usable(self, candidate: Candidate, given: Mapping[str, Candidate | None]) -> bool:
        if candidate in given.values():
            return False
        objection = candidate.objection
        if self._roles_of(candidate) == ("cases",) and candidate.name.says_present:
            objection = objection or "the cases that are still ill, not the new ones"
        if objection and candidate.name.roles:
            self.choice.left_out[candidate.header] = objection
        return objection is None

    def _roles_of(self, candidate: Candidate) -> tuple[str, ...]:
        if candidate.name.roles == ("cases",) and candidate.name.has("aktuell") and self.is_about_hospital:
            return ("beds",)  # a hospital's present cases
        return candidate.name.roles

    def _is_line_list(self, usable: list[Candidate]) -> bool:
        """Groups have a row each for every date, while a line list has any number, and no column of counts."""
        sizes = self.columns.rows_a_time
        if sizes.max() == 1:
            return not self.columns.candidates or (not usable and self._has_only_labels())
        counts = [
            candidate
            for candidate in usable
            if (candidate.name.roles or candidate.name.says_count)
            and (not candidate.is_flag or candidate.name.says_count or candidate.name.has("cases"))
        ]
        return not counts and (not usable or bool(np.mean(sizes == sizes.max()) <= 0.6))

    def _has_only_labels(self) -> bool:
        return all(candidate.objection == "a code or a label" for candidate in self.columns.candidates)

    def _choose_named(self, named: list[Candidate], given: Mapping[str, Candidate | None]) -> None:
        by_role = {role: [column for column in named if self._roles_of(column) == (role,)] for role in ROLES}
        reasons = dict.fromkeys(named, "by its name")
        undecided = [candidate for candidate in named if len(self._roles_of(candidate)) == 2]
        clearer = [candidate for candidate in named if not candidate.name.is_vague]
        if clearer or self.choice.picks:
            for candidate in [candidate for candidate in undecided if candidate.name.is_vague]:
                if candidate.name.says_intensive_care or not self.is_about_hospital:
                    undecided.remove(candidate)
                    self.choice.left_out[candidate.header] = "not clearly all those in hospital"
        for candidate in best_of(undecided, "beds"):
            if role := self._settle_hospital_column(candidate, by_role, given):
                by_role[role].append(candidate)
                reasons[candidate] = _HOSPITAL_REASONS[role] if self._moves_like(candidate) == role else "by its name"
        for role in ROLES:
            if role in given or not by_role[role]:
                continue
            best = best_of(by_role[role], role)
            if len(best) == 1 or role not in self.roles:
                self.choice.picks[role] = Pick(best[0], reasons[best[0]])
                self._doubt(role, best[0], by_role[role])
            elif best[0].form == Form.COUNT or not any(candidate.form == Form.COUNT for candidate in named):
                self._ask_column(role, best, can_go_without=sum(map(bool, by_role.values())) + len(given) > 1)

    def _settle_hospital_column(
        self, candidate: Candidate, by_role: Mapping[str, list[Candidate]], given: Mapping[str, Candidate | None]
    ) -> str | None:
        """Return whether a column such as "hospitalised" holds admissions or beds. None leaves it out, or asks."""
        if given.get("admissions") or given.get("beds") or ("admissions" in given and "beds" in given):
            # The user has answered for the hospital, so nothing more is asked.
            return self._hospital_role(candidate, candidate.name)
        taken = {}
        for role in ("admissions", "beds"):
            plain = [
                column
                for column in by_role[role]
                if column.form == Form.COUNT and column.name.qualifiers <= candidate.name.qualifiers
            ]
            if plain:
                taken[role] = plain[0]
        if len(taken) == 2:
            return None
        if settled := self._hospital_role(candidate, candidate.name):
            return settled
        if candidate.is_running_total and "admissions" in taken:
            if column_values.agree(candidate.per_period, taken["admissions"].values):
                return None
        elif "admissions" in taken and column_values.holds(candidate.values, taken["admissions"].per_period):
            return "beds"
        if "beds" in taken and column_values.holds(taken["beds"].values, candidate.values):
            return "admissions"
        open_roles = [role for role in ("admissions", "beds") if role not in given]
        is_worth_asking = candidate.form == Form.COUNT or not any(by_role.values())
        if is_worth_asking and len(open_roles) == 2:
            self._ask_role(candidate, ["cases", *open_roles] if candidate.name.is_vague else open_roles)
        elif is_worth_asking:
            self.choice.left_out[candidate.header] = "either admissions or beds"
        return None

    def _hospital_role(self, candidate: Candidate, name: ColumnName) -> str | None:
        by_values, by_name = self._moves_like(candidate), name.usual_role
        if name.is_vague and not self.is_about_hospital:
            return "beds" if by_values == "beds" else None
        if by_values and by_name and by_values != by_name:
            return None
        return by_values or by_name

    def _moves_like(self, candidate: Candidate) -> str | None:
        if candidate.form != Form.COUNT or not self.columns.is_daily:
            return None
        if candidate.is_running_total:  # beds rise too, but not for so long
            return "admissions" if np.sum(~np.isnan(candidate.values)) > _LONGEST_RISE_OF_BEDS else None
        role = column_values.moves_like(candidate.values)
        cases = [
            column
            for column in self.columns.candidates
            if column.name.roles == ("cases",) and column.form == Form.COUNT
        ]
        cases = [column for column in cases if not column.objection and not column.name.says_present]
        if role == "beds" and cases and all(column_values.moves_like(column.per_period) == "beds" for column in cases):
            return None  # where even the cases are smooth, smoothness shows nothing
        if (
            role == "admissions"
            and cases
            and all(np.nansum(candidate.values) > np.nansum(column.per_period) for column in cases)
        ):
            return None  # more admissions than cases
        return role

    def _choose_unnamed(self, unnamed: list[Candidate], given: Mapping[str, Candidate | None]) -> None:
        best = best_of([candidate for candidate in unnamed if candidate.form != Form.PERCENTAGE], "cases")
        if len(best) == 1:
            self.choose_role(best[0], given)
            return
        hinted = next((name.roles for name in self.labels if name.roles), ())
        role = next((role for role in (*hinted, *ROLES) if role not in given), "cases")
        if best:
            rivals = [candidate for candidate in unnamed if candidate.form == best[0].form]
            self._ask_column(role, rivals, can_go_without=False, is_role_known=len(hinted) == 1)
            return
        cause = "no column seems to hold counts of cases, admissions, beds or deaths."
        offers = [(_argument(role, column.header), self._describe(column)) for column in self.columns.candidates]
        remedy = _offer("If one does, name it:", offers) if offers else "Add a column of counts."
        self.choice.questions.append(Problem(self.file, cause, remedy))

    def _prefer_counts(self, unnamed: list[Candidate], given: Mapping[str, Candidate | None]) -> None:
        """Replace a rate by the column that it was worked out from, though only the rate's name says what they are."""
        for role, pick in list(self.choice.picks.items()):
            if role in given or pick.column is None or pick.column.form < Form.ESTIMATE:
                continue
            for candidate in unnamed:
                if candidate.form == Form.COUNT and column_values.are_proportional(
                    candidate.values, pick.column.values
                ):
                    self.choice.picks[role] = Pick(candidate, f"it is the count behind {pick.column.header}")
                    break

    def _drop_lesser_series(self, given: Mapping[str, Candidate | None]) -> None:
        """Leave out a series that is a mere stand-in, if a better one is there. Fitting both would distort the fit."""
        picks = self.choice.picks
        flaws = {role: _flaw(pick.column) for role, pick in picks.items() if pick.column and role not in given}
        is_any_sound = bool(self.choice.questions) or any(not flaws.get(role) for role in picks)
        for role, flaw in flaws.items():
            column = picks[role].column
            assert column is not None
            # The cases set the scale of the rest, and beds in intensive care will do if they are the only beds.
            is_needed = role == "cases" and column.form == Form.ROLLING_SUM
            if column.form == Form.COUNT and column.name.says_intensive_care:
                is_needed = all(flaws.get(kind) for kind in ("admissions", "beds") if kind in picks)
            if column.form == Form.PERCENTAGE or (flaw and is_any_sound and not is_needed):
                del picks[role]
                self.choice.left_out[column.header] = f"{flaw}; to fit it, add {_argument(role, column.header)}"

    def _doubt(self, role: str, chosen: Candidate, rivals: list[Candidate]) -> None:
        others = [rival for rival in rivals if rival is not chosen]
        for rival in others:
            self.choice.left_out[rival.header] = FORM_TEXTS.get(rival.form, f"a part or a variant of {chosen.header}")
        unconfirmed = [rival.header for rival in others if rival.name.says_unconfirmed]
        if unconfirmed and chosen.name.has("confirmed"):
            self.choice.doubts.append(
                f"{chosen.header!r} is taken for {role}, and {listed(map(repr, unconfirmed))} left out. "
                "Check that it is the whole."
            )
        if role == "beds" and self.columns.is_daily and column_values.is_too_rough_for_beds(chosen.values):
            self.choice.doubts.append(
                f"{chosen.header!r} is taken for beds in use, but it jumps from day to day as admissions do. If it "
                f"counts people who came in, draft again with {_argument('admissions', chosen.header)}."
            )

    def _ask_column(self, role: str, rivals: list[Candidate], can_go_without: bool, is_role_known: bool = True) -> None:
        offers = [(_argument(role, rival.header), self._describe(rival)) for rival in rivals[:_MOST_OFFERED]]
        if can_go_without:
            offers.append((_argument(role, NO_COLUMN), f"fit no {role}"))
        remedy = _offer("Add the one that you mean:", offers)
        if len(rivals) > _MOST_OFFERED:
            remedy += f"\n  Or name one of the others: {listed(rival.header for rival in rivals[_MOST_OFFERED:])}."
        if not is_role_known:
            others = " or ".join(f"`{other_role}`" for other_role in ROLES if other_role != role)
            remedy += f"\n  If they are not {role}, use {others} in its place."
        remedy += "\n  If they are parts of one count, add a column of their sum to the file."
        cause = f"{len(rivals)} columns could be the {role}, and none is plainly their total."
        self.choice.questions.append(Problem(self.file, cause, remedy))

    def _ask_role(self, column: Candidate, roles: Sequence[str]) -> None:
        offers = [(_argument(role, column.header), _ROLE_TEXTS[role]) for role in roles]
        cause = f"its name and its values ({self._describe(column)}) do not settle what it counts."
        remedy = _offer("Add one of these, to say which:", offers)
        self.choice.questions.append(Problem(f"{self.file}, column {column.header!r}", cause, remedy))

    def _describe(self, candidate: Candidate) -> str:
        seen = candidate.values[~np.isnan(candidate.values)]
        facts = [f"from {seen.min():,.10g} to {seen.max():,.10g}"] if len(seen) else []
        if candidate.objection or candidate.form != Form.COUNT:
            facts.append(candidate.objection or FORM_TEXTS[candidate.form])
        elif candidate.is_running_total:
            facts.append("it only rises")
        return "; ".join(facts)


_HOSPITAL_REASONS = {
    "admissions": "by its name, and it moves as counts of new events do",
    "beds": "by its name, and it moves smoothly, as the number in hospital does",
}
_ROLE_TEXTS = {
    "cases": "new cases",
    "admissions": "people newly admitted to hospital",
    "beds": "people who are in hospital at that time",
    "deaths": "deaths",
}


def _offer(opening: str, offers: list[tuple[str, str]]) -> str:
    width = max(len(text) for text, _ in offers)
    return "\n".join([opening, *(f"    {text:<{width}}    ({note})" for text, note in offers)])


def _flaw(candidate: Candidate) -> str | None:
    if candidate.form != Form.COUNT:
        return FORM_TEXTS[candidate.form]
    if candidate.name.has("discharges"):
        return "discharges, which only stand in for admissions"
    return "a part of the whole" if candidate.name.says_part else None
