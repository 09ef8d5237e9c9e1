"""From a table of stays or visits to a study that holds its own model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from estimation.drafting.drafter import Draft, Drafter
from estimation.drafting.records.columns import RecordColumns, record_columns
from estimation.drafting.records.outline import Outline
from estimation.drafting.records.stays import outline_stays
from estimation.drafting.records.visits import outline_visits
from estimation.drafting.study_text import StudyText
from estimation.observations.stays.lengths_of_stay import stay_curves
from estimation.stay_forms.comparison import compare_forms
from estimation.stay_forms.lines import StageEntries, rate_prior
from estimation.study.study import Study
from estimation.study.study_reader import StudyReader
from estimation.toml_text import toml_entry, toml_value
from simulators.errors import Problems, listed
from simulators.language.sections import Section
from simulators.reading.downloads import is_address

_NAME = "patients"
_KEYS_TAKEN_UP = ("censored", "time_unit", "duration_unit")
_NOT_AN_EPIDEMIC = "To fit an epidemic to the rows' dates instead, name its disease with `disease`."


@dataclass(frozen=True)
class _RecordsText(StudyText):
    """The model is in the study's own file, after the rest."""

    kind: str = "stays"

    def _document_in(self, folder: Path) -> dict[str, Any]:
        is_path = self.frame_csv is None and not is_address(self.data)
        source = {
            **self.document[self.kind][_NAME],
            "file": self._relative(self.data, folder) if is_path else self.data,
        }
        return {**self.document, self.kind: {_NAME: source}}

    def _lines(self, document: Mapping[str, Any]) -> Iterator[str]:
        yield "# Drafted by epicalib. Each comment marks a guess: read them before you rely on the fit."
        tables = {(): document, ("parameters",): document["parameters"], (self.kind, _NAME): document[self.kind][_NAME]}
        tables["model",] = document["model"]
        tables |= {("model", name): document["model"][name] for name in ("parameters", "states", "transitions")}
        for path, table in tables.items():
            if path:
                yield from ["", f"[{'.'.join(path)}]"]
            for key, value in table.items():
                comment = f" # {self.comments[*path, key]}" if (*path, key) in self.comments else ""
                if key == "effects" and path == (self.kind, _NAME) and isinstance(value, list):
                    yield from [f"{'effects = [':<34}{comment}", *(f"    {toml_value(each)}," for each in value), "]"]
                elif (*path, key) not in tables and (*path, key) != (self.kind,):
                    yield f"{toml_entry(key, value):<34}{comment}".rstrip()


def draft_records(drafter: Drafter, folder: Path) -> Draft | None:
    """Return None if the ``drafter``'s table holds neither stays nor visits."""
    keys = drafter.source
    columns = record_columns(drafter.found.table(), keys)
    if columns is None:
        return None
    kind = columns.kind
    outline = outline_stays(columns, keys) if kind == "stays" else outline_visits(columns, keys)
    given = {key: value for key, value in keys.items() if key not in _KEYS_TAKEN_UP}
    source = {"file": keys["file"], **outline.source, **given}
    comments: dict[tuple[str, ...], str]
    comments = {(kind, _NAME, key): why for key, why in outline.comments.items() if key not in given}
    top = {key: value for key, value in drafter.top.items() if key != "model"}
    priors = {name: rate_prior(rate) for name, rate in outline.rates.items()}
    document = {
        "name": drafter.stem,
        **top,
        "parameters": priors,
        kind: {_NAME: source},
        "model": _model(drafter.stem, outline),
    }
    document["parameters"] |= drafter.proposal.parameters
    study = _load(document, drafter)
    if why_staged := _add_stages(document, study):
        comments["model", "states", study.stays[0].state] = why_staged
        study = _load(document, drafter)
    data, frame_csv = drafter.data, None
    if not isinstance(data, str):
        (file,) = drafter.found.opened.values()
        data, frame_csv = f"data_{file.sha256()[:8]}.csv", file.content
    text = _RecordsText(document, comments, False, data, frame_csv, Path.cwd(), kind)
    guesses = [_opening(columns, outline), *text.guesses(folder), f"Transitions: {', '.join(outline.transitions)}"]
    if outline.left_out:
        guesses.append(f"Left out: {listed(outline.left_out)}. For the hazard ratios of one, add it to 'effects'.")
    return Draft(text.text(folder), guesses, [*outline.doubts, *study.warnings], study, text)


def _opening(columns: RecordColumns, outline: Outline) -> str:
    opening = f"The rows are taken for {columns.kind}, and the model is in {outline.time_unit}s."
    return f"{opening} {_NOT_AN_EPIDEMIC}" if "enter" in columns.by_key else opening


def _model(name: str, outline: Outline) -> dict[str, Any]:
    tables = {"parameters": outline.rates, "states": outline.states, "transitions": outline.transitions}
    return {"name": name, "time_unit": outline.time_unit, **tables}


def _load(document: Mapping[str, Any], drafter: Drafter) -> Study:
    return StudyReader(Section(document, "init", Problems()), Path(), {}, drafter.found.opened).read()


def _add_stages(document: dict[str, Any], study: Study) -> str | None:
    """Give the stays their best form if a constant rate does not fit them, and return why."""
    curves = stay_curves(study.stays[0]) if study.stays else None
    if curves is None or all(check["constant_rate_fits"] for check in curves.checks.values()):
        return None
    comparison = compare_forms(study.stays[0])
    if comparison is None or comparison.best.stages == 1:
        return None
    entries, best = StageEntries(study.model), comparison.best
    entries.add(comparison.stays, best)
    document["model"] = entries.merged_with(document["model"])
    document["parameters"] |= entries.priors
    gain = comparison.forms[0].aic - best.aic
    return f"a constant rate does not fit, and this {best.name} form has an AIC {gain:,.0f} lower"
