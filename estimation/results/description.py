"""What was fitted and with what: the parts of the results that let a report be made from the folder alone."""

from __future__ import annotations

import math
import platform
import re
from collections.abc import Collection, Mapping
from importlib import metadata
from pathlib import PurePath
from typing import Any

import pandas as pd
import sympy as sp

from estimation.inference.unknowns import Unknowns
from estimation.parameters.priors import Prior
from estimation.reading.times import Clock
from estimation.results.evidence import weigh_evidence
from estimation.study.derived import name_beside
from estimation.study.study import Study
from simulators.language.expressions import Formula, names_in
from simulators.language.model import Model

_LIBRARIES = ("epicalib", "numpy", "scipy", "sympy", "numba", "pymc", "pytensor", "nutpie", "arviz", "casadi")

_WIDEST_RATIO = 20  # of the ends of an interval that says much of a parameter


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _LIBRARIES}


def describe_model(model: Model, highlighted: set[str] | None = None) -> dict[str, Any]:
    """``highlighted`` names the states and transitions that matter most, beside those in the objective."""
    formulas = model.objective.formulas if model.objective else ()
    costed = {name for formula in formulas for name in model.without_definitions(formula).names}
    ordered = [
        name for names in (costed, highlighted or ()) for name in (*model.states, *model.transitions) if name in names
    ]
    return {
        "name": model.name,
        "time_unit": model.time_unit,
        "states": {name: state.description for name, state in model.states.items()},
        "transitions": {name: transition.description for name, transition in model.transitions.items()},
        "parameters": {name: parameter.description for name, parameter in model.parameters.items()},
        "highlighted": list(dict.fromkeys(ordered)),
        "counts_individuals": _counts_individuals(model),
    }


def _counts_individuals(model: Model) -> bool:
    """Whether the states are numbers of people, and not shares or percentages of a population."""
    sizes = list(model.initial_state().values())
    are_percentages = math.isclose(sum(sizes), 100, rel_tol=0.01) and any(size % 1 for size in sizes)
    return not (0 < sum(sizes) < 1.5 or are_percentages)


def describe_fitted_model(model: Model, study: Study) -> dict[str, Any]:
    """Like :func:`describe_model`, with the states and transitions that rest on assumptions and not on data."""
    measured: list[Collection[str]] = []
    for series in study.series:
        numerator, denominator = sp.fraction(study.model.expand(series.measures.expr))
        measured.append(names_in(numerator) | (names_in(denominator) & study.model.parameters.keys()))
    measured += [[name] for records in study.records for name in records.transitions]
    measured += [[stays.state] for stays in study.stays]
    measured += [[state] for state in study.model.states if study.visits]
    evidence = weigh_evidence(study.model, measured, study.estimated)
    return describe_model(model, observed_names(study)) | vars(evidence)


def with_evidence(summary: Mapping[str, Any], model: Model | None) -> Mapping[str, Any]:
    """Return a fit's summary with what :func:`describe_fitted_model` adds, which earlier releases did not write."""
    if model is None or "study" not in summary or "assumed" in summary["model"]:
        return summary
    study = summary["study"]
    added = describe_model(model)
    if study["series"] and not (study["stays"] or study["events"] or study["visits"]):
        measured = [re.findall(r"\w+", series["measures"]) for series in study["series"].values()]
        added |= vars(weigh_evidence(model, measured, [name for name in model.inputs if name not in study["assumed"]]))
    return {**summary, "model": added | summary["model"]}


def observed_names(study: Study) -> set[str]:
    observed = {name for series in study.series for name in series.measures.names}
    return observed | {name for stays in study.stays for name in (stays.state, *stays.transitions)}


def describe_study(unknowns: Unknowns) -> dict[str, Any]:
    study, model = unknowns.study, unknowns.study.model
    data = study.describe()
    for series in study.series:
        for key in ("time", "value", "start"):
            del data["series"][series.name][key]
        data["series"][series.name]["file"] = PurePath(series.file).name
    for source in data["sources"].values():  # so that the results are the same wherever the files lay
        source["file"] = PurePath(source["file"]).name
    return {
        "study": {
            "name": study.name,
            "description": study.description,
            "end": study.end,
            **data,
            "assumed": _assumed(unknowns),
            "estimated": list(study.priors),
            "derived": list(study.derived),
            "derived_from": {name: sorted(derived.formula.names) for name, derived in study.derived.items()},
            "sha256": {own.path.name: own.sha256() for own in study.originals.values()},
        },
        "model": describe_fitted_model(model, study),
    }


def _assumed(unknowns: Unknowns) -> dict[str, Any]:
    """Return the values that were not estimated, and that something in the results rests on."""
    study, model = unknowns.study, unknowns.study.model
    if study.series or study.planned_controls is not None:
        names = {*model.parameters, *(name for name, value in model.inputs.items() if value and name in model.states)}
    else:
        names = names_in(*(model.rates[name] for records in study.records for name in records.transitions))
        names |= names_in(*(move.hazard for visits in study.visits for move in visits.moves))
        names &= model.parameters.keys()
    columns = {name: f"follows {PurePath(driver.file).name}" for name, driver in study.drivers.items()}
    return {
        name: {
            "value": columns.get(name, q.value.text if isinstance(q.value, Formula) else q.value),
            "description": q.description,
        }
        for name, q in {**model.parameters, **model.states}.items()
        if name in names and name not in study.estimated
    }


def parameter_table(unknowns: Unknowns, summary: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each estimated number. A walk's knots have their ``time``."""
    rows = {
        item.name: {"description": item.description, "prior": str(item.prior or "random walk")}
        for item in unknowns.items
    }
    times: dict[str, float] = {}
    for name, block in unknowns.walks.items():
        times |= dict(zip(unknowns.names[block.entries], block.times, strict=True))
        if isinstance(block.walk.step_sd, Prior):
            rows[block.sd_name] = {"description": f"size of a step in log {name}", "prior": str(block.walk.step_sd)}
    posterior, mle = summary.get("posterior", {}), summary["mle"]
    drawn = posterior.get("parameters", {})
    records = [
        {
            "parameter": name,
            "kind": _kind(unknowns, name),
            **row,
            "time": times.get(name, math.nan),
            **drawn.get(name, {}),
        }
        | {f"mle_{key}": value for key, value in mle["parameters"].get(name, {}).items()}
        | {"determined_by": _determined_by(mle["parameters"].get(name), drawn.get(name, {}), unknowns, name)}
        for name, row in rows.items()
    ]
    for name, own in (posterior.get("derived") or mle["derived"]).items():
        best = {f"mle_{key}": value for key, value in mle["derived"].get(name, {}).items() if key != "description"}
        about = {"parameter": name_beside(name, [*rows, *unknowns.walks]), "kind": "derived", "prior": "derived"}
        about |= {"description": own["description"], "determined_by": ""}
        records.append(about | (own if posterior else {}) | best | ({"mle_identifiable": True} if best else {}))
    return pd.DataFrame(records, columns=None if records else ["parameter", "description", "prior", "time"])


def _kind(unknowns: Unknowns, name: str) -> str:
    observing = {unknowns.names[i] for i in unknowns.noise.values()}
    return "model" if name in unknowns.study.priors else "observation" if name in observing else "walk"


def _determined_by(estimate: Mapping[str, Any] | None, marks: Mapping[str, Any], unknowns: Unknowns, name: str) -> str:
    """Say "data" only if the likelihood alone closes an interval that is much like the posterior's."""
    if marks.get("prior_only") or (estimate and not estimate["identifiable"] and not marks):
        return "prior" if marks else "nothing"
    if estimate is None or _kind(unknowns, name) == "walk":  # a knot leans on its neighbours, even in the MLE
        return "data and prior"
    lower, upper = estimate["lower"], estimate["upper"]
    closed = None not in (lower, upper) and not {lower, upper} & set(unknowns.items[unknowns.names.index(name)].support)
    if not marks and not closed:
        return "data, on one side"
    if not marks:
        return "data, roughly" if 0 < _WIDEST_RATIO * lower < upper else "data"
    alike = closed and lower <= marks["median"] <= upper and upper - lower <= 2 * (marks["upper"] - marks["lower"])
    return "data" if alike else "data and prior"


def with_dates(table: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Put beside ``time`` the day that it falls in, where midnight belongs to the day that it ends."""
    if clock.origin is None or "time" not in table or "date" in table:
        return table
    dated, times = table.copy(), table["time"].astype(float)
    dates = pd.Series(clock.day_ending(times.fillna(0.0)).astype(str), table.index).where(times.notna(), "")
    dated.insert(list(table.columns).index("time") + 1, "date", dates)
    return dated
